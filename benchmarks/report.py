"""Print a benchmark's table, and with `--write` put it in its place in the docs."""

import re
import sys
from pathlib import Path

import numpy as np

from service.plots.canvas import render

DOCS = Path(__file__).parent.parent / "docs"
WRITING = "--write" in sys.argv


def geometric_mean(values, shift=0.0):
    return float(np.exp(np.mean(np.log(np.asarray(values, dtype=float) + shift))) - shift)


def chosen(name):
    """Whether the command line asks for this case; with no names on it, all are."""
    names = [word for word in sys.argv[1:] if not word.startswith("--")]
    return not names or any(word in name for word in names)


def publish(name, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(table)
    if not WRITING:
        return
    slot = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text = page.read_text()
        if slot.search(text):
            page.write_text(slot.sub(lambda found: f"{found[1]}{table}\n{found[2]}", text))


def save_plot(name, draw, size):
    if WRITING:
        (DOCS / "images" / f"{name}.png").write_bytes(render(draw, "png", size))
