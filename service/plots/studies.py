"""A study's runs side by side, or its validation curve."""

from typing import Any

import numpy as np

from service.plots.canvas import Picture, fit_scale, legible, line, render
from solvers.types import Json
from worker.jobs.study import Study
from worker.store.job_store import JobStore

_MOST_LINES = 24


def plot(subject: Study, store: JobStore, extension: Picture) -> bytes:
    points = subject.record.points
    swept = [
        path
        for path in points[0]
        if all(type(point[path]) in (int, float) for point in points)
        and len({point[path] for point in points}) > 2
    ]

    def draw(figure: Any) -> None:
        if subject.folds:
            _path(figure, subject, store, swept[-1] if swept else None)
        elif swept:
            results = [job.summary if job and job.ended else None for job in subject.jobs]
            axes = figure.subplots()
            work = [one and one.iterations + (one.polish_steps or 0) for one in results]
            _sweep(axes, points, swept[-1], work)
            axes.set(ylabel="steps")
            fit_scale(axes)
        else:
            _overlay(figure, subject, store)
        figure.suptitle(legible(subject.record.name or "", "") or subject.record.type)

    return render(draw, extension)


def _label(values: Json) -> str:
    words = [
        v if isinstance(v, str) else f"{path.rpartition('.')[2]} {v}" for path, v in values.items()
    ]
    return ", ".join(legible(word, ascii(word)[1:-1][:70]) for word in words)[:70]


def _overlay(figure: Any, subject: Study, store: JobStore) -> None:
    """The paper's residual has a panel only if some run has one."""
    runs = [
        (values, store.trace(job_id))
        for values, _, job_id, job in subject.runs()[:_MOST_LINES]
        if job
    ]
    columns = [
        column
        for column in ("gap", "relative_residual")
        if any(getattr(row, column) is not None for _, rows in runs for row in rows)
    ] or ["gap"]
    panels = np.atleast_1d(figure.subplots(1, len(columns), sharex=True))
    for axes, column in zip(panels, columns, strict=True):
        for at, (values, rows) in enumerate(runs):
            line(
                axes,
                rows,
                column,
                label=_label(values),
                color=f"C{at}",
                marker="" if rows[1:] else ".",
            )
        axes.set(xlabel="step", ylabel=column.replace("_", " "))
        fit_scale(axes)
        fit_scale(axes, "x")
    if panels[0].lines:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")


def _sweep(axes: Any, points: list[Json], swept: str | None, heights: list[Any]) -> None:
    """One line along the swept field for each combination of the others."""
    lines: dict[str, list[tuple[Any, float]]] = {}
    for point, height in zip(points, heights, strict=True):
        others = _label({path: value for path, value in point.items() if swept and path != swept})
        place = point[swept] if swept else _label(point)
        lines.setdefault(others, []).append((place, np.nan if height is None else height))
    for label, own in list(lines.items())[:_MOST_LINES]:
        axes.plot(*zip(*sorted(own), strict=True), marker="o", markersize=4, label=label)
    if len(lines) > 1:
        axes.legend()
    if swept:
        places = [point[swept] for point in points]
        wide = min(places) > 0 and max(places) > 20 * min(places)
        axes.set(xlabel=swept, xscale="log" if wide else "linear")


def _path(figure: Any, subject: Study, store: JobStore, swept: str | None) -> None:
    points, path, best = subject.record.points, subject.path(), subject.best()
    answers = [
        store.answer(job) if job and job.state == "finished" else None
        for job in subject.jobs[:: subject.folds]
    ]
    models = [
        answer for answer in answers if answer and "coef" in answer and answer["coef"].ndim == 1
    ]
    complete = swept and len(points[0]) == 1 and len(models) == len(points)
    panels = np.atleast_1d(figure.subplots(1, 2 if complete else 1, sharex=True))
    _sweep(panels[-1], points, swept, [point.score for point in path])
    panels[-1].set(ylabel=f"validation {best.metric if best else 'score'}")
    if complete and swept:
        places = np.array([point[swept] for point in points])
        order, coefs = np.argsort(places), np.stack([model["coef"] for model in models])
        names = models[0].meta["details"].get("feature_names")
        for rank, column in enumerate(np.argsort(-np.abs(coefs).max(axis=0))[:_MOST_LINES]):
            label = (
                legible(names[column] if names else "", "") or f"feature {column}"
                if rank < 8
                else None
            )
            panels[0].plot(
                places[order], coefs[order, column], label=label, alpha=1 if label else 0.3
            )
        panels[0].set(xlabel=swept, ylabel="coefficients, first fold")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    if best and swept:
        for axes in panels:
            axes.axvline(best.values[swept], color="black", linestyle=":")
