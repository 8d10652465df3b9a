"""The plan of a logistic regression for two classes: Newton's method, and consensus ADMM."""

from collections.abc import Sequence
from dataclasses import dataclass

from solvers.algorithms.admm.algorithm import Admm
from solvers.inputs.blocks import Blocks, LocalBlocks
from solvers.problems.learning.algorithms.consensus_admm import ConsensusSplitting
from solvers.problems.learning.algorithms.newton.steps import Newton
from solvers.problems.learning.certificate import diagnosis
from solvers.problems.learning.certificate.duality_gap import Point, Proof
from solvers.problems.learning.model.distributed import SpreadFeatures
from solvers.problems.learning.model.features import Features
from solvers.problems.learning.model.linear import LinearModel
from solvers.problems.learning.model.penalties import Penalty
from solvers.problems.learning.plan.linear import FIRST_TURN, LinearInstance, Placement
from solvers.problems.learning.workspace.consensus import ConsensusWorkspace
from solvers.problems.learning.workspace.logistic_block import LARGEST_HESSIAN, LogisticBlock
from solvers.run.algorithm import Plan, Stage
from solvers.run.options import Options
from solvers.types import Arrays


@dataclass(frozen=True)
class Settings:
    """All are empirical. `benchmarks.suite` and `benchmarks.distributed` show their effect."""

    # The share to which a block's gradient falls in each u-step.
    local_accuracy: float = 0.1
    distributed_accuracy: float = 0.02
    """Over a network, a better u-step is cheaper than the rounds of messages that it saves."""
    exact_accuracy: float = 1e-8
    """For the paper's methods, whose subproblems are meant to be solved exactly."""

    leading_newton_steps: int = 100
    later_newton_steps: int = 40
    """A later turn has this many steps, and one more for every two of ADMM's iterations so far."""
    short_turn: int = 3
    short_turn_from_bytes: int = 10**6
    """On more data an iteration is costly, so ADMM's first turn is the short one."""


SETTINGS = Settings()

# For the estimate of memory.
_BYTES_PER_HESSIAN_ENTRY = 24
"""A block holds its Hessian, that matrix's factor and a temporary copy."""
_MOST_HESSIANS_PER_DATA = 12
"""A block whose Hessian would outgrow its data keeps only the diagonal."""
_BYTES_PER_ADMM_ENTRY = 320
"""This is for 40 vectors."""


class LogisticInstance(LinearInstance[Penalty, ConsensusWorkspace]):
    parts: Sequence[LogisticBlock]

    def __init__(self, model: LinearModel[Penalty], placement: Placement) -> None:
        super().__init__(model, placement)
        self.parts = [LogisticBlock(model.examples, rows, model.intercept) for rows in self.runs]

    @property
    def admm_size(self) -> int:
        width = self.model.examples.width
        return len(self.parts) * (width + 1 if self.model.intercept else width)

    def memory(self, options: Options) -> int:
        examples, count = self.model.examples, len(self.parts)
        hessian = _BYTES_PER_HESSIAN_ENTRY * min(examples.width, LARGEST_HESSIAN) ** 2
        if self.placement.distributed:
            return 2 * examples.nbytes // count + hessian + _BYTES_PER_ADMM_ENTRY * self.admm_size
        hessians = min(count * hessian, _MOST_HESSIANS_PER_DATA * examples.nbytes)
        return super().memory(options) + hessians

    def make_workspace(self, options: Options) -> ConsensusWorkspace:
        parts, distributed = self.parts, self.placement.distributed
        blocks: Blocks
        blocks = self.placement.source.distribute(parts) if distributed else LocalBlocks(parts)
        features: Features
        if distributed or len(parts) > 1:
            sizes = [part.count for part in parts]
            features = SpreadFeatures(blocks, sizes, self.model.examples.width)
        else:
            features = parts[0].stated

        if not options.automatic:
            accuracy = SETTINGS.exact_accuracy
        else:
            accuracy = SETTINGS.distributed_accuracy if distributed else SETTINGS.local_accuracy
        return ConsensusWorkspace(
            self.model,
            features,
            parts,
            blocks,
            equilibrate=options.preconditions,
            accuracy=accuracy,
        )

    def plan(self, options: Options, warm: Arrays) -> Plan:
        workspace, distributed = self.workspace, self.placement.distributed
        admm = Admm.of(ConsensusSplitting(workspace, distributed), options, warm, self.warn)
        if distributed:  # Newton's method would send a Hessian over the network at every step.
            return admm.in_turns()

        def between(iterations: int) -> list[Stage]:
            newton = Newton(workspace, max(iterations, FIRST_TURN))
            return [Stage(newton, SETTINGS.later_newton_steps + iterations // 2)]

        first = [Stage(Newton(workspace, FIRST_TURN), SETTINGS.leading_newton_steps)]
        is_large = self.model.examples.nbytes > SETTINGS.short_turn_from_bytes
        turn = SETTINGS.short_turn if is_large else FIRST_TURN
        return admm.in_turns(first if options.leads else [], between, turn)

    def diagnose(self, point: Point, proof: Proof | None) -> list[str]:
        if point.objective + self.model.loss.least < self.objective_floor:
            return [diagnosis.SEPARABLE]
        separating = diagnosis.of_separating_features(self.model, self.workspace.features, proof)
        return separating or super().diagnose(point, proof)
