"""Which algorithms a program gets, and for how long.

There are three ways: matrix-free ADMM, direct ADMM with a factor, and the interior-point method.
Each needs fewer steps than the one before, and dearer ones. Where a factor is dear, matrix-free
ADMM goes first. It hands over once the rest of its work, at its recent rate, would cost more than
solving with factors. So a wrong first choice is never many times slower than the right one.
"""

from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from math import inf, log10
from typing import NamedTuple

import numpy as np

from solvers.algorithms.admm.algorithm import Admm
from solvers.linalg.ldl import too_large
from solvers.problems.programs.algorithms import dual_active_set
from solvers.problems.programs.algorithms.augmented_lagrangian import AugmentedLagrangian
from solvers.problems.programs.algorithms.conic_interior import ConicInteriorPoint
from solvers.problems.programs.algorithms.costs import (
    admm_before_interior,
    admm_before_quadratic_interior,
    cost_of_factoring,
)
from solvers.problems.programs.algorithms.direct_admm import DirectSplitting
from solvers.problems.programs.algorithms.kkt import System
from solvers.problems.programs.algorithms.matrix_free_admm import (
    MatrixFreeAdmm,
    MatrixFreeSplitting,
)
from solvers.problems.programs.algorithms.quadratic_interior.algorithm import QuadraticInteriorPoint
from solvers.problems.programs.algorithms.quadratic_interior.settings import (
    SETTINGS as INTERIOR_SETTINGS,
)
from solvers.problems.programs.algorithms.systems import Systems, is_small
from solvers.problems.programs.workspace import Workspace
from solvers.run.algorithm import Plan, Procedure, Stage, Step, Steps
from solvers.run.best import Best
from solvers.run.options import Options
from solvers.types import Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """These are judgements. `benchmarks.large` shows the effect of the first three, and
    `benchmarks.quadratic` that of the rest."""

    lp_iterations_per_digit: int = 800
    """Matrix-free ADMM seldom takes fewer on a linear program. If factors cost less than that for
    the digits that `tol` asks for, it gets no turn."""
    hopeless_iterations: int = 10**6
    hopeless_limits: int = 5
    """Factors get no turn if they cost more matrix-free iterations than the first of these, and
    than the second times the job's limit."""
    tiny_lp: int = 20
    """Variables up to which the dual active-set method pays on a linear program. On larger ones it
    was seen to run out its turn, which only delayed the interior-point method."""

    tries_active_set: bool = True
    """Whether the dual active-set method may have a turn. Its answer to a linear program is right
    to `tol`, where the interior-point method's is usually right to rounding error."""

    # The budgets of the augmented Lagrangian method's turns. Each step is a factorisation.
    steps_after_active_set: int = 40
    """It only has the last digits to add, and the interior-point method is still to come."""
    steps_from_warm_start: int = 600
    """The interior-point method cannot use a warm start, so it is worth waiting longer."""
    steps_after_interior_point: int = 300
    steps_per_admm_iteration: int = 30
    """After each turn of ADMM, it gets this many steps for each of ADMM's iterations so far."""


SETTINGS = Settings()


def may_factor(options: Options) -> bool:
    return options.linear_system != "products"


class _MatrixFree(Enum):
    """What part matrix-free ADMM has had in the plan."""

    SKIPPED = auto()
    TRIED = auto()
    ONLY_WAY = auto()


class _Direct(NamedTuple):
    admm: Admm
    splitting: DirectSplitting


@dataclass
class Planner:
    workspace: Workspace
    systems: Systems
    convexifier: Floats
    """The least diagonal that makes P positive definite."""
    options: Options
    warm: Arrays
    warn: Callable[[str], None]
    settings: Settings = SETTINGS

    def __post_init__(self) -> None:
        self._system: System | None = None
        self._direct: _Direct | None = None
        """Direct ADMM is only set up once it is needed, as most programs are solved before then."""

    def stages(self) -> Plan:
        if self.workspace.findings.settled and self.options.leads:
            yield Stage(Procedure("presolve", self._report_settled))
            return
        matrix_free = yield from self._matrix_free_stages()
        if matrix_free is not _MatrixFree.ONLY_WAY:
            yield from self._factored_stages(after_matrix_free=matrix_free is _MatrixFree.TRIED)

    def _report_settled(self, _: Best) -> Steps:
        yield Step(self.workspace.findings.settled, final=True)
        return ""

    # Without a factor.

    def _matrix_free_stages(self) -> Generator[Stage, None, _MatrixFree]:
        """A factor's cost is estimated from ever larger corners of the matrix. Matrix-free ADMM may
        have a turn after each estimate, and takes up where its last turn ended."""
        workspace, options, settings = self.workspace, self.options, self.settings
        if may_factor(options) and is_small(workspace.scaled):
            return _MatrixFree.SKIPPED
        admm = self._matrix_free_admm()
        turn = Stage(admm, extra_steps=False)
        if not may_factor(options):
            yield turn
            return _MatrixFree.ONLY_WAY

        may_choose = options.linear_system == "auto" and options.automatic
        limit = options.iteration_limit
        hopeless = max(settings.hopeless_iterations, settings.hopeless_limits * limit)
        # One iteration is kept back, so that an algorithm that is not ADMM can still finish.
        last_iteration = limit - 1 if options.polishes else inf
        outcome = _MatrixFree.SKIPPED
        for fill in self.systems.fills(workspace.scaled):
            if options.linear_system == "factor" and not fill.fits:
                raise too_large(fill.size)
            cost = cost_of_factoring(workspace.program, workspace.scaled, fill, options.leads)
            if not fill.fits or (may_choose and cost > hopeless):
                admm.factoring_cost = admm.most_steps = inf
                yield turn
                return _MatrixFree.ONLY_WAY
            if may_choose and cost > self._fewest_iterations() and last_iteration >= 1:
                admm.factoring_cost = cost
                admm.most_steps = last_iteration
                outcome = _MatrixFree.TRIED
                yield turn
        return outcome

    def _fewest_iterations(self) -> float:
        """What matrix-free ADMM can be expected to take at the least."""
        workspace, options = self.workspace, self.options
        if workspace.scaled.P.values.size or workspace.program.terms or not options.leads:
            return 0.0
        return self.settings.lp_iterations_per_digit * max(-log10(options.tolerance), 0.0)

    def _matrix_free_admm(self) -> MatrixFreeAdmm:
        options = self.options
        make_splitting = partial(
            MatrixFreeSplitting,
            self.workspace,
            equilibrate=options.preconditions,
            in_place=options.automatic,  # The paper's rules need the iterates that this overwrites.
            may_return_start=options.polishes,
        )
        make_admm = partial(Admm.of, options=options, warm=self.warm, warn=self.warn)
        return MatrixFreeAdmm(
            self.workspace,
            make_splitting,
            make_admm,
            options.tolerance,
            polish_feasibility=options.automatic,
        )

    # With factors.

    def _factored_stages(self, after_matrix_free: bool) -> Plan:
        if self.workspace.program.terms:
            return self._composite_stages(after_matrix_free)
        return self._quadratic_stages(after_matrix_free)

    def _shared_system(self) -> System:
        if self._system is None:
            self._system = self.systems.whole(self.workspace.scaled)
        return self._system

    def _direct_admm(self, from_best: bool) -> _Direct:
        options = self.options
        splitting = DirectSplitting(
            self.workspace,
            self._shared_system,
            self.convexifier,
            preconditioned=options.preconditions,
            adapt_row_penalties=options.automatic and options.preconditions,
            may_return_start=options.polishes,
        )
        # Given None, it starts from the best answer so far.
        admm = Admm.of(splitting, options, None if from_best else self.warm, self.warn)
        return _Direct(admm, splitting)

    def _composite_stages(self, after_matrix_free: bool) -> Plan:
        options = self.options
        admm = self._direct_admm(from_best=after_matrix_free).admm
        interior = Stage(ConicInteriorPoint(self.workspace, options.tolerance))
        trial = admm_before_interior(self.workspace.program)
        if after_matrix_free:
            first = [interior]
        elif self.warm:  # Only ADMM can use a warm start.
            first = []
        elif trial and options.leads:
            first = [Stage(admm, trial, extra_steps=False, is_trial=True), interior]
        else:
            first = [interior]
        return admm.in_turns(first, between=lambda _: [interior])

    def _quadratic_stages(self, after_matrix_free: bool) -> Plan:
        finisher = self._augmented_lagrangian()
        first: Iterable[Stage] = self._exact_stages(finisher)
        from_best = after_matrix_free
        if self.options.leads:
            if trial := self._direct_trial():
                admm = self._direct_admm(from_best).admm
                yield Stage(admm, trial, extra_steps=False, is_trial=True)
                from_best = True
            yield from first
            first = ()

        def between(iterations: int) -> list[Stage]:
            return [Stage(finisher, self.settings.steps_per_admm_iteration * iterations)]

        self._direct = self._direct_admm(from_best)
        yield from self._direct.admm.in_turns(first, between)

    def _direct_trial(self) -> int:
        """The iterations that direct ADMM gets first. `linear_system: "factor"` asks for none."""
        scaled = self.workspace.scaled
        if is_small(scaled) or self.options.linear_system != "auto":
            return 0
        return admm_before_quadratic_interior(scaled, self._shared_system().fill)

    def _exact_stages(self, finisher: AugmentedLagrangian) -> Plan:
        workspace, convexifier, settings = self.workspace, self.convexifier, self.settings
        by_active_set = self._suits_active_set()
        if by_active_set:
            steps = partial(dual_active_set.steps, workspace, convexifier, self._point_to_refine)
            yield Stage(Procedure("active_set", steps))
        # Where there are many solutions, the augmented Lagrangian finds one near to its start.
        if self.warm:
            yield Stage(self._augmented_lagrangian(), settings.steps_from_warm_start)
        elif by_active_set:
            yield Stage(self._augmented_lagrangian(), settings.steps_after_active_set)
        tolerance = self.options.tolerance
        yield Stage(QuadraticInteriorPoint(workspace, self._shared_system, convexifier, tolerance))
        yield Stage(finisher, settings.steps_after_interior_point)

    def _augmented_lagrangian(self) -> AugmentedLagrangian:
        return AugmentedLagrangian(
            self.workspace, self._shared_system, self.convexifier, self._point_to_refine
        )

    def _suits_active_set(self) -> bool:
        scaled = self.workspace.scaled
        if not self.settings.tries_active_set:
            return False
        # Without an objective, a point inside the constraints is more useful than a vertex.
        if self.workspace.program.is_feasibility_problem or not dual_active_set.suits(scaled):
            return False
        return bool(scaled.P.values.size or len(scaled.q) <= self.settings.tiny_lp or self.warm)

    def _point_to_refine(self, best: Best) -> tuple[Floats, Floats]:
        """The scaled x and y from which an exact algorithm starts: direct ADMM's iterate, or else
        a close answer of the algorithm before it, or else the warm start, or else zero."""
        workspace = self.workspace
        if self._direct is not None and self._direct.admm.iterate is not None:
            return self._direct.splitting.point(self._direct.admm.iterate)
        is_close = best.gap < INTERIOR_SETTINGS.handover_error
        if best.by in ("interior_point", "admm") and is_close:
            return workspace.scaled_point(best.start)
        if self.warm:
            return workspace.scaled_point(self.warm)
        return np.zeros(len(workspace.scaled.q)), np.zeros(len(workspace.scaled.lower))
