"""What a problem builds from its data, and what the driver needs from that."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from solvers.errors import InvalidInput
from solvers.inputs.blocks import Block
from solvers.run.algorithm import Plan
from solvers.run.certificate import Certificate, Estimate
from solvers.run.options import Options
from solvers.run.trace import Log
from solvers.types import Arrays, Json

T = TypeVar("T")

Memo = dict[str, tuple[Hashable, Any]]
"""Set-up that instances on the same data, with other weights or targets, may share."""


def remembered(memo: Memo, name: str, make: Callable[[], T], key: Hashable = None) -> T:
    """What was last made under this name, unless that had another key."""
    if name not in memo or memo[name][0] != key:
        memo.pop(name, None)  # This frees the old one's memory for the new.
        memo[name] = key, make()
    found: T = memo[name][1]
    return found


class Task(ABC):
    """What a problem builds. Constructing one only validates."""

    parts: Sequence[Block] = ()
    """The blocks of rows that other workers can hold."""
    has_gap = True
    """Without one, ADMM's residuals are all that can end a run."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.details: Json = {}

    @abstractmethod
    def memory(self, options: Options) -> int:
        """About how many bytes solving takes, the data included."""

    @abstractmethod
    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that a warm start needs."""

    def resolved(self, options: Options) -> Options:
        """The options with the stopping test that this task needs. Others are refused."""
        if self.has_gap:
            return options
        if options.stop == "gap":
            raise InvalidInput(
                "solver.stop",
                "this problem is known only by its two subproblems, so it has no gap; "
                "leave stop out",
            )
        return options.model_copy(update={"stop": "residual", "precondition": False})

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


class Instance(Task):
    """A task for one run. `prepare` does the costly set-up that its algorithms share."""

    objective_floor: float = 0.0
    """An objective smaller than this counts as zero in the relative gap."""
    objective_origin: float = 0.0
    """A constant in the objective. The gap is relative to the rest, where that is the smaller."""
    has_known_size = True
    """Whether `memory` covers all the data that a step works on, so that it shows what BLAS's
    threads are worth."""

    def __init__(self) -> None:
        super().__init__()
        self.memo: Memo = {}
        self.state: Arrays = {}
        """What a checkpoint must keep of how the plan was made."""
        self.is_interrupted: Callable[[], bool] = lambda: False
        """Whether the run is cancelled or out of time. The driver sets it before `prepare`, and
        asks after each step. Only work that can far outlast a step needs to ask as well."""

    def remembered(self, name: str, make: Callable[[], T], key: Hashable = None) -> T:
        return remembered(self.memo, name, make, key)

    @abstractmethod
    def prepare(self, options: Options) -> None: ...

    @abstractmethod
    def plan(self, options: Options, warm: Arrays) -> Plan:
        """`warm` is an earlier result's arrays, or empty."""

    @abstractmethod
    def certify(self, best: Estimate, goal: float) -> Certificate:
        """The arrays to return, with their figures on the data as stated, rounding error included.

        It may use the estimate's arrays, its witness and an attached certificate, and must never
        let the estimate's own figures lower the gap. It need not work for a gap below `goal`.
        """

    def explain(self, proof: Certificate, options: Options, log: Log) -> Certificate:
        """The plainest proof of the same verdict. `log` shows the work that this one took."""
        return proof

    def finish(self, best: Certificate) -> Certificate:
        """Adds to a certified answer what predictions and downloads need."""
        return best

    def hint(self) -> str:
        """What may have kept a run from converging, as a sentence to add to its message."""
        return ""

    def restore(self, state: Arrays) -> None:
        """Takes a checkpoint's `state`, before the plan is made."""
        self.state = state

    def recall(self, saved: Estimate) -> Estimate:
        """A checkpoint's best answer, which has only its arrays and its objective."""
        return saved


class Choice(Task):
    """A task that depends on the method, or on work too costly to do at submission.
    `usual` stands in for it until then."""

    def __init__(self, usual: Task) -> None:
        super().__init__()
        self._usual = usual
        self.is_cancelled: Callable[[], bool] = lambda: False
        self.report_trials: Callable[[int], object] = lambda count: None
        """The driver sets both before `instance`. A long search asks the first, and tells the
        second how many trials it has made."""

    @abstractmethod
    def instance(self, options: Options) -> Task: ...

    def memory(self, options: Options) -> int:
        return self._usual.memory(options)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return self._usual.warm_shapes()
