"""The splitting of every program: quadratic, linear or composite.

Splitting:  h(x) = ½xᵀPx + qᵀx,  g(v) holds lower ≤ v ≤ upper,  Ax − v = 0. Bounds on x are rows.
            On the rows of a term, g is its function instead.
Dual:       max −½xᵀPx − Σ (upper·y₊ − lower·y₋),  with Px + q + Aᵀy = 0.

The u-step is a linear system, which is factored here. `linearised.py` does without it.
"""

from collections.abc import Callable

import numpy as np

from solvers.algorithms.admm.splitting import Split, State
from solvers.linalg.kernels import In, kernel
from solvers.linalg.vectors import largest, norm
from solvers.problems.programs.frames import Frame
from solvers.problems.programs.kkt import System, descent
from solvers.run.best import Candidate
from solvers.run.options import Options
from solvers.types import Arrays, Floats

_EQUALITY_WEIGHT = 1000.0


class ProgramSplitting(Split):
    """What both splittings share: how their points reach the judge."""

    has_bound = False

    def __init__(self, frame: Frame, options: Options, warn: Callable[[str], None]) -> None:
        self._frame, self._warn, self._trusts_start = frame, warn, options.polishes
        self._start: tuple[Floats, Floats] | None = None
        self._checked: tuple[Floats | float, Floats | float] = 0.0, 0.0

    def warn(self, text: str) -> None:
        self._warn(text)

    def _started_at(self, arrays: Arrays) -> tuple[Floats, Floats]:
        point = self._frame.scaled_point(arrays)
        self._start = point if self._trusts_start else None
        return point

    def _judged(self, x: Floats, y: Floats) -> Candidate:
        """The change since the last such point may be a proof."""
        frame, (old_x, old_y), self._checked = self._frame, self._checked, (x, y)
        answer = frame.findings.contradiction or frame.judged(x, y, x - old_x, y - old_y)
        if self._start is not None and answer.error is not None:  # it may be the answer already
            start, self._start = frame.point(*self._start), None
            return start if (start.error or 0.0) < answer.error else answer
        return answer


class Factored(ProgramSplitting):
    """The u-step keeps a slight pull towards its last answer, which makes it unique for any P."""

    check_every, natural_penalty, inertia = 25, 0.1, 3.0

    def __init__(
        self,
        frame: Frame,
        options: Options,
        warn: Callable[[str], None],
        system: Callable[[], System],
        least: Floats,
    ) -> None:
        """`least` is the smallest proximal weight that keeps P + σI positive definite."""
        super().__init__(frame, options, warn)
        p, preconditions = frame.scaled, options.preconditions
        self.size, self._system, self._least = len(p.lower), system, least
        self._root = _roots(p.lower, p.upper) if preconditions else np.ones(self.size)
        for rows, _ in frame.program.terms:
            self._root[rows] = 1
        self._lower, self._upper = self._root * p.lower, self._root * p.upper
        self._pull = 1e-6 if preconditions else 1e-8 * (largest(p.A.values) ** 2 or 1.0)
        self._x, self._tau, self._rho = np.zeros(len(p.q)), np.nan, self._root

    def solve_u(self, target: Floats, tau: float) -> Floats:
        p, root, system = self._frame.scaled, self._root, self._system()
        if tau != self._tau or system.rho is not self._rho:
            self._tau, self._rho = tau, tau * root**2
            system.factor(self._least + self._pull * tau, self._rho)
        # Solving for the change in x lets later iterations correct this one's rounding error.
        self._x = self._x + system.solve(descent(p, root, tau, target, self._x))
        return root * p.A.times(self._x)

    def solve_v(self, target: Floats, tau: float) -> Floats:
        Bv, p = np.minimum(np.maximum(target, -self._upper), -self._lower), self._frame.scaled
        for rows, function in self._frame.program.terms:
            Bv[rows] -= function.scaled_prox(Bv[rows] - target[rows], p.rows[rows], p.cost / tau)
        return Bv

    def adjoint_norm(self, x: Floats) -> float:
        return norm(self._frame.scaled.A.transpose_times(self._root * x))

    def point(self, state: State) -> tuple[Floats, Floats]:
        return self._x, -self._root * state.lam

    def estimate(self, state: State) -> Candidate:
        return self._judged(*self.point(state))

    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        self._x, y = self._started_at(arrays)
        Ax = self._root * self._frame.scaled.A.times(self._x)
        v = np.clip(Ax, self._lower, self._upper)
        for rows, _ in self._frame.program.terms:
            v[rows] = Ax[rows]
        return -v, -y / self._root


@kernel
def _roots(lower: In, upper: In) -> Floats:
    """Of each row's weight."""
    roots = np.ones(lower.size)
    for i in range(roots.size):
        if lower[i] == upper[i]:
            roots[i] = _EQUALITY_WEIGHT**0.5
        elif lower[i] == -np.inf and upper[i] == np.inf:
            roots[i] = 1e-3
    return roots
