"""The plans of the squared loss: the elastic net's, and that of low-rank least squares."""

from dataclasses import dataclass
from math import prod

from solvers.algorithms.admm.algorithm import Admm
from solvers.linalg.threads import one_thread
from solvers.problems.learning.algorithms.lasso_path import LassoPath
from solvers.problems.learning.algorithms.least_squares_admm import (
    ElasticNetSplitting,
    LowRankSplitting,
)
from solvers.problems.learning.algorithms.low_rank_ridge import (
    ReweightedLeastSquares,
    RidgeRegression,
)
from solvers.problems.learning.algorithms.working_sets import WorkingSets
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.penalties import Nuclear, Penalty
from solvers.problems.learning.plan.linear import FIRST_TURN, LinearInstance
from solvers.problems.learning.workspace.least_squares import ElasticNetWorkspace, LowRankWorkspace
from solvers.run.algorithm import Plan, Stage
from solvers.run.options import Options
from solvers.types import Arrays


@dataclass(frozen=True)
class Settings:
    """Where no reason is given, a value is empirical, and `benchmarks.suite` shows its effect."""

    leading_steps: int = 30
    """The working sets get this many steps before ADMM's turn. Most problems need under ten."""
    later_steps: int = 16
    iterations_per_step: int = 5
    """Between ADMM's turns they get `later_steps`, and one more for so many of its iterations."""
    threaded_path_from_bytes: int = 10**7
    """On less data, the threads that BLAS starts cost a path more than they save."""

    ridge_until: int = 20
    """ADMM's iterations up to which ridge regression is tried between its turns."""
    ridge_steps: int = 3
    reweighting_from: int = 80
    """ADMM's iterations from which it counts as slow, and reweighted least squares is tried."""
    most_reweighted: int = 2000
    """Coefficients, beyond which a factorisation for each singular value costs too much."""


SETTINGS = Settings()


class ElasticNetInstance(LinearInstance[Penalty, ElasticNetWorkspace]):
    @property
    def admm_size(self) -> int:
        return prod(self.coef_shape)

    def make_workspace(self, options: Options) -> ElasticNetWorkspace:
        return ElasticNetWorkspace(
            self.model,
            self.features(),
            self.memo,
            equilibrate=options.preconditions,
            exact_ridge=not options.automatic,
        )

    def plan(self, options: Options, warm: Arrays) -> Plan:
        workspace = self.workspace
        # A matrix-free iteration costs many passes over the data, so one makes a turn.
        turn = 1 if workspace.is_matrix_free else FIRST_TURN
        first = [Stage(WorkingSets(workspace, turn), SETTINGS.leading_steps)]

        def between(iterations: int) -> list[Stage]:
            budget = SETTINGS.later_steps + iterations // SETTINGS.iterations_per_step
            return [Stage(WorkingSets(workspace, iterations), budget)]

        admm = Admm.of(ElasticNetSplitting(workspace), options, warm, self.warn)
        has_groups = isinstance(workspace.penalty, GroupPenalty)
        if has_groups and workspace.gram is None and not workspace.penalty.l1.any():
            return admm.in_turns()  # No group would be zero, and a ridge regression suits ADMM.
        return admm.in_turns(first if options.leads else [], between, turn)

    def lasso_path(self, options: Options) -> LassoPath:
        """For multiples of its l1, in place of a run."""
        is_small = self.model.examples.nbytes < SETTINGS.threaded_path_from_bytes
        with one_thread(is_small):
            return LassoPath(self.make_workspace(options), on_one_thread=is_small)


class LowRankInstance(LinearInstance[Nuclear, LowRankWorkspace]):
    @property
    def admm_size(self) -> int:
        return prod(self.coef_shape)

    def make_workspace(self, options: Options) -> LowRankWorkspace:
        return LowRankWorkspace(
            self.model, self.features(), self.memo, exact_ridge=not options.automatic
        )

    def plan(self, options: Options, warm: Arrays) -> Plan:
        reweighting = ReweightedLeastSquares(self.workspace)
        may_reweight = self.model.penalty.weight and self.admm_size <= SETTINGS.most_reweighted

        def between(iterations: int) -> Plan:
            if iterations <= SETTINGS.ridge_until:
                yield Stage(RidgeRegression(self.workspace), SETTINGS.ridge_steps)
            elif iterations >= SETTINGS.reweighting_from and may_reweight:
                yield Stage(reweighting, iterations)

        admm = Admm.of(LowRankSplitting(self.workspace), options, warm, self.warn)
        return admm.in_turns(between=between)
