"""The best answer and the best bound seen so far, and the gap between them."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite

from solvers.admm.splitting import Candidate
from solvers.types import ROUNDINGS, TINY, Arrays

_CONTRADICTION = 1e-7
"""A bound that exceeds an objective by this share of it was spoilt by rounding."""


@dataclass
class Best:
    floor: float = 0.0
    candidate: Candidate | None = None
    bound: float = -inf
    witness: Arrays = field(default_factory=dict)
    """What gave `bound`."""

    @property
    def gap(self) -> float:
        return inf if self.candidate is None else self._gap(self.candidate)

    def settled(self, tolerance: float) -> bool:
        return bool(self.candidate and self.candidate.verdict) or self.gap <= tolerance

    def claim(self) -> Candidate:
        """The best answer, with the best bound and its witness."""
        assert self.candidate is not None
        return replace(self.candidate, bound=self.bound, witness=self.witness)

    def offer(self, new: Candidate) -> None:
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
        elif old.verdict is None and self._gap(new) <= self._gap(old):
            self.candidate = new
        size = abs(new.objective) + self.floor
        if new.error is None and self.bound > new.objective + _CONTRADICTION * size:
            self.bound = -inf

    def raise_bound(self, source: Candidate) -> None:
        if self.bound < source.bound < inf or not self.witness:
            self.bound, self.witness = max(self.bound, source.bound), source.witness

    def _gap(self, candidate: Candidate) -> float:
        if candidate.error is not None:
            return candidate.error if isfinite(candidate.error) else inf
        excess = max(candidate.objective - self.bound, 0.0)
        return excess / max(abs(candidate.objective), self.floor, TINY)
