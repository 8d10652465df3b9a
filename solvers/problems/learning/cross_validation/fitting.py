"""Fit one set of rows at many points, each warm-started from the nearest fit so far."""

from collections.abc import Hashable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from solvers.inputs.examples import Examples
from solvers.inputs.source import Source
from solvers.problems.learning.cross_validation.tunable import Fits, PathSolver, Tunable
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.series import Solve
from solvers.run.task import Instance
from solvers.types import Arrays, Floats, Json

_WARM_START_BYTES = 2 * 10**7
"""About how much of its earlier fits each set of rows keeps. It is a judgement: the latest fit is
always kept and is usually the nearest, and older ones only help a later round or path to start."""


class _Models(NamedTuple):
    points: Floats
    """Points × weights."""
    arrays: Arrays
    """The points are the last axis of each."""


class _WarmStarts:
    def __init__(self) -> None:
        self._kept: list[_Models] = []

    def add(self, points: Floats, arrays: Arrays) -> None:
        self._kept.append(_Models(points, arrays))
        size = max(sum(array.nbytes for array in arrays.values()), 1)
        most = 1 + _WARM_START_BYTES // size
        del self._kept[:-most]

    def nearest(self, point: Floats) -> Arrays | None:
        """A copy of the model whose weights are nearest to these, in their logarithms."""
        if not self._kept:
            return None
        known = np.concatenate([models.points for models in self._kept])
        index = int(np.abs(np.log(known / point)).sum(axis=1).argmin())
        for models in self._kept:
            if index < len(models.points):
                return {name: np.array(x[..., index]) for name, x in models.arrays.items()}
            index -= len(models.points)
        return None


class PathFitter:
    """Fits a fold's training rows, or all rows."""

    def __init__(
        self, problem: Tunable, examples: Examples, source: Source, options: Options
    ) -> None:
        self.examples = examples
        self._problem = problem
        self._source = source
        self._options = options
        self._memo: dict[str, tuple[Hashable, Any]] = {}
        """Set-up that the instances on these rows share, such as a Gram matrix."""
        self._starts = _WarmStarts()
        self._path_solver: PathSolver | None = None
        self._path_key: bytes | None = None
        """Which path that solver is on."""

    def fits(self, points: Floats, solve: Solve) -> Iterator[Fits | Result]:
        """The fit at each point, in order: several at a time from the problem's path solver if it
        has one, and one at a time for any point that such a solver does not reach."""
        uses_path_solver = self._problem.has_path_solver(self.examples) and self._options.polishes
        for _, group in groupby(points, key=_path_key):
            remaining = np.array(list(group))
            if uses_path_solver:
                for fits in self._follow(remaining):
                    count = len(fits.gaps)
                    yield from self._certified(fits, remaining[:count], solve)
                    remaining = remaining[count:]
            for point in remaining:
                yield self._fit(point, solve)

    def final_fit(self, point: Floats, solve: Solve, details: Json) -> Result:
        """The model to return, with these details added. It may be solved beyond the tolerance."""
        instance = self._instance(point)
        instance.details |= details
        return solve(instance, self._options, self._starts.nearest(point), extra_steps=True)

    def _fit(self, point: Floats, solve: Solve) -> Result:
        instance = self._instance(point)
        result = solve(instance, self._options, self._starts.nearest(point), extra_steps=False)
        if result.arrays:
            self._starts.add(point[None], {name: x[..., None] for name, x in result.arrays.items()})
        return result

    def _instance(self, point: Floats) -> Instance:
        weights = dict(zip(self._problem.automatic, point.tolist(), strict=True))
        instance = self._problem.model_copy(update=weights).instance(self.examples, self._source)
        instance.memo = self._memo
        return instance

    def _follow(self, path: Floats) -> Iterator[Fits]:
        """If these points extend the latest path, its solver goes on from where it stopped."""
        key = _path_key(path[0])
        if self._path_solver is None or key != self._path_key:
            # The solver scales the penalty of an instance whose first weight is 1.
            unit = self._instance(np.append(1.0, path[0, 1:]))
            self._path_solver = self._problem.path_solver(unit, self._options)
            self._path_key = key
        return self._path_solver(np.array(path[:, 0]))

    def _certified(self, fits: Fits, points: Floats, solve: Solve) -> Iterator[Fits | Result]:
        """A path solver's fits, with a separate run in place of each that missed the tolerance."""
        self._starts.add(points, {"coef": fits.coef, "intercept": fits.intercept})
        certified = fits.gaps <= self._options.tolerance
        start = 0
        for failed in np.flatnonzero(~certified).tolist():
            if start < failed:
                yield fits.between(start, failed)
            yield self._fit(points[failed], solve)
            start = failed + 1
        if start < len(points):
            yield fits.between(start, len(points))


def _path_key(point: Floats) -> bytes:
    """Points are on the same path if they agree in all weights but the first."""
    return point[1:].tobytes()
