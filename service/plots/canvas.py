"""What all plots share: their style, their scales, and the care that users' names need."""

import io
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from solvers.run.trace import TraceRow

Picture = Literal["png", "svg"]
Along = Literal["steps", "seconds"]
_FEW_POINTS = 80
"""Below this count, the dots of a line can be told apart at the usual size."""
_MOST_VECTOR_POINTS = 2000
"""A longer line is drawn as pixels, even in an SVG, where each point takes up to 100 bytes. That is
about twice as many points as a plot has pixels across."""
NAMED_LINES = 8
"""So many lines of a coefficient path have a name in the legend, one for each of the colours."""
COLOURS = ["#2563eb", "#d97706", "#059669", "#dc2626", "#7c3aed", "#64748b", "#db2777", "#0891b2"]


def render(
    draw: Callable[[Any], None], extension: Picture, size: tuple[float, float] = (9, 4.4)
) -> bytes:
    """The file of the figure that `draw` fills in. Its texts are never parsed as mathematics.

    Matplotlib is not thread-safe, so a server calls this in `turns.drawing`.
    """
    # It is slow to import, so that waits for the first plot.
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    style: Any = {
        "text.parse_math": False,
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "legend.fontsize": 9,
    }
    with matplotlib.rc_context(style):
        figure, file = Figure(size, dpi=130, layout="constrained"), io.BytesIO()
        draw(figure)
        for axes in figure.axes:
            for curve in axes.lines:
                if np.size(curve.get_xdata()) > _MOST_VECTOR_POINTS:
                    curve.set_rasterized(True)
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter(
                        lambda x, _: f"{x:.5g}".replace("e-0", "e-").replace("e+0", "e")
                    )
                    axis.set_minor_formatter("")
        figure.savefig(file, format=extension)
    return file.getvalue()


def position(row: TraceRow, along: Along) -> float:
    return row.seconds if along == "seconds" else row.iteration


def label_along(along: Along) -> str:
    return "seconds" if along == "seconds" else "step"


def marker_for(count: int) -> str:
    """A line of few points has a dot at each."""
    return "." if count < _FEW_POINTS else ""


def line(axes: Any, rows: Sequence[TraceRow], column: str, along: Along, **style: Any) -> Any:
    """Returns the line, or None for a column that has no values."""
    values = ((position(row, along), getattr(row, column)) for row in rows)
    # A logarithmic scale cannot show zero. So a residual of zero is left out, and a gap of zero is
    # drawn at 1e-16.
    known = [(k, value) for k, value in values if value or (value == 0 and column == "gap")]
    if not known:
        return None
    places, sizes = np.transpose(known)
    style.setdefault("marker", marker_for(len(known)))
    return axes.plot(places, sizes.clip(1e-16, 1e100), **style)[0]


def fit_scale(axes: Any, side: str = "y") -> None:
    """Logarithmic where the lines span enough for that to have ticks."""
    each = [one.get_ydata() if side == "y" else one.get_xdata() for one in axes.lines]
    values = np.concatenate([[], *each]).astype(float)
    values = values[np.isfinite(values)]
    if values.size and values.min() > 0 and values.max() > 10 * values.min():
        axes.set(**{f"{side}scale": "log"})
        if values.max() < 100 * values.min():
            getattr(axes, f"{side}axis").get_major_locator().set_params(subs=(1, 2, 5))
    else:
        axes.ticklabel_format(axis=side, useOffset=False)


def legible(text: str, otherwise: str) -> str:
    """The text, unless the font lacks its script or it runs from right to left."""
    from matplotlib import font_manager

    glyphs = font_manager.get_font(font_manager.findfont("DejaVu Sans")).get_charmap()
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:70])
    drawn = all(ord(x) in glyphs and unicodedata.bidirectional(x) not in ("R", "AL") for x in shown)
    return shown if drawn else otherwise
