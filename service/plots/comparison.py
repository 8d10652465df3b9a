"""The traces of several runs, overlaid. A method has the same colour in every figure."""

import textwrap
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from service.plots.canvas import Along, fit_scale, label_along, line
from solvers.run.comparison import has_passed
from solvers.run.trace import TraceRow

METHOD_COLOURS = {
    "aradmm_plus": "#2563eb",
    "aradmm": "#dc2626",
    "aadmm": "#d97706",
    "residual_balancing": "#059669",
    "relaxed": "#7c3aed",
    "vanilla": "#64748b",
    "sra": "#db2777",
    "acadmm": "#0891b2",
    "auto": "#92400e",
}
"""The page has the same table, in `study.js`."""
_OWN_RULE_COLOURS = ["#000000", "#84cc16", "#eab308", "#1e3a8a", "#f0abfc", "#14532d"]
_DASHES = ["-", "--", ":", "-."]
_CAPTION_CHARACTERS = 115
"""What fits on a line of the figure's usual width."""


class Curve(NamedTuple):
    label: str
    method: str | None
    """A method's name, or that of a user's rule. It is None if the runs do not differ in that."""
    status: str | None
    """It is None until the run has ended."""
    rows: Sequence[TraceRow]


def line_styles(methods: Sequence[str | None]) -> list[dict[str, str]]:
    """One for each line. Lines of the same method differ in their dashes."""
    colours = _colours([method for method in methods if method is not None])
    styles = []
    for at, method in enumerate(methods):
        if method is None:
            styles.append({"color": f"C{at}"})
        else:
            dashes = _DASHES[methods[:at].count(method) % len(_DASHES)]
            styles.append({"color": colours[method], "linestyle": dashes})
    return styles


def _colours(methods: Sequence[str]) -> dict[str, str]:
    """The colour of a user's rule follows from its name, unless another rule has taken that."""
    colours = dict(METHOD_COLOURS)
    for name in sorted(set(methods) - colours.keys()):
        first = zlib.crc32(name.encode(errors="replace")) % len(_OWN_RULE_COLOURS)
        choices = _OWN_RULE_COLOURS[first:] + _OWN_RULE_COLOURS[:first]
        colours[name] = next((one for one in choices if one not in colours.values()), choices[0])
    return colours


def draw_curves(figure: Any, curves: Sequence[Curve], along: Along) -> None:
    """The gap and the paper's residual each have a panel, if some run has values for it."""
    columns = [
        column
        for column in ("gap", "relative_residual")
        if any(getattr(row, column) is not None for curve in curves for row in curve.rows)
    ] or ["gap"]
    panels = np.atleast_1d(figure.subplots(1, len(columns), sharex=True))
    styles = line_styles([curve.method for curve in curves])
    handles = {}
    for axes, column in zip(panels, columns, strict=True):
        for at, (curve, style) in enumerate(zip(curves, styles, strict=True)):
            drawn = line(axes, curve.rows, column, along, **style | _end_mark(curve))
            if drawn is not None:
                handles[at] = drawn
        axes.set(xlabel=label_along(along), ylabel=column.replace("_", " "))
        fit_scale(axes)
        fit_scale(axes, "x")
    if handles:
        shown = sorted(handles)
        labels = [_legend_entry(curves[at]) for at in shown]
        figure.legend([handles[at] for at in shown], labels, loc="outside right center")


def _end_mark(curve: Curve) -> dict[str, Any]:
    """A dot ends a run that converged, and a cross one that did not."""
    if curve.status is None:
        return {"marker": ""}
    return {"marker": "o" if has_passed(curve.status) else "x", "markevery": [-1], "markersize": 6}


def _legend_entry(curve: Curve) -> str:
    if curve.status is None:
        return curve.label
    if not has_passed(curve.status):
        return f"{curve.label} (not converged)"
    return f"{curve.label} ({curve.rows[-1].iteration})"


def add_caption(figure: Any, text: str) -> None:
    figure.supxlabel(textwrap.fill(text, _CAPTION_CHARACTERS), fontsize=9)
