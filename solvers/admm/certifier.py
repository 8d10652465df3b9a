"""When to estimate the gap, when to polish, and when to ask the judge.

A problem's estimates come from the data as the loop sees it: centred, scaled, factored. They
choose the best answer and say when it may be done. Only its judge can say that it is.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from solvers.admm.best import Best
from solvers.admm.options import Options
from solvers.admm.splitting import Candidate, Splitting, State
from solvers.types import Status

_EXACT = 1e-11
"""A gap that polishing need not improve."""
_STRICT, _SMALL_BYTES, _SPARE_STEPS = 1e-6, 3 * 10**7, 3
"""A gap of 1e-6 leaves coefficients off by 1e-3, so a small problem gets a few more steps, unless
the tolerance was loosened."""
_APPEALS = 3
"""Answers of one round of polishing that the judge may turn down."""


class Certifier:
    def __init__(self, problem: Splitting, options: Options, stopping: Callable[[], bool]) -> None:
        self._problem, self._options, self._stopping = problem, options, stopping
        self._tolerance = options.tolerance
        self.estimated, self.judged = Best(problem.objective_floor), Best(problem.objective_floor)
        self.next_check, self.next_polish = 1, problem.first_polish
        self.polish_steps = 0
        self.unpolished_gap: float | None = None
        """What ADMM alone had reached, if the latest check went on to polish."""
        self._heard: Candidate | None = None
        self._next_hearing, self._last_objective = 0, inf

    def is_due(self, iteration: int) -> bool:
        return iteration >= min(self.next_check, self.next_polish)

    @property
    def settled(self) -> bool:
        return self.judged.settled(self._tolerance)

    def status(self, stop_on_gap: bool) -> Status | None:
        """What the judge has ruled, if that ends the run."""
        answer = self.judged.candidate
        if answer is not None and answer.verdict is not None:
            return answer.verdict[0]
        return "converged" if stop_on_gap and self.settled else None

    @property
    def standing(self) -> Best:
        """For the trace: the estimate, unless it claims more than the judge has granted."""
        claimed = self.estimated.settled(self._tolerance)
        return (
            self.judged if self.judged.candidate and (claimed or self.settled) else self.estimated
        )

    def check(self, state: State, stop_on_gap: bool, residuals_met: bool) -> None:
        problem, options, k = self._problem, self._options, state.iteration
        candidate = problem.estimate(state)
        self.estimated.offer(candidate)
        polish_is_due = self._schedule(k, stop_on_gap)
        promising = self.estimated.settled(self._tolerance)
        ending = residuals_met or (stop_on_gap and promising and k >= self._next_hearing)
        before, steps = self.estimated.gap, self.polish_steps
        # A method that does not polish still borrows the bound, which leaves its answer alone.
        borrows = options.polish is None and candidate.error is None
        if options.polishes and (polish_is_due or ending):
            self._polish(state, own=True)
        elif borrows and (ending or (polish_is_due and stop_on_gap)):
            self._polish(state, own=False)
        if polish_is_due:
            self.next_polish = max(2 * k, problem.first_polish)
        self.unpolished_gap = before if self.polish_steps > steps else None
        promising = self.estimated.settled(self._tolerance) and k >= self._next_hearing
        if promising or (polish_is_due and stop_on_gap and self._has_stalled()):
            self._hear()
        if self._heard is not None and not self.settled and k >= self._next_hearing:
            self._next_hearing = k + k // 2

    def _schedule(self, k: int, stop_on_gap: bool) -> bool:
        """Plans the next check. Returns whether this one should polish."""
        near = stop_on_gap and self.estimated.gap < 3 * self._tolerance
        usual = self._problem.check_every // 2 if near else self._problem.check_every
        self.next_check = k + max(usual, 1, k // (20 if stop_on_gap else 4))
        return k >= self.next_polish

    def _has_stalled(self) -> bool:
        """An answer that no longer improves may be done, with only its estimate falling short."""
        answer, before = self.estimated.candidate, self._last_objective
        if answer is None or answer.error is not None:
            return False
        self._last_objective = answer.objective
        return before - answer.objective <= self._tolerance * abs(answer.objective)

    def _polish(self, state: State, own: bool) -> None:
        """Takes the polished answers as its `own`, or else only their bounds."""
        problem, best = self._problem, self.estimated
        exacting = own and problem.exacting and self._tolerance <= _STRICT
        spare = _SPARE_STEPS if exacting and problem.memory(self._options) < _SMALL_BYTES else 0
        steps, appeals = problem.polish(state, max(state.iteration, problem.first_polish)), 0
        while not self._stopping():
            promising = best.settled(self._tolerance)
            if promising and not (spare and _EXACT < best.gap < inf):
                appeals += 1
                if self._hear() or appeals > _APPEALS:
                    return
            try:
                polished = next(steps)
            except StopIteration:
                return
            if own:
                self.polish_steps += 1
            if polished is None:
                continue
            if promising and spare:
                spare -= 1
            if own:
                best.offer(polished)
                continue
            best.raise_bound(polished)
            if polished.objective - polished.bound <= _EXACT * abs(polished.objective):
                return

    def _hear(self) -> bool:
        """Puts the best answer to the judge, whose figures then replace the estimates."""
        best = self.estimated
        if not self.settled or best.candidate is not self._heard:
            ruling = self._problem.judge(best.claim(), self._tolerance)
            self.judged.offer(ruling)
            if not self.settled and best.candidate is not None:
                best.candidate = replace(best.candidate, objective=ruling.objective)
                best.bound = self.judged.bound
            self._heard = best.candidate
        return self.settled

    def outcome(self) -> Best:
        """The judged answer as of now. Asking leaves the run's course alone."""
        best = self.estimated
        if best.candidate is None or best.candidate is self._heard:
            return self.judged
        outcome, goal = replace(self.judged), max(self._tolerance, min(2 * best.gap, 0.999))
        outcome.offer(self._problem.judge(best.claim(), goal))
        return outcome

    def conclude(self) -> Best:
        self.judged, self._heard = self.outcome(), self.estimated.candidate
        return self.judged
