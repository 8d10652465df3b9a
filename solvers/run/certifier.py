"""When to ask the judge.

Algorithms estimate their gaps from the data as they see it: centred, scaled, factored. The
estimates choose the best answer and say when it may be done. Only the problem's judge can say that
it is.
"""

from dataclasses import replace
from math import inf

from solvers.run.best import Best, Candidate
from solvers.run.task import Instance
from solvers.types import TINY, Status


class Certifier:
    def __init__(self, problem: Instance, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        scale = problem.objective_floor, problem.objective_origin
        self.estimated, self.judged = Best(*scale), Best(*scale)
        self.rejections = 0
        self._last_judged: Candidate | None = None
        self._not_before, self._last_objective = 0, inf

    @property
    def settled(self) -> bool:
        return self.judged.settled(self._tolerance)

    @property
    def is_new(self) -> bool:
        """Whether the judge has yet to see the best answer."""
        return self.estimated.candidate is not self._last_judged

    def status(self, gap_decides: bool) -> Status | None:
        """What the judge has ruled, if that ends the run."""
        answer = self.judged.candidate
        if answer is not None and answer.verdict is not None:
            return answer.verdict[0]
        return "converged" if gap_decides and self.settled else None

    @property
    def standing(self) -> Best:
        """For the trace: the estimate, unless it claims more than the judge has granted."""
        claimed = self.estimated.settled(self._tolerance)
        return (
            self.judged if self.judged.candidate and (claimed or self.settled) else self.estimated
        )

    def offer(self, candidate: Candidate, by: str | None) -> None:
        self.estimated.offer(candidate, by)

    def consider(self, anyway: bool, steps: int) -> None:
        """Asks the judge if the estimates meet the tolerance. Once it has rejected an answer, an
        algorithm of many cheap `steps` may ask only each time that they have grown by half."""
        waiting = 0 < steps < self._not_before
        promising = self.estimated.settled(self._tolerance) and not waiting
        if self.estimated.candidate and (anyway or promising):
            self._judge()
        if self.rejections and steps >= self._not_before:
            self._not_before = steps + steps // 2

    def borrow(self, other: Candidate, anyway: bool) -> float:
        """Takes only its bound, and returns its own gap."""
        if other.bound > self.estimated.bound and not self.settled:
            self._last_judged = None
        self.estimated.raise_bound(other)
        if anyway:  # its bound may be far better than its estimate
            self.estimated.witness = other.witness
        self.consider(anyway, 0)
        return (other.objective - other.bound) / max(abs(other.objective), TINY)

    def has_stalled(self) -> bool:
        """An answer that no longer improves may be done, with only its estimate falling short."""
        answer, before = self.estimated.candidate, self._last_objective
        if answer is None or answer.error is not None:
            return False
        self._last_objective = answer.objective
        return before - answer.objective <= self._tolerance * abs(answer.objective)

    def _judge(self) -> None:
        """If it rejects the best answer, its figures replace the estimates."""
        best = self.estimated
        if self.is_new or not self.settled:
            ruling = self._problem.judge(best.claim(), self._tolerance)
            self.judged.offer(ruling, best.by)
            if not self.settled and best.candidate is not None:
                best.candidate = replace(
                    best.candidate, objective=ruling.objective, error=ruling.error
                )
                best.bound, self.rejections = self.judged.bound, self.rejections + 1
            self._last_judged = best.candidate

    def outcome(self) -> Best:
        """The judged answer as of now. Asking leaves the run's course alone."""
        best = self.estimated
        if best.candidate is None or not self.is_new:
            return self.judged
        outcome, goal = replace(self.judged), max(self._tolerance, min(2 * best.gap, 0.999))
        outcome.offer(self._problem.judge(best.claim(), goal), best.by)
        return outcome

    def conclude(self) -> Best:
        self.judged, self._last_judged = self.outcome(), self.estimated.candidate
        return self.judged
