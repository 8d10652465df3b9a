"""The picture that suits a job: one solve's convergence, a search's curves, a batch's results."""

from functools import partial
from itertools import groupby
from typing import Any, Literal

import numpy as np

from service.plots.canvas import (
    COLOURS,
    NAMED_LINES,
    Along,
    Picture,
    fit_scale,
    label_along,
    legible,
    line,
    marker_for,
    position,
    render,
)
from solvers.run.trace import TraceRow
from solvers.types import Json
from worker.errors import Conflict
from worker.store.job import Job, Progress, Stage
from worker.store.job_store import JobStore

Kind = Literal["convergence", "validation", "path"]
_SPELT = {
    "admm": "ADMM",
    "smo": "SMO",
    "newton": "Newton",
    "augmented_lagrangian": "augmented Lagrangian",
}


def plot(job: Job, store: JobStore, kind: Kind | None, along: Along, extension: Picture) -> bytes:
    answer = store.answer(job) if job.ended and job.error is None else None
    details: Json = answer.meta["details"] if answer else {}
    searched = "path" in details
    progress = job.progress or Progress()
    kind = kind or ("validation" if searched else "convergence")
    if kind != "convergence":
        has_plot = searched and (kind == "validation" or details["path"]["weights"])
        if not has_plot:
            raise Conflict(f"Only a search that has ended has a {kind} plot. Use kind=convergence.")
        draw = partial(_validation if kind == "validation" else _path, details)
    elif "statuses" in details:
        draw = partial(_batch, details)
    elif progress.solves:
        draw = partial(_solves, store.trace(job.id), along)
    else:
        draw = partial(_convergence, store.trace(job.id), progress.stages, along)

    def titled(figure: Any) -> None:
        draw(figure)
        figure.suptitle(f"{legible(job.name or '', '') or job.type} · {job.method}")

    return render(titled, extension)


def _convergence(rows: list[TraceRow], stages: list[Stage], along: Along, figure: Any) -> None:
    """τ and γ have panels only if ADMM ran."""
    if not rows:
        figure.text(0.5, 0.5, "No step has been taken.", ha="center")
        return
    layout = "aab;aac" if any(row.penalty is not None for row in rows) else "a"
    panels = figure.subplot_mosaic(layout, sharex=True)
    main = panels["a"]
    for column, colour in zip(("gap", "primal_residual", "dual_residual"), COLOURS, strict=False):
        line(main, rows, column, along, label=column.replace("_", " "), color=colour)
    if main.lines:
        fit_scale(main)
        figure.legend(loc="outside lower center", ncols=3)
    _mark_stages(main, rows, stages, along)
    main.set(xlabel=label_along(along))
    main.xaxis.get_major_locator().set_params(integer=along == "steps", min_n_ticks=1, nbins=5)
    if len(panels) > 1:
        for name, column, label in (
            ("b", "penalty", "penalty τ"),
            ("c", "relaxation", "relaxation γ"),
        ):
            values = [np.nan if (x := getattr(row, column)) is None else x for row in rows]
            places = [position(row, along) for row in rows]
            marker = marker_for(len(rows))
            panels[name].plot(
                places, values, drawstyle="steps-mid", marker=marker, color=COLOURS[4]
            )
            panels[name].set(ylabel=label)
            fit_scale(panels[name])
        panels["c"].set(xlabel=label_along(along))


def _mark_stages(axes: Any, rows: list[TraceRow], stages: list[Stage], along: Along) -> None:
    """Each algorithm has a shade, and a line of the legend with its steps."""
    names = list(dict.fromkeys(stage.algorithm for stage in stages if stage.steps))
    patches = {}
    # A step's shade is centred on its number, but ends at its time.
    margin = 0.5 if along == "steps" else 0.0
    end = margin
    for at, own in groupby(rows, key=lambda row: row.stage):
        *_, last = own
        start, end = end, position(last, along) + margin
        if at is not None and at < len(stages) and stages[at].steps:
            name = stages[at].algorithm
            colour = COLOURS[(5 + names.index(name)) % len(COLOURS)]
            patches[name] = axes.axvspan(start, end, color=colour, alpha=0.14, lw=0)
    counts = (sum(one.steps for one in stages if one.algorithm == name) for name in patches)
    labels = [
        f"{_SPELT.get(name, name.replace('_', ' '))}, {count} {'steps' if count > 1 else 'step'}"
        for name, count in zip(patches, counts, strict=True)
    ]
    if patches:
        axes.legend(patches.values(), labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _solves(rows: list[TraceRow], along: Along, figure: Any) -> None:
    """Each row is the gap of a separate solve, so no line joins them."""
    axes = figure.subplots()
    line(axes, rows, "gap", along, linestyle="", marker=".")
    fit_scale(axes)
    axes.set(xlabel="solve" if along == "steps" else "seconds", ylabel="gap when it ended")


def _batch(details: Json, figure: Any) -> None:
    statuses, objectives = np.array(details["statuses"]), np.array(details["objectives"], float)
    has_objectives = np.isfinite(objectives).any()
    # The statuses have the last panel, below any panel of objectives.
    heights = [4, 1] if has_objectives else [4]
    panels = np.atleast_1d(figure.subplots(len(heights), sharex=True, height_ratios=heights))
    names = list(dict.fromkeys(details["statuses"]))
    for at, (name, colour) in enumerate(zip(names, COLOURS, strict=False)):
        own = np.flatnonzero(statuses == name)
        if has_objectives:
            panels[0].plot(own, objectives[own], ".", color=colour)
        level = np.full_like(own, at)
        panels[-1].plot(own, level, "|", color=colour, markersize=9, markeredgewidth=2)
    panels[0].set(ylabel="objective" if has_objectives else "")
    labels = [f"{name.replace('_', ' ')}: {np.sum(statuses == name)}" for name in names]
    panels[-1].set_yticks(range(len(names)), labels)
    panels[-1].set(xlabel="program, from 0", ylim=(len(names) - 0.4, -0.6))
    panels[-1].xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)


def _along(path: Json) -> tuple[list[int], Any]:
    """The points along the first weight, at the chosen value of any second; and their values."""
    values = np.reshape(path["values"], (len(path["scores"]), -1))
    shown = np.flatnonzero((values[:, 1:] == values[path["index"], 1:]).all(axis=1))
    return shown.tolist(), values[shown, 0] if path["weights"] else np.zeros(1)


def _mark_choice(axes: Any, details: Json) -> None:
    first, chosen = details["path"]["weights"][0], details["chosen"]
    label = "chosen: " + ", ".join(f"{name} = {value:.3g}" for name, value in chosen.items())
    fit_scale(axes, "x")
    axes.axvline(chosen[first], color="black", linestyle=":", label=label)
    axes.set(xlabel=first)


def _validation(details: Json, figure: Any) -> None:
    axes, path = figure.subplots(), details["path"]
    shown, x = _along(path)
    metric = path["metric"].replace("_", " ")
    scores, errors = (np.array(path[name], float) for name in ("scores", "standard_errors"))
    axes.set(ylabel=f"held-out {metric}")
    if not np.isfinite(scores[shown]).any():
        axes.text(0.5, 0.5, "No value was certified in every fold.", ha="center")
    elif not path["weights"]:
        axes.errorbar(["the weights as given"], scores, errors, marker="o", capsize=6)
    else:
        axes.plot(x, scores[shown], label="all held-out rows")
        fit_scale(axes)
        low, high = (scores - errors)[shown], (scores + errors)[shown]
        axes.fill_between(x, low, high, alpha=0.2, lw=0, label="one standard error")
        _mark_choice(axes, details)
        axes.plot(x[shown.index(path["index"])], scores[path["index"]], "o", color=COLOURS[3], ms=9)
        figure.legend(loc="outside lower center", ncols=3)


def _path(details: Json, figure: Any) -> None:
    """Coefficients are drawn as effects, so that their features' units do not matter."""
    axes, path = figure.subplots(), details["path"]
    shown, x = _along(path)
    spreads = details.get("feature_spreads") or []
    known = dict(
        zip(details.get("feature_names") or map(str, range(len(spreads))), spreads, strict=False)
    )
    units = {
        name: known.get(name) or known.get(name.rpartition(" (")[0])
        for name in path["coefficients"]
    }
    scaled = all(units.values())
    for at, (name, values) in enumerate(path["coefficients"].items()):
        own = np.array(values)[shown] * (units[name] if scaled else 1)
        label = legible(f"feature {name}" if name.isdecimal() else name[:30], f"feature {at}")
        style = {"label": f" {label}"} if at < NAMED_LINES else {"color": "grey", "alpha": 0.3}
        axes.plot(x, own, **style)
    axes.set(ylabel="coefficient × its feature's spread" if scaled else "coefficient")
    if not axes.lines:
        axes.plot(x, np.array(path["nonzeros"])[shown])
        axes.set(ylabel="support vectors" if "kernel" in details else "nonzero coefficients")
    _mark_choice(axes, details)
    figure.legend(loc="outside right center")
