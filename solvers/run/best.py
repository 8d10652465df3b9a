"""The best answer and the best bound seen so far, and the gap between them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf, isfinite

from solvers.types import ROUNDINGS, TINY, Arrays, Status

_CONTRADICTION = 1e-7
"""A bound that exceeds an objective by this share of it was spoilt by rounding."""
_TELLING = 0.1
"""A larger error says nothing of an answer: x = 0 has one of about 1, and a point near the optimum
can have 100. Of two such answers, the later is kept."""


@dataclass(frozen=True)
class Candidate:
    """A possible answer, with the evidence for it."""

    arrays: Arrays
    """The solution, and whatever else a warm start or a prediction needs."""
    objective: float
    bound: float = -inf
    """Not above the optimum: proven if it comes from the judge, and otherwise estimated."""
    error: float | None = None
    """The relative error in the optimality conditions, where there is no bound to be had."""
    verdict: tuple[Status, str] | None = None
    """Set when `arrays` prove that there is no solution."""
    witness: Arrays = field(default_factory=dict)
    """The point that gave `bound`, from which the judge proves its own."""
    violation: float | None = None
    warnings: Sequence[str] = ()


@dataclass
class Best:
    floor: float = 0.0
    origin: float = 0.0
    candidate: Candidate | None = None
    bound: float = -inf
    witness: Arrays = field(default_factory=dict)
    """What gave `bound`."""
    by: str | None = None
    """The algorithm that made `candidate`."""
    warm: Arrays = field(default_factory=dict)

    @property
    def start(self) -> Arrays:
        """The best answer's arrays, or else a warm start's, or else none."""
        return self.candidate.arrays if self.candidate else self.warm

    def gap_with(self, new: Candidate) -> float:
        trial = Best(self.floor, self.origin, self.candidate, self.bound, self.witness)
        trial.offer(new)
        return trial.gap

    @property
    def gap(self) -> float:
        return inf if self.candidate is None else self._gap(self.candidate)

    def settled(self, tolerance: float) -> bool:
        return bool(self.candidate and self.candidate.verdict) or self.gap <= tolerance

    def claim(self) -> Candidate:
        """The best answer, with the best bound and its witness."""
        assert self.candidate is not None
        return replace(self.candidate, bound=self.bound, witness=self.witness)

    def offer(self, new: Candidate, by: str | None = None) -> None:
        if new.verdict is None and not isfinite(new.objective):
            return
        self.raise_bound(new)
        old = self.candidate
        if old is None or new.verdict is not None:
            self.candidate = new
        elif new.error is None and old.error is None:
            # Near the optimum, objectives differ by rounding alone, and the bound tells more.
            slack = ROUNDINGS * abs(old.objective) if new.bound > old.bound else 0.0
            self.candidate = new if new.objective <= old.objective + slack else old
        elif old.verdict is None and self._rank(new) <= self._rank(old):
            self.candidate = new
        self.by = by if self.candidate is new else self.by
        size = abs(new.objective) + self.floor
        if new.error is None and self.bound > new.objective + _CONTRADICTION * size:
            self.bound = -inf

    def raise_bound(self, source: Candidate) -> None:
        if self.bound < source.bound < inf or not self.witness:
            self.bound, self.witness = max(self.bound, source.bound), source.witness

    def _rank(self, candidate: Candidate) -> float:
        gap = self._gap(candidate)
        return min(gap, _TELLING) if gap < inf else gap

    def _gap(self, candidate: Candidate) -> float:
        if candidate.error is not None:
            return candidate.error if isfinite(candidate.error) else inf
        excess = max(candidate.objective - self.bound, 0.0)
        size = min(abs(candidate.objective), abs(candidate.objective - self.origin))
        return excess / max(size, self.floor, TINY)
