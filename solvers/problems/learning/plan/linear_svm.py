"""The plan of a linear SVM: dual coordinate descent, then ADMM by turns with Newton's steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from solvers.algorithms.admm.algorithm import Admm
from solvers.algorithms.admm.splitting import State
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.problems.learning.algorithms.linear_svm import AugmentedLagrangian, CoordinateDescent
from solvers.problems.learning.algorithms.linear_svm_admm import LinearSvmSplitting
from solvers.problems.learning.model.margins import typical
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.plan.linear import LinearInstance
from solvers.problems.learning.plan.stack import Stack, along_last_axis
from solvers.problems.learning.workspace.linear_svm import LinearSvmWorkspace
from solvers.run.algorithm import Algorithm, Plan, Stage
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.types import Arrays


@dataclass(frozen=True)
class Settings:
    """All are empirical, and `benchmarks.suite` shows their effect."""

    first_turn: int = 16
    """ADMM's iterations before the augmented Lagrangian method takes over."""
    newton_steps_per_iteration: int = 8
    """That method's steps in a turn, for each of ADMM's iterations so far."""
    tall: int = 10
    hard_margin: int = 100
    """Coordinate descent crawls on a table with `tall` times as many rows as columns, once the mean
    of C‖x‖² is beyond this."""


SETTINGS = Settings()

_BYTES_PER_ROW_AND_CLASS = 400
"""For the estimate of memory. Each class has 50 vectors of its own."""


class LinearSvmInstance(LinearInstance[Penalty, LinearSvmWorkspace]):
    @property
    def admm_size(self) -> int:
        return self.model.examples.count

    def make_workspace(self, options: Options) -> LinearSvmWorkspace:
        return LinearSvmWorkspace(self.model, self.features(), self.memo)

    def splitting(self, options: Options) -> LinearSvmSplitting:
        return LinearSvmSplitting(self.workspace, self.memo, exact_ridge=not options.automatic)

    def plan(self, options: Options, warm: Arrays) -> Plan:
        splitting = self.splitting(options)
        admm = Admm.of(splitting, options, warm, self.warn)
        newton = AugmentedLagrangian(self.workspace, splitting, lambda: admm.iterate)
        return _in_turns(self.workspace, options, CoordinateDescent(self.workspace), admm, newton)

    def certify(self, best: Estimate, goal: float) -> Certificate:
        """Rounding the intercept can leave a heavy row just short of its margin, at a great cost.
        If that cost exceeds half of the goal, the model times 1 + goal/4 is tried as well."""
        certificate = super().certify(best, goal)
        if certificate.objective - best.objective <= goal / 2 * best.objective:
            return certificate
        longer = {name: best.arrays[name] * (1 + goal / 4) for name in ("coef", "_level")}
        other = super().certify(replace(best, arrays=best.arrays | longer), goal)
        return min(certificate, other, key=lambda one: one.objective)


class OneAgainstRest(Stack):
    members: Sequence[LinearSvmInstance]

    def memory(self, options: Options) -> int:
        first = self.members[0]
        entries = len(self.members) * first.admm_size
        return first.memory(options) + _BYTES_PER_ROW_AND_CLASS * entries

    def plan(self, options: Options, warm: Arrays) -> Plan:
        workspaces = [member.workspace for member in self.members]
        splittings = [member.splitting(options) for member in self.members]
        stacked = self.stacked(splittings, options)
        admm = Admm.of(stacked, options, warm, self.warn)

        def iterate_of(index: int) -> State | None:
            return None if admm.iterate is None else stacked.member_state(admm.iterate, index)

        descents = [CoordinateDescent(workspace) for workspace in workspaces]
        newtons = [
            AugmentedLagrangian(workspace, splittings[index], partial(iterate_of, index))
            for index, workspace in enumerate(workspaces)
        ]
        descent = self.together(descents, options, warm)
        newton = self.together(newtons, options, warm)
        return _in_turns(workspaces[0], options, descent, admm, newton)

    def merged(self, each: list[Arrays]) -> Arrays:
        return along_last_axis(each, "coef", "intercept", "_alpha")


def _in_turns(
    workspace: LinearSvmWorkspace,
    options: Options,
    descent: Algorithm,
    admm: Admm,
    newton: Algorithm,
) -> Plan:
    def between(iterations: int) -> list[Stage]:
        return [Stage(newton, SETTINGS.newton_steps_per_iteration * iterations)]

    first = [Stage(descent)] if options.leads and _descent_is_quick(workspace) else []
    return admm.in_turns(first, between, SETTINGS.first_turn)


def _descent_is_quick(workspace: LinearSvmWorkspace) -> bool:
    rows, width = workspace.design.shape
    is_tall = width <= min(rows / SETTINGS.tall, LARGEST_SPARSE_GRAM)
    is_hard = typical(workspace.costs) * workspace.squares.sum() > SETTINGS.hard_margin * rows
    return workspace.design.held and not (is_tall and is_hard)
