"""What every linear model's instance does: it places its rows, and has its answers certified."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from solvers.inputs.examples import ALL
from solvers.inputs.source import Source
from solvers.linalg.ridge import LARGEST_SPARSE_GRAM
from solvers.problems.learning.certificate import diagnosis
from solvers.problems.learning.certificate.duality_gap import Point, Proof
from solvers.problems.learning.model.distributed import RowBlock, SpreadFeatures, runs_of_rows
from solvers.problems.learning.model.features import Features, HeldFeatures
from solvers.problems.learning.model.linear import LinearModel, R_co
from solvers.problems.learning.model.penalties import Regulariser
from solvers.problems.learning.workspace.base import Workspace
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.run.task import Instance
from solvers.types import NOTHING

W = TypeVar("W", bound=Workspace[Regulariser])

FIRST_TURN = 10
"""ADMM's iterations before another algorithm is first tried. An algorithm that goes before ADMM
may spend the effort that it would have after so many."""

# For the estimate of memory. These are upper counts, which `benchmarks.resources` compares with
# what a job takes.
_COPIES_OF_THE_DATA = 3
_COPIES_OF_A_BLOCK = 2
_GRAM_MATRICES = 4
_ADMM_VECTORS = 40
"""The iterate, the rule's memory and Anderson's."""
_OTHER_VECTORS = 10


class Placement(NamedTuple):
    """Where the rows are kept."""

    source: Source
    blocks: int | None
    distributed: bool


class LinearInstance(Instance, Generic[R_co, W]):
    workspace: W
    """It exists once the instance has been prepared."""

    def __init__(self, model: LinearModel[R_co], placement: Placement) -> None:
        super().__init__()
        self.model = model
        self.placement = placement
        examples = model.examples
        self.runs = runs_of_rows(examples, placement.blocks)
        self._row_blocks: Sequence[RowBlock] = ()
        if placement.distributed:
            self.parts = self._row_blocks = [RowBlock(examples, rows) for rows in self.runs]
        self.warnings += examples.warnings
        self.details = examples.details | {"features": examples.width}

    @property
    @abstractmethod
    def admm_size(self) -> int:
        """The length of the vectors of its splitting."""

    @abstractmethod
    def make_workspace(self, options: Options) -> W: ...

    def memory(self, options: Options) -> int:
        examples = self.model.examples
        side = min(examples.count, examples.width)
        copies: float = _COPIES_OF_THE_DATA
        if self.placement.distributed:
            side = min(examples.width, LARGEST_SPARSE_GRAM)
            copies = _COPIES_OF_A_BLOCK / len(self.runs)
        elif examples.nonzeros is not None:
            side = min(side, LARGEST_SPARSE_GRAM)
        floats = _GRAM_MATRICES * side**2 + _ADMM_VECTORS * self.admm_size
        floats += _OTHER_VECTORS * (examples.y.size + examples.width)
        return int(copies * examples.nbytes) + 8 * floats

    def features(self) -> Features:
        return self.remembered("features", self._placed_features)

    def _placed_features(self) -> Features:
        examples = self.model.examples
        if not self.placement.distributed:
            return HeldFeatures(examples.take(ALL))
        blocks = self.placement.source.distribute(self._row_blocks)
        blocks.configure([NOTHING] * len(self._row_blocks))
        return SpreadFeatures(blocks, [block.count for block in self._row_blocks], examples.width)

    def prepare(self, options: Options) -> None:
        self.workspace = self.make_workspace(options)
        self.objective_floor = self.workspace.objective_floor
        self._certifier = self.workspace.certifier()
        noisy = self.workspace.standardisation.noisy
        if noisy.size:
            self.warn(f"{self.model.named(noisy)}: constant up to rounding, so left at zero.")

    def certify(self, best: Estimate, goal: float) -> Certificate:
        return self._certifier.certify(best, goal, self.diagnose)

    def diagnose(self, point: Point, proof: Proof | None) -> list[str]:
        """The warnings that go with a certified answer."""
        return diagnosis.of_undetermined_features(proof)

    @property
    def coef_shape(self) -> tuple[int, ...]:
        """It has a column for each target or class, if there are several."""
        examples, outputs = self.model.examples, self.model.loss.outputs
        return (examples.width, outputs) if outputs > 1 else (examples.width, *examples.y.shape[1:])

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"coef": self.coef_shape}
