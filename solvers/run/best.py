"""The best answer and the best bound seen so far, and the gap between them."""

from dataclasses import dataclass, field, replace
from math import inf, isfinite

from solvers.run.certificate import Estimate
from solvers.types import ROUNDINGS, TINY, Arrays

EXACT_GAP = 1e-11
"""A gap that more steps need not improve, as it is near the rounding error of a long sum."""
_CONTRADICTION = 1e-7
"""A bound that exceeds an objective by this share of it was spoilt by rounding. It is a tenth of
the default tolerance."""
_INFORMATIVE_ERROR = 0.1
"""A larger error says nothing of an answer: x = 0 has one of about 1, and a point near the optimum
can have 100. Of two such answers, the later is kept."""


@dataclass
class Best:
    """The best answer and the best bound may come from different steps, or different algorithms."""

    floor: float = 0.0
    """An objective smaller than this counts as zero in the relative gap."""
    origin: float = 0.0
    """A constant in the objective. The gap is relative to the rest, where that is the smaller."""
    candidate: Estimate | None = None
    bound: float = -inf
    witness: Arrays = field(default_factory=dict)
    """The dual point that gave `bound`."""
    certified_bound: float = -inf
    """The best bound among the certificates that were attached to estimates."""
    by: str | None = None
    """The algorithm that made `candidate`."""
    warm: Arrays = field(default_factory=dict)

    @property
    def start(self) -> Arrays:
        """The best answer's arrays, or else a warm start's, or else none."""
        return self.candidate.arrays if self.candidate else self.warm

    @property
    def gap(self) -> float:
        return inf if self.candidate is None else self._gap_of(self.candidate)

    def gap_with(self, new: Estimate) -> float:
        """What the gap would be if this estimate were offered."""
        trial = Best(self.floor, self.origin, self.candidate, self.bound, self.witness)
        trial.offer(new)
        return trial.gap

    def settled(self, tolerance: float) -> bool:
        return bool(self.candidate and self.candidate.verdict) or self.gap <= tolerance

    def claim(self) -> Estimate:
        """The best answer, with the best bound and the evidence for that."""
        assert self.candidate is not None
        certificate = self.candidate.certificate
        if certificate and certificate.bound < self.certified_bound:
            certificate = replace(certificate, bound=self.certified_bound)
        return replace(self.candidate, bound=self.bound, witness=self.witness, attached=certificate)

    def offer(self, new: Estimate, by: str | None = None) -> None:
        if not (isfinite(new.objective) or new.verdict or new.residuals_only):
            return
        self.raise_bound(new)
        if self._is_better(new):
            self.candidate = new
            self.by = by
        size = abs(new.objective) + self.floor
        if new.error is None and self.bound > new.objective + _CONTRADICTION * size:
            self.bound = self.certified_bound = -inf

    def raise_bound(self, source: Estimate) -> None:
        if self.bound < source.bound < inf or not self.witness:
            self.bound = max(self.bound, source.bound)
            self.witness = source.witness
        if source.attached and self.certified_bound < source.attached.bound < inf:
            self.certified_bound = source.attached.bound

    def _is_better(self, new: Estimate) -> bool:
        old = self.candidate
        if old is None or new.verdict is not None:
            return True
        if old.verdict is not None:
            return False
        if new.error is None and old.error is None:
            # Near the optimum, objectives differ by rounding alone, and the bound tells more.
            slack = ROUNDINGS * abs(old.objective) if new.bound > old.bound else 0.0
            return new.objective <= old.objective + slack
        return self._rank(new) <= self._rank(old)

    def _rank(self, candidate: Estimate) -> float:
        gap = self._gap_of(candidate)
        return min(gap, _INFORMATIVE_ERROR) if gap < inf else gap

    def _gap_of(self, candidate: Estimate) -> float:
        if candidate.error is not None:
            return candidate.error if isfinite(candidate.error) else inf
        excess = max(candidate.objective - self.bound, 0.0)
        size = min(abs(candidate.objective), abs(candidate.objective - self.origin))
        return excess / max(size, self.floor, TINY)
