"""Run the barrier on a program with terms, in a new frame each time that it falls short."""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from solvers.admm.splitting import Candidate
from solvers.problems.programs.conic_barrier import ConicBarrier, Point
from solvers.problems.programs.frames import Frame
from solvers.problems.programs.judge import Ruling

_MOST_PASSES = 8
_CENTRAL = 1e-3
"""The progress up to which a point shows the solution's sizes, and is not yet on the boundary."""
_ENCORE = 10
"""Points that a pass may try after one that meets the tolerance but leaves a doubt."""
_DOUBTS = 3
"""Passes that may follow the first doubt. With no interior, no point can settle it."""


class _End(NamedTuple):
    anchor: Point | None
    held: list[Ruling]
    """The points that met the tolerance, but not beyond doubt."""


def passes(frame: Frame, tolerance: float) -> Iterator[Candidate | None]:
    """A point that is nearly feasible may belong to an infeasible program, and an objective that
    is nearly zero may have digits of its own. Either is held back until another frame has had its
    turn."""
    found, best, doubts = frame.findings, None, 0
    for _ in range(_MOST_PASSES):
        ray = found.ray
        anchor, held = yield from _one_pass(frame, tolerance)
        if found.ray is not ray:
            continue
        best = min(held, key=lambda one: (one.lenience, one.answer.error), default=best)
        doubts, found.pending = doubts + (best is not None), best is not None
        if best and (doubts > _DOUBTS or (found.inside and (best.lenience < 2 or doubts > 1))):
            break
        if anchor is None or anchor.s is None or not frame.program.cones:
            break
        frame = frame.around(anchor.x, anchor.s, anchor.y)
    if best:
        yield found.ray or best.answer


def _one_pass(frame: Frame, tolerance: float) -> Generator[Candidate | None, None, _End]:
    """It ends early if the cost has to go, or may come back."""
    p, found = frame.scaled, frame.findings
    ray, costless = found.ray, found.costless
    every = np.arange(len(p.lower))
    each = [f.parts(every[rows], p.rows[rows], p.cost) for rows, f in frame.program.terms]
    if None in each:
        return _End(None, [])
    anchor, held, encore = None, [], 0
    for point in ConicBarrier(p, [part for own in each for part in own or ()]).steps():
        x, y, s, progress, diverging = point
        if s is not None and progress > _CENTRAL and np.isfinite(np.concatenate([x, y, s])).all():
            anchor = point
        if not (diverging or costless or s is None or progress < 100 * tolerance):
            yield None
            continue
        ruling = frame.ruling(x, 0 * y if frame.program.aimless else y)
        if (
            ruling.feasible
            and not found.inside
            and frame.judge.is_inside(ruling.answer.arrays["x"])
        ):
            found.feasible = found.inside = True
        error = np.inf if ruling.answer.error is None else ruling.answer.error
        met = ruling.feasible if ray else error <= tolerance
        if doubtful := met and (ruling.lenience or not found.inside):
            held.append(ruling)
        yield frame.verdict(x, y) or (None if doubtful else ruling.answer)
        encore += bool(held)
        if found.ray is not ray or found.costless != costless or encore > _ENCORE:
            break
    return _End(anchor, held)
