"""What the loop needs from a problem: min h(u) + g(v) subject to Au + Bv = b."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from solvers.admm.options import Options
from solvers.inputs.blocks import Block
from solvers.linalg.buffers import Buffers
from solvers.linalg.vectors import norm
from solvers.types import NOTHING, Arrays, Floats, Json, Status

T = TypeVar("T")
_SAMPLED = 37
"""A prime, so that a sample does not follow the columns of an image."""


@dataclass(frozen=True)
class State:
    """An iterate. Its vectors are flat, as long as b, and never changed in place, unless the
    splitting is `in_place`. Then `Au` and `target` are only samples."""

    iteration: int
    Bv: Floats
    lam: Floats
    tau: float
    gamma: float
    Au: Floats = field(default_factory=lambda: NOTHING)
    target: Floats = field(default_factory=lambda: NOTHING)
    """What the u-step pulled Au towards."""
    primal_residual: float = np.inf
    dual_residual: float = np.inf
    primal_scale: float = 0.0
    dual_scale: float = 0.0


Update = tuple[Floats, Floats, tuple[float, float, float, float]]
"""The next Bv and λ, and the next state's last four fields."""


@dataclass(frozen=True)
class Candidate:
    """A possible answer, with the evidence for it."""

    arrays: Arrays
    """The solution, and whatever else a warm start or a prediction needs."""
    objective: float
    bound: float = -np.inf
    """Not above the optimum: proven if it comes from the judge, and otherwise estimated."""
    error: float | None = None
    """The relative error in the optimality conditions, where there is no bound to be had."""
    verdict: tuple[Status, str] | None = None
    """Set when `arrays` prove that there is no solution."""
    witness: Arrays = field(default_factory=dict)
    """The point that gave `bound`, from which the judge proves its own."""
    violation: float | None = None
    warnings: Sequence[str] = ()


class Task(ABC):
    """What a problem builds. Constructing one only validates."""

    parts: Sequence[Block] = ()
    """The blocks of rows that other workers can hold."""

    def __init__(self) -> None:
        self.warnings: list[str] = []
        self.details: Json = {}

    @abstractmethod
    def memory(self, options: Options) -> int:
        """About how many bytes solving takes, the data included."""

    @abstractmethod
    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        """The arrays that a warm start needs."""

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


class Splitting(Task):
    """A task for one run of the loop. `prepare` does the costly set-up."""

    size: int
    """The length of b."""
    b: Floats = NOTHING
    """Empty stands for zero."""
    natural_penalty: float = 1.0
    """A τ₀ that suits the data's scale."""
    natural_relaxation: float = 1.0
    objective_floor: float = 0.0
    """An objective smaller than this counts as zero in the relative gap."""
    check_every: int = 5
    """Iterations between estimates of the gap, from what one costs."""
    first_polish: int = 10
    """The iteration. Polishing may raise it, to put off its next turn."""
    exacting: bool = True
    """Whether a small problem is polished beyond the tolerance."""
    in_place: bool = False
    """For large data: each iterate overwrites the last, and the rule sees only samples of it."""
    anderson_memory: int = 8
    inertia: float = 1.0
    """`auto` ignores changes of τ below this factor, where a change means refactoring."""

    def __init__(self) -> None:
        super().__init__()
        self.buffers = Buffers()
        self.memo: dict[str, tuple[Hashable, Any]] = {}
        """Set-up that splittings of the same rows, with other weights or targets, may share."""

    def remembered(self, name: str, make: Callable[[], T], key: Hashable = None) -> T:
        if name not in self.memo or self.memo[name][0] != key:
            self.memo.pop(name, None)
            self.memo[name] = key, make()
        found: T = self.memo[name][1]
        return found

    @abstractmethod
    def prepare(self, options: Options) -> None: ...

    @abstractmethod
    def solve_u(self, target: Floats, tau: float) -> Floats:
        """Au, for the u that minimises h(u) + τ/2 ‖Au − target‖²."""

    @abstractmethod
    def solve_v(self, target: Floats, tau: float) -> Floats:
        """Bv, for the v that minimises g(v) + τ/2 ‖Bv − target‖²."""

    @abstractmethod
    def estimate(self, state: State) -> Candidate:
        """The latest iterate's answer, with figures that may trust the loop's view of the data."""

    @abstractmethod
    def judge(self, best: Candidate, goal: float) -> Candidate:
        """The arrays to return, with their objective and a bound worked out anew on the data as
        stated, rounding error included. It need not work for a gap below `goal`."""

    @abstractmethod
    def warm(self, arrays: Arrays) -> tuple[Floats, Floats]:
        """Bv and λ from an earlier candidate's arrays."""

    def sample(self, x: Floats) -> Floats:
        """What a rule may keep of one of the loop's vectors."""
        return x[:: _SAMPLED if len(x) < 10**7 else _SAMPLED**2].copy() if self.in_place else x

    def planned_penalty(self, iteration: int) -> float | None:
        """The τ that `auto` should take, for as long as the problem knows best."""
        return None

    def adjoint_norm(self, x: Floats) -> float:
        """‖Aᵀx‖. Here A is ±I."""
        return norm(x)

    def fused_update(self, state: State, Au: Floats) -> Update | None:
        """What `loop.update` gives, in fewer passes over memory, if the problem has such a way."""
        return None

    def polish(self, state: State, effort: int) -> Iterator[Candidate | None]:
        """Refine the iterate on its active set, for about `effort` iterations' worth of work.

        Yields after every step, so that the caller can stop; None where there is nothing new.
        """
        return iter(())

    def finish(self, best: Candidate) -> Candidate:
        """Adds to a judged answer what predictions and downloads need."""
        return best

    def hint(self) -> str:
        """What may have kept a run from converging, as a sentence to add to its message."""
        return ""

    def recall(self, saved: Candidate) -> Candidate:
        """A checkpoint's best answer, which has only its arrays and its objective."""
        return saved


class Choice(Task):
    """A task whose splitting depends on the method. `usual` stands in for it until then."""

    def __init__(self, usual: Splitting) -> None:
        super().__init__()
        self._usual = usual

    @abstractmethod
    def splitting(self, options: Options) -> Splitting: ...

    def memory(self, options: Options) -> int:
        return self._usual.memory(options)

    def warm_shapes(self) -> dict[str, tuple[int, ...]]:
        return self._usual.warm_shapes()
