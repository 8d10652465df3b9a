"""The best answer and the best bound seen so far, and the gap between them."""

from dataclasses import dataclass
from math import inf, isfinite

from solvers.splitting import Candidate
from solvers.types import TINY


@dataclass
class Best:
    floor: float = 0.0
    candidate: Candidate | None = None
    bound: float = -inf

    @property
    def gap(self) -> float:
        return inf if self.candidate is None else self._gap(self.candidate)

    def offer(self, new: Candidate) -> None:
        if new.verdict is None and not isfinite(new.objective):
            return
        self.raise_bound(new.bound)
        old = self.candidate
        if old is None or new.verdict is not None:
            self.candidate = new
        elif new.error is None and old.error is None:
            self.candidate = new if new.objective <= old.objective else old
        elif self._gap(new) <= self._gap(old):
            self.candidate = new
        if new.error is None and self.bound > new.objective + 1e-7 * (
            abs(new.objective) + self.floor
        ):
            self.bound = -inf  # rounding spoilt it, as this answer shows

    def raise_bound(self, bound: float) -> None:
        if self.bound < bound < inf:
            self.bound = bound

    def _gap(self, candidate: Candidate) -> float:
        if candidate.error is not None:
            return candidate.error if isfinite(candidate.error) else inf
        excess = max(candidate.objective - self.bound, 0.0)
        return excess / max(abs(candidate.objective), self.floor, TINY)
