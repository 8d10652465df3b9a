"""Convergence plots for jobs and studies."""

import io
import threading
import unicodedata
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from solvers.run.trace import TraceRow
from solvers.types import Json
from worker.jobs.studies import Study
from worker.store.job import Job
from worker.store.job_store import JobStore

Picture = Literal["png", "svg"]
_COLOURS = ["#2563eb", "#d97706", "#059669", "#dc2626", "#7c3aed", "#64748b", "#db2777", "#0891b2"]
_MOST_LINES = 24
_drawing = threading.Lock()


def render(
    draw: Callable[[Any], None], extension: Picture, size: tuple[float, float] = (9, 4.4)
) -> bytes:
    """Matplotlib is slow to import and not thread-safe. Names are never parsed as mathematics."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "text.parse_math": False,
        "axes.prop_cycle": cycler(color=_COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "legend.fontsize": 9,
    }
    with _drawing, matplotlib.rc_context(style):
        figure, file = Figure(size, dpi=130, layout="constrained"), io.BytesIO()
        draw(figure)
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter("{x:g}")
                    axis.set_minor_formatter("")
        figure.savefig(file, format=extension)
    return file.getvalue()


def _line(axes: Any, rows: list[TraceRow], column: str, **style: Any) -> None:
    points = [(row.iteration, getattr(row, column)) for row in rows]
    drawn = [(k, min(max(value, 1e-16), 1e100)) for k, value in points if value is not None]
    axes.plot(*np.reshape(drawn or [(1, np.nan)], (-1, 2)).T, **style)


def _gap(axes: Any, rows: list[TraceRow], label: str = "", explained: bool = False) -> None:
    """Solid where ADMM lowered the gap, and dotted, straight down, where polishing did."""
    solid, dotted = [(1, np.nan)], [(1, np.nan)]
    for row in rows:
        if row.unpolished_gap is not None and row.gap is not None:
            solid += [(row.iteration, row.unpolished_gap), (row.iteration, np.nan)]
            dotted += [(row.iteration, gap) for gap in (row.unpolished_gap, row.gap, np.nan)]
        if row.gap is not None:
            solid.append((row.iteration, row.gap))
    (line,) = axes.plot(*np.clip(solid, 1e-16, 1e100).T, marker=".", label=label)
    if len(dotted) > 1:
        name = f"polishing, {rows[-1].polish_steps} steps" if explained else ""
        axes.plot(*np.clip(dotted, 1e-16, 1e100).T, ":", color=line.get_color(), label=name)


def _logarithmic(axes: Any) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")


def _legible(text: str, otherwise: str) -> str:
    """The text, unless the font lacks its script or it runs from right to left."""
    from matplotlib import font_manager

    glyphs = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:70])
    drawn = all(ord(x) in glyphs and unicodedata.bidirectional(x) not in ("R", "AL") for x in shown)
    return shown if drawn else otherwise


def convergence(job: Job, rows: list[TraceRow], extension: Picture) -> bytes:
    def draw(figure: Any) -> None:
        panels = figure.subplot_mosaic("ab;ac", sharex=True, width_ratios=[3, 2])
        for column in ("primal_residual", "dual_residual"):
            _line(panels["a"], rows, column, label=column.replace("_", " "))
        _gap(panels["a"], rows, label="gap", explained=True)
        _line(panels["b"], rows, "penalty", drawstyle="steps-mid")
        _line(panels["c"], rows, "relaxation", drawstyle="steps-mid")
        _logarithmic(panels["a"])
        _logarithmic(panels["b"])
        panels["a"].legend()
        panels["a"].set(xlabel="iteration")
        panels["b"].set(ylabel="penalty τ")
        panels["c"].set(xlabel="iteration", ylabel="relaxation γ", ylim=(0.9, 2.05))
        figure.suptitle(f"{_legible(job.name or '', '') or job.type} · {job.method}")

    return render(draw, extension)


def study(subject: Study, store: JobStore, extension: Picture) -> bytes:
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
            axes.set(ylabel="iterations + polishing steps")
            _logarithmic(axes)
        else:
            _overlay(figure, subject, store)
        figure.suptitle(_legible(subject.record.name or "", "") or subject.record.type)

    return render(draw, extension)


def _label(values: Json) -> str:
    words = [
        v if isinstance(v, str) else f"{path.rpartition('.')[2]} {v}" for path, v in values.items()
    ]
    return ", ".join(_legible(word, ascii(word)[1:-1][:70]) for word in words)[:70]


def _overlay(figure: Any, subject: Study, store: JobStore) -> None:
    left, right = figure.subplots(1, 2, sharex=True)
    for values, _, job_id, job in subject.runs()[:_MOST_LINES]:
        rows = store.trace(job_id) if job else []
        steps = rows[-1].polish_steps if rows else None
        label = _label(values) + (f" (+{steps} polishing steps)" if steps else "")
        _line(left, rows, "relative_residual", label=label)
        _gap(right, rows)
    for axes, name in ((left, "relative residual"), (right, "gap")):
        axes.set(xlabel="iteration", ylabel=name, xscale="log")
        _logarithmic(axes)
    figure.legend(loc="outside right center")


def _sweep(axes: Any, points: list[Json], swept: str | None, heights: list[Any]) -> None:
    """One line along the swept field for each combination of the others."""
    lines: dict[str, list[tuple[Any, float]]] = {}
    for point, height in zip(points, heights, strict=True):
        others = _label({path: value for path, value in point.items() if swept and path != swept})
        place = point[swept] if swept else _label(point)
        lines.setdefault(others, []).append((place, np.nan if height is None else height))
    for label, line in list(lines.items())[:_MOST_LINES]:
        axes.plot(*zip(*sorted(line), strict=True), marker="o", markersize=4, label=label)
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
                _legible(names[column] if names else "", "") or f"feature {column}"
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
