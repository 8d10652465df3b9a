"""Print a benchmark's figures, and with `--write` put them in their place in the manual."""

import re
import sys
from pathlib import Path

import numpy as np

from service.plots.canvas import render

ROOT = Path(__file__).parent.parent
README = ROOT / "README.md"
PERFORMANCE = ROOT / "docs/performance.md"
PAGES = [PERFORMANCE, ROOT / "docs/paper.md", ROOT / "benchmarks/README.md"]
WRITING = "--write" in sys.argv

_SPEED_HEADER = ["Work", "Beside", "Inputs", "Geometric mean", "Worst"]


def geometric_mean(values, shift=0.0):
    return float(np.exp(np.mean(np.log(np.asarray(values, dtype=float) + shift))) - shift)


def chosen(name):
    """Whether the command line asks for this case; with no names on it, all are."""
    names = [word for word in sys.argv[1:] if not word.startswith("--")]
    return not names or any(word in name for word in names)


def figure(value, stopped=False):
    """Two digits. A peer that was `stopped` would have taken longer, so its figure is a bound."""
    return f"{'over ' if stopped else ''}{float(f'{value:.2g}'):g}"


def publish(name, header, rows):
    """Replaces the table between `<!-- name -->` and `<!-- end -->`, on the page that has it."""
    print(_table(header, rows))
    if WRITING:
        (page,) = (page for page in PAGES if _slot(name).search(page.read_text()))
        _write(page, name, header, rows)


def publish_speed(work, peers, ratios, stopped=()):
    """Sums up one kind of work as a row of the speed table, from each peer's time over ours.

    `stopped` says for each input whether every peer was stopped. The README repeats only the rows
    that it already has.
    """
    is_worst_a_bound = any(stopped) and stopped[np.argmin(ratios)]
    mean = figure(geometric_mean(ratios), any(stopped))
    row = [work, ", ".join(peers), len(ratios), mean, figure(min(ratios), is_worst_a_bound)]
    print(_table(_SPEED_HEADER, [row]))
    if not WRITING:
        return
    for page in (PERFORMANCE, README):
        rows = {cells[0]: cells for cells in speed_rows(page)}
        if page == PERFORMANCE or work in rows:
            rows[work] = row
            _write(page, "speed", _SPEED_HEADER, sorted(rows.values(), key=_mean, reverse=True))


def speed_rows(page):
    _header, _rule, *lines = _slot("speed").search(page.read_text())["table"].splitlines()
    return [line.strip("| ").split(" | ") for line in lines]


def _mean(row):
    return float(row[_SPEED_HEADER.index("Geometric mean")].removeprefix("over "))


def _slot(name):
    return re.compile(rf"<!-- {name} -->\n(?P<table>.*?)<!-- end -->", re.DOTALL)


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def _write(page, name, header, rows):
    text = page.read_text()
    start, end = _slot(name).search(text).span("table")
    page.write_text(text[:start] + _table(header, rows) + text[end:])


def save_plot(name, draw, size):
    if WRITING:
        (ROOT / "docs/images" / f"{name}.png").write_bytes(render(draw, "png", size))
