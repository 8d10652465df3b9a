"""The values to try for each weight, from the strongest penalty to the weakest."""

from dataclasses import replace

import numpy as np

from solvers.inputs.examples import ALL, Examples
from solvers.inputs.source import Source
from solvers.linalg.design import Design, reciprocal_root, without_offsets
from solvers.linalg.singular import singular_values
from solvers.linalg.vectors import inner
from solvers.problems.learning.fields import factors
from solvers.problems.learning.tuning.model import Tunable
from solvers.types import Floats

_ACROSS = 5
"""Values of a second weight."""


def shape_of(problem: Tunable, sweeps: bool) -> tuple[int, int]:
    """How many paths there are, and how many values each has."""
    names, count = problem.automatic, problem.cv and problem.cv.count
    if not names:
        return 1, 1
    usual = 100 if sweeps else 12 if len(names) > 1 or problem.traits.kernel else 25
    return _ACROSS if len(names) > 1 else 1, count or usual


def grid(problem: Tunable, examples: Examples, source: Source, shape: tuple[int, int]) -> Floats:
    """Paths × values × weights."""
    if not problem.automatic:
        return np.zeros((1, 1, 0))
    scales = _Scales(problem, examples, source)
    along, *across = problem.automatic
    axes = [scales.values(along, shape[1], first=True)[None]]
    axes += [scales.values(name, shape[0], first=False)[:, None] for name in across]
    return np.stack(np.broadcast_arrays(*axes), axis=-1, dtype=float).clip(1e-100, 1e100)


class _Scales:
    """The data as the penalties see it, and the loss at a model with no features."""

    def __init__(self, problem: Tunable, examples: Examples, source: Source) -> None:
        self._problem, self._examples = problem, examples
        self._loss = loss = problem.loss_of(examples)
        intercept, X = problem.traits.intercept, examples.take(ALL)
        design = Design.of(without_offsets(X)[0], examples.weights).centred()
        units = reciprocal_root(design.squares() / loss.weights.sum())
        design = design if intercept else Design.of(X, examples.weights)
        self._design = design.scaled(units) if problem.standardize else design
        given = problem.traits.penalty_factors
        self._factors = factors(source, given, "penalty_factors", examples.width, "features")
        squares = self._design.squares()
        squares = squares[squares > 0] if squares.any() else np.ones(1)
        self._total, self._usual = float(squares.sum()), float(np.median(squares))
        self._width = len(squares)
        self._t = loss.at_level(loss.constant() * intercept)

    def values(self, name: str, count: int, first: bool) -> Floats:
        examples, loss, rows = self._examples, self._loss, float(self._loss.weights.sum())
        theta = loss.dual(self._t).reshape(examples.count, -1)
        if name in ("l1", "nuclear"):
            z = replace(self._design, root=None).transpose_times(theta)
            sizes = np.abs(z).max(axis=1)[self._factors > 0] / self._factors[self._factors > 0]
            top = float((sizes if name == "l1" else singular_values(z)).max(initial=0.0)) or 1.0
            squared = self._problem.default_metric == "mse"
            depth = (1e-2 if examples.width > examples.count else 1e-3) / (1 if squared else 10)
            return np.geomspace(top, top * depth, count)
        if name == "l2":
            value = loss.value(self._t)
            curvature = inner(theta.T / loss.weights, theta.T) / (2 * value) if value else 1.0
            top, least = (
                (10 * self._total, 1e-5 * self._usual)
                if first
                else (self._total / 10, 1e-4 * self._usual)
            )
            return np.geomspace(top, least, count) * (curvature or 1.0)
        kernel = self._problem.traits.kernel or "linear"
        if name == "kernel_gamma":
            return np.geomspace(1 / 32, 8, count) * rows / self._total
        if kernel == "linear":
            return np.geomspace(1 / self._total, 1e3 * rows / (self._usual * self._width), count)
        size = 1.0
        if kernel == "precomputed":
            diagonal = examples.take(ALL)[np.arange(examples.count), examples.positions]
            size = float(np.mean(diagonal)) or 1.0
        return np.geomspace(0.03, 1000, count) * examples.count / (rows * size)
