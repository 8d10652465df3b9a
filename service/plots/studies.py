"""A study's runs side by side, or its validation curve."""

from typing import Any

import numpy as np

from service.plots.canvas import NAMED_LINES, Along, Picture, fit_scale, legible, render
from service.plots.comparison import Curve, add_caption, draw_curves, line_styles
from solvers.run.comparison import has_passed
from solvers.types import Json
from worker.jobs.study import Study, StudyRun, describe_point
from worker.store.job_store import JobStore

_MOST_LINES = 24
"""A plot leaves out any further lines. It is a judgement of how many can be told apart."""
_METHOD = "solver.method"


def plot(subject: Study, store: JobStore, along: Along, extension: Picture) -> bytes:
    points = subject.record.points
    # A field is swept if it takes more than two values, all of them numbers.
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
            _work_along_a_sweep(figure.subplots(), subject, swept[-1], along)
        else:
            draw_curves(figure, _curves(subject, store), along)
        if ranking := subject.ranking():
            add_caption(figure, ranking.message)
        figure.suptitle(legible(subject.record.name or "", "") or subject.record.type)

    return render(draw, extension)


def _label(values: Json) -> str:
    label = describe_point(values)
    return legible(label, ascii(label)[1:-1][:70])


def _curves(subject: Study, store: JobStore) -> list[Curve]:
    return [
        Curve(_label(run.values), run.values.get(_METHOD), run.status, store.trace(run.job_id))
        for run in subject.runs()[:_MOST_LINES]
        if run.job
    ]


def _work_along_a_sweep(axes: Any, subject: Study, swept: str, along: Along) -> None:
    """A cross marks each run that did not converge, as its work is only that of its limit."""
    runs = subject.runs()
    work = [_work(run, along) for run in runs]
    _sweep(axes, subject.record.points, swept, work)
    unfinished = [
        (run.values[swept], height)
        for run, height in zip(runs, work, strict=True)
        if run.status and height is not None and not has_passed(run.status)
    ]
    if unfinished:
        axes.plot(*zip(*unfinished, strict=True), "kx", markersize=8, label="not converged")
        axes.legend()
    axes.set(ylabel=along)
    fit_scale(axes)


def _work(run: StudyRun, along: Along) -> float | None:
    summary = run.job.summary if run.job and run.job.ended else None
    if summary is None:
        return None
    if along == "seconds":
        return summary.solve_seconds
    return summary.steps


def _sweep(axes: Any, points: list[Json], swept: str | None, heights: list[Any]) -> None:
    """One line along the swept field for each combination of the others."""
    lines: dict[str, list[tuple[Any, float]]] = {}
    methods: dict[str, str | None] = {}
    for point, height in zip(points, heights, strict=True):
        others = {path: value for path, value in point.items() if swept and path != swept}
        label = _label(others)
        place = point[swept] if swept else _label(point)
        lines.setdefault(label, []).append((place, np.nan if height is None else height))
        methods[label] = others.get(_METHOD)
    styles = line_styles(list(methods.values())[:_MOST_LINES])
    for (label, own), style in zip(lines.items(), styles, strict=False):
        axes.plot(*zip(*sorted(own), strict=True), marker="o", markersize=4, label=label, **style)
    if len(lines) > 1:
        axes.legend()
    if swept:
        places = [point[swept] for point in points]
        wide = min(places) > 0 and max(places) > 20 * min(places)
        axes.set(xlabel=swept, xscale="log" if wide else "linear")


def _path(figure: Any, subject: Study, store: JobStore, swept: str | None) -> None:
    """The validation curve. If only one number varies, the coefficient path is drawn beside it."""
    points = subject.record.points
    path = subject.path()
    best = subject.best()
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
        order = np.argsort(places)
        coefs = np.stack([model["coef"] for model in models])
        names = models[0].meta["details"].get("feature_names")
        for rank, column in enumerate(np.argsort(-np.abs(coefs).max(axis=0))[:_MOST_LINES]):
            label = None
            if rank < NAMED_LINES:
                label = legible(names[column] if names else "", "") or f"feature {column}"
            panels[0].plot(
                places[order], coefs[order, column], label=label, alpha=1 if label else 0.3
            )
        panels[0].set(xlabel=swept, ylabel="coefficients, first fold")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    if best and swept:
        for axes in panels:
            axes.axvline(best.values[swept], color="black", linestyle=":")
