"""The plan of a linear model whose loss has no specialised one.

A smooth loss gets Newton's method, and a piecewise one the interior-point method. Huber's is both.
The interior-point method takes no group penalty, so a quantile loss with groups has only ADMM.
"""

from solvers.algorithms.admm.algorithm import Admm
from solvers.problems.learning.algorithms.interior import InteriorPoint
from solvers.problems.learning.algorithms.newton.steps import Newton
from solvers.problems.learning.algorithms.unwrapped_admm import UnwrappedSplitting
from solvers.problems.learning.certificate import diagnosis
from solvers.problems.learning.certificate.duality_gap import Point, Proof
from solvers.problems.learning.model.group_penalty import GroupPenalty
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.losses.piecewise import Piecewise
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.plan.linear import FIRST_TURN, LinearInstance, Placement
from solvers.problems.learning.workspace.any_loss import AnyLossWorkspace
from solvers.run.algorithm import Plan, Stage
from solvers.run.options import Options
from solvers.types import Arrays

_NEWTON_STEPS = 15
"""Newton's method takes this many steps in a turn, and one more for every two of ADMM's iterations
so far. The count is empirical."""


class AnyLossInstance(LinearInstance[Penalty, AnyLossWorkspace]):
    def __init__(self, model: LinearModel[Penalty], placement: Placement) -> None:
        super().__init__(model, placement)
        self._best_constant = model.loss.constant()

    @property
    def admm_size(self) -> int:
        examples = self.model.examples
        return (examples.count + examples.width) * self.model.loss.outputs

    def make_workspace(self, options: Options) -> AnyLossWorkspace:
        return AnyLossWorkspace(self.model, self.features(), self.memo, self._best_constant)

    def plan(self, options: Options, warm: Arrays) -> Plan:
        workspace, loss = self.workspace, self.model.loss
        interior = None
        if isinstance(loss, Piecewise) and not isinstance(self.model.penalty, GroupPenalty):
            interior = InteriorPoint(workspace, loss)

        def others(iterations: int) -> Plan:
            if loss.smooth:
                yield Stage(Newton(workspace, iterations), _NEWTON_STEPS + iterations // 2)
            if interior:
                yield Stage(interior)

        splitting = UnwrappedSplitting(workspace, self.memo, exact_ridge=not options.automatic)
        admm = Admm.of(splitting, options, warm, self.warn)
        return admm.in_turns(others(FIRST_TURN) if options.leads else [], others)

    def diagnose(self, point: Point, proof: Proof | None) -> list[str]:
        warnings = diagnosis.of_endless_descent(self.model, point, proof, self.objective_floor)
        warnings = warnings or super().diagnose(point, proof)
        if "chosen" not in self.details:  # A threshold that we chose is not the user's to mend.
            warnings += diagnosis.of_idle_threshold(self.model.loss, point)
        return warnings
