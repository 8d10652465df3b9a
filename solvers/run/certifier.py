"""When to work out a certificate.

A certificate can cost as much as many steps, so it is only asked for when the algorithms' own
estimates say that the run may be done. If it shows that they were wrong, its figures replace them.
"""

from dataclasses import replace
from math import inf

from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.task import Instance
from solvers.run.trace import Standing
from solvers.types import TINY, Status

_LOOSEST_GOAL = 0.999
"""A bound of zero gives a gap of 1 for nothing, so any goal must be below that."""


class Certifier:
    def __init__(self, problem: Instance, tolerance: float) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self.estimated = Best(problem.objective_floor, problem.objective_origin)
        """The best of what the algorithms have offered, by their own figures."""
        self.certified = Best(problem.objective_floor, problem.objective_origin)
        """The best of the certificates, each attached to an estimate with the same figures. The
        status and the result come from this alone."""
        self.rejections = 0
        """How often the estimates have met the tolerance, and their certificate has not."""
        self._lenders_objective = inf
        """The least objective among the estimates whose bounds were borrowed."""
        self._last_certified: Estimate | None = None
        self._next_try = 0
        """The count of cheap steps before which no further certificate is tried."""
        self._last_objective = inf
        self._traced: Standing | None = None
        """The best figures that the trace has shown since the last rejection."""

    @property
    def settled(self) -> bool:
        """Whether a certificate meets the tolerance, or proves that there is no solution."""
        return self.certified.settled(self._tolerance)

    @property
    def has_new_answer(self) -> bool:
        """Whether the best estimate has yet to be certified."""
        return self.estimated.candidate is not self._last_certified

    @property
    def is_outdone(self) -> bool:
        """Whether a lender's own answer beats the best one by so much that no bound can help."""
        if self._lenders_objective == inf:
            return False
        return replace(self.estimated, bound=self._lenders_objective).gap > self._tolerance

    def status(self, gap_decides: bool) -> Status | None:
        """What the certificates show, if that ends the run."""
        answer = self.certified.candidate
        if answer is not None and answer.verdict is not None:
            return answer.verdict.status
        return "converged" if gap_decides and self.settled else None

    def trace_standing(self) -> Standing:
        """The figures for the trace's next row. Only a rejection can make its gap rise.

        They are estimates, unless those claim to meet the tolerance or a certificate does.
        """
        claims_the_end = self.estimated.settled(self._tolerance) or self.settled
        best = self.certified if self.certified.candidate and claims_the_end else self.estimated
        if self._traced is None or best.gap <= self._traced.gap:
            self._traced = Standing.of(best)
        return self._traced

    def offer(self, estimate: Estimate, by: str | None) -> None:
        self.estimated.offer(estimate, by)

    def consider(self, anyway: bool = False, cheap_steps: int = 0) -> None:
        """Certifies the best answer if the estimates meet the tolerance, or else `anyway`.

        After a rejection, an algorithm that has taken many `cheap_steps` must wait until they have
        grown by half. Certificates then take a vanishing share of its time.
        """
        waiting = 0 < cheap_steps < self._next_try
        promising = self.estimated.settled(self._tolerance) and not waiting
        if self.estimated.candidate and (anyway or promising):
            self._certify()
        if self.rejections and cheap_steps >= self._next_try:
            self._next_try = cheap_steps + cheap_steps // 2

    def borrow_bound(self, other: Estimate, final: bool) -> float:
        """Takes an estimate's bound and leaves its answer. Returns that estimate's own gap."""
        if other.bound > self.estimated.bound and not self.settled:
            self._last_certified = None
        self.estimated.raise_bound(other)
        if final:
            # An algorithm's last dual point may prove far more than it was estimated to.
            self.estimated.witness = other.witness
        self.consider(anyway=final)
        self._lenders_objective = min(self._lenders_objective, other.objective)
        return (other.objective - other.bound) / max(abs(other.objective), TINY)

    def objective_has_stalled(self) -> bool:
        """Whether the best objective has gained less than the tolerance since the last call.

        Such an answer may be done, with only the estimate of its bound falling short.
        """
        answer = self.estimated.candidate
        if answer is None or answer.error is not None:
            return False
        gain = self._last_objective - answer.objective
        self._last_objective = answer.objective
        return gain <= self._tolerance * abs(answer.objective)

    def _certify(self) -> None:
        if self.settled and not self.has_new_answer:
            return
        best = self.estimated
        was_promising = best.settled(self._tolerance)
        certificate = self._problem.certify(best.claim(), self._tolerance)
        self.certified.offer(Estimate.of(certificate), best.by)
        if not self.settled and best.candidate is not None:
            if was_promising:
                self.rejections += 1
                self._traced = None
            best.candidate = replace(
                best.candidate, objective=certificate.objective, error=certificate.error
            )
            best.bound = self.certified.bound
        self._last_certified = best.candidate

    def outcome(self) -> Best:
        """The certified answer as of now. Asking leaves the run's course alone."""
        best = self.estimated
        if best.candidate is None or not self.has_new_answer:
            return self.certified
        # There is no use in working for a far smaller gap than the estimates promise.
        goal = max(self._tolerance, min(2 * best.gap, _LOOSEST_GOAL))
        outcome = replace(self.certified)
        outcome.offer(Estimate.of(self._problem.certify(best.claim(), goal)), best.by)
        return outcome

    def conclude(self) -> Best:
        self.certified = self.outcome()
        self._last_certified = self.estimated.candidate
        return self.certified
