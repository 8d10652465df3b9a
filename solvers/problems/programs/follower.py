"""What is set up once for many programs that share P and A, and how it goes from one to the next.

A batch, a kept program and a rerun on a server all use it. Whatever it cannot solve gets a run of
its own, and so does every program that has no solution.
"""

from abc import ABC, abstractmethod

import numpy as np

from solvers.linalg.csr import Csr
from solvers.problems.programs.algorithms import dual_active_set
from solvers.problems.programs.algorithms.following import Rows, follow_dense, follow_sparse
from solvers.problems.programs.algorithms.kkt import SparseSystem
from solvers.problems.programs.algorithms.parametric_active_set import basis_of
from solvers.problems.programs.algorithms.systems import is_small
from solvers.problems.programs.certificate.sequence import Answers
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.model.program import Numbers, Program
from solvers.problems.programs.plan import may_factor
from solvers.problems.programs.transforms.equilibration import (
    Scaled,
    convexifier_of,
    scale,
    scaled_multipliers,
)
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.types import Arrays, Floats

# A program's pivots may cost as much as solving it afresh, so that trying them never more than
# doubles its time. These figures are rounded from the sequences of `benchmarks.resolve`.
_FRESH_STEPS = 25
"""A fresh solve takes about so many steps of the interior-point method."""
_PIVOTS_PER_FRESH_STEP = 15
"""Such a step has a factorisation and several solves, where a pivot has one solve."""
_MOST_PIVOTS = _FRESH_STEPS * _PIVOTS_PER_FRESH_STEP

# These are judgements. Under them, a follower that always fails costs a long sequence about 2%.
_FIRST_REST = 16
_LATER_REST = 64
"""A follower is not tried for `_FIRST_REST` programs after its second failure, and for
`_LATER_REST` after each later one."""
_MOST_CREDIT = 4
"""The further failures that earlier successes can excuse."""


class Follower(ABC):
    def __init__(self, shared: Numbers, scaled: Scaled) -> None:
        self._shared = shared
        self._scaled = scaled
        self._x = np.zeros(len(scaled.q))
        self._y = np.zeros(len(scaled.lower))

    @property
    @abstractmethod
    def factor_bytes(self) -> int:
        """What it holds beyond a few copies of the program."""

    def has_matrices_of(self, p: Numbers) -> bool:
        return _is_same(p.P, self._shared.P) and _is_same(p.A, self._shared.A)

    @abstractmethod
    def solve(
        self, shared: Numbers, rows: Rows, first: int, end: int, tolerance: float, answers: Answers
    ) -> int:
        """Returns `end`, or else the first program that it could not solve.

        `shared` gives the constant. Its P and A must be those that the follower was made for.
        """

    @abstractmethod
    def start_at(self, answer: Arrays | None) -> None:
        """It must be called before the first solve, and after one that failed. The answer's
        multipliers are those of the program that minimises."""


class DenseFollower(Follower):
    def __init__(self, shared: Numbers, scaled: Scaled, convexifier: Floats) -> None:
        super().__init__(shared, scaled)
        self._dual = dual_active_set.dual_of(scaled, convexifier)

    @property
    def factor_bytes(self) -> int:
        return self._dual.factor.nbytes + self._dual.gram.nbytes + self._dual.face.L.nbytes

    def solve(
        self, shared: Numbers, rows: Rows, first: int, end: int, tolerance: float, answers: Answers
    ) -> int:
        return follow_dense(
            shared, rows, self._scaled, self._dual, self._x, self._y, first, end, tolerance, answers
        )

    def start_at(self, answer: Arrays | None) -> None:
        """It starts from zero all the same, as it builds its factor a row at a time either way."""
        self._x[:] = 0
        self._y[:] = 0
        self._dual.face.tally[0] = 0  # This empties the active set.


class SparseFollower(Follower):
    def __init__(
        self, shared: Numbers, scaled: Scaled, system: SparseSystem, convexifier: Floats
    ) -> None:
        super().__init__(shared, scaled)
        self._basis = basis_of(scaled, system, convexifier)

    @property
    def factor_bytes(self) -> int:
        return self._basis.system.factor.L.nbytes + self._basis.updates.nbytes

    def solve(
        self, shared: Numbers, rows: Rows, first: int, end: int, tolerance: float, answers: Answers
    ) -> int:
        scaled, basis, x, y = self._scaled, self._basis, self._x, self._y
        return follow_sparse(
            shared, rows, scaled, basis, _MOST_PIVOTS, x, y, first, end, tolerance, answers
        )

    def start_at(self, answer: Arrays | None) -> None:
        scaled = self._scaled
        self._x[:] = answer["x"] / scaled.columns if answer else 0
        self._y[:] = scaled_multipliers(scaled, answer["y"], answer["z"]) if answer else 0


def suits_following(options: Options) -> bool:
    return options.polishes and options.preconditions and may_factor(options)


def needed_admm(answer: Arrays) -> bool:
    """Whether ADMM ran, in which case the result holds its last τ. On a large program, that is a
    sign that a factor is dear."""
    return "_penalty" in answer


class Patience:
    """Whether to go on from the last answer. Where that keeps failing, it is tried more rarely."""

    def __init__(self) -> None:
        self._failures = 0
        """Failures on programs that had a solution. A success clears them, and each further success
        is a credit, which takes the count below zero."""
        self._rest = 0
        """The programs that go by before the next try."""
        self._has_just_failed = False

    @property
    def allows_a_try(self) -> bool:
        return self._rest == 0

    def succeeded(self) -> None:
        if self._failures > 0:
            self._failures = 0
        else:
            self._failures = max(self._failures - 1, -_MOST_CREDIT)

    def failed(self) -> None:
        self._has_just_failed = True

    def ran_alone(self, instance: ProgramInstance, result: Result) -> None:
        """Takes note of a program that got a run of its own. If the follower has just failed on it,
        that only counts if the program has a solution."""
        self._rest = max(self._rest - 1, 0)
        if self._has_just_failed and result.status == "converged":
            self._failures += 1
            if self._failures > 1:
                self._rest = _FIRST_REST if self._failures == 2 else _LATER_REST
        self._has_just_failed = False
        # A follower cannot move the origin, and needs a factor. The next program is probably alike.
        is_dear = needed_admm(result.arrays) and not is_small(instance.workspace.scaled)
        if instance.origin.any() or is_dear:
            self._rest = max(self._rest, 1)


def follower_of(typical: Numbers, defect: float) -> Follower | None:
    """For programs that have no bound on a variable where the `typical` one has none.

    `defect` is what P lacks to be semidefinite. It is None if the factor would be too large.
    """
    scaled = scale(Program(typical), equilibrate=True)
    convexifier = convexifier_of(scaled, defect)
    if dual_active_set.suits(scaled):
        return DenseFollower(typical, scaled, convexifier)
    system = SparseSystem(scaled.P, scaled.A, scaled.lower == scaled.upper)
    return SparseFollower(typical, scaled, system, convexifier) if system.fill.fits else None


def _is_same(one: Csr, other: Csr) -> bool:
    if one is other:
        return True
    pairs = (one.starts, other.starts), (one.columns, other.columns), (one.values, other.values)
    return one.width == other.width and all(np.array_equal(*pair) for pair in pairs)
