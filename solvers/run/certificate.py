"""What is known to be true of an answer, and what an algorithm only estimates.

An algorithm makes estimates. They choose the best answer and say when it is worth checking, and
nothing else rests on them. A certificate is worked out from an answer's arrays, on the data as the
user stated it, and it alone decides a status.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Literal, NamedTuple

from solvers.types import Arrays

Kind = Literal["duality_gap", "optimality_conditions", "residuals"]


class Verdict(NamedTuple):
    """That a program has no solution, and the message that says why."""

    status: Literal["infeasible", "unbounded"]
    message: str


@dataclass(frozen=True)
class Certificate:
    """An answer with its true figures. Only a problem's own certificate code makes one.

    It has one of three kinds of evidence: a `bound`, an `error` or a `verdict`. Or it has none,
    and says so by `residuals_only`.
    """

    arrays: Arrays
    """The solution, and whatever else a warm start or a prediction needs."""
    objective: float
    bound: float = -inf
    """The objective of a feasible dual point, less rounding error. The optimum is no lower."""
    error: float | None = None
    """The relative error in the optimality conditions, where no such point is to be had."""
    verdict: Verdict | None = None
    """Set when `arrays` prove that there is no solution."""
    violation: float | None = None
    warnings: Sequence[str] = ()
    residuals_only: bool = False
    """Only ADMM's residuals speak for the answer. Its `error` is infinite, so that it never settles
    a run and a later answer always replaces it. Its objective need not be finite."""

    @property
    def kind(self) -> "Kind | None":
        """What a result calls it. An infeasible or unbounded problem has a proof instead."""
        if self.verdict is not None:
            return None
        if self.residuals_only:
            return "residuals"
        return "duality_gap" if self.error is None else "optimality_conditions"


@dataclass(frozen=True)
class Estimate:
    """A candidate answer, with figures that may rest on centred, scaled or factored data."""

    arrays: Arrays
    objective: float
    bound: float = -inf
    error: float | None = None
    witness: Arrays = field(default_factory=dict)
    """The dual point that gave `bound`, from which the certificate proves a bound of its own."""
    attached: Certificate | None = None
    """See `of`."""

    @classmethod
    def of(cls, certificate: Certificate) -> "Estimate":
        """For a problem that has no cheaper way to estimate than to certify.

        The certificate stays attached, so that it need not be worked out twice. Changing the
        estimate's figures afterwards does not change it. Its arrays must not be changed in place.
        """
        return cls(
            certificate.arrays,
            certificate.objective,
            certificate.bound,
            certificate.error,
            attached=certificate,
        )

    @property
    def certificate(self) -> Certificate | None:
        """The attached certificate, unless the arrays have since been replaced."""
        if self.attached is None or self.attached.arrays is not self.arrays:
            return None
        return self.attached

    @property
    def residuals_only(self) -> bool:
        return self.attached is not None and self.attached.residuals_only

    @property
    def verdict(self) -> Verdict | None:
        certificate = self.certificate
        return certificate.verdict if certificate else None
