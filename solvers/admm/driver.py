"""Drives the loop until a stopping test passes, a limit is reached or the caller stops it."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf, isfinite

import numpy as np

from solvers.admm.certifier import Certifier
from solvers.admm.checkpoint import Checkpoint
from solvers.admm.loop import step
from solvers.admm.options import Options
from solvers.admm.result import Result, TraceRow
from solvers.admm.rules import RULES
from solvers.admm.splitting import Splitting, State
from solvers.admm.stopping import ResidualTest
from solvers.admm.warm_start import warm_state
from solvers.linalg.threads import one_thread
from solvers.types import Arrays, Status

_SMALL = 3 * 10**5, 2 * 10**7
"""Bytes between which BLAS would start threads that do not pay."""


class Run:
    def __init__(
        self,
        problem: Splitting,
        options: Options,
        *,
        spent: float = 0.0,
        cancelled: Callable[[], bool] = lambda: False,
    ) -> None:
        """`spent` is the seconds that already count towards the time limit."""
        self._started = time.perf_counter() - spent
        self._problem, self._options, self._cancelled = problem, options, cancelled
        self._small = _SMALL[0] < problem.memory(options) < _SMALL[1]
        with np.errstate(all="ignore"), one_thread(self._small):
            problem.prepare(options)
        self._rule = RULES[options.method](options, problem)
        self._test = ResidualTest(options.tolerance)
        self._certifier = Certifier(problem, options, lambda: bool(self._interruption()))
        self._state = State(
            0, np.zeros(problem.size), np.zeros(problem.size), *self._rule.first_steps()
        )
        self.status: Status | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def iterate(self) -> Iterator[TraceRow]:
        while self.status is None:
            with np.errstate(all="ignore"), one_thread(self._small):
                row = self._advance()
            yield row

    def _advance(self) -> TraceRow:
        certifier, on_residuals = self._certifier, self._options.stops_on == "residual"
        state = step(self._problem, self._state, self._rule.accelerator(self._state))
        relative, vanished = self._test.measure(state)
        vanished = vanished or (state.iteration == certifier.next_check and not state.Bv.any())
        # The paper's relative test cannot pass against a vanishing norm; the gap stands in.
        stop_on_gap = vanished or not on_residuals
        self.status = self._limit(state, not stop_on_gap and relative <= self._options.tolerance)

        checked = self.status != "diverged" and bool(
            self.status or certifier.is_due(state.iteration)
        )
        if checked:
            certifier.check(state, stop_on_gap, self.status == "converged")
            self.status = certifier.status(stop_on_gap) or self.status or self._interruption()
        tau, gamma = (state.tau, state.gamma) if self.status else self._rule.next_steps(state)
        self._state = State(state.iteration, state.Bv, state.lam, tau, gamma)
        return TraceRow.of(state, relative, self.seconds, certifier, checked, bool(self.status))

    def _limit(self, state: State, residuals_met: bool) -> Status | None:
        if not isfinite(state.primal_residual + state.dual_residual):
            return "diverged"
        if residuals_met:
            return "converged"
        if state.iteration >= self._options.iteration_limit:
            return "max_iterations"
        return self._interruption()

    def _interruption(self) -> Status | None:
        if self._cancelled():
            return "cancelled"
        return "time_limit" if self.seconds >= (self._options.time_limit or inf) else None

    def warm_start(self, arrays: Arrays) -> None:
        if state := warm_state(self._problem, self._options, self._state, arrays):
            self._state, self._certifier.next_polish = state, 1

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        """The outcome; before the end, what cancelling now would leave."""
        status = self.status or "cancelled"
        return Result.of(
            status, self._problem, self._options, self._state, self._certifier, trace, self._started
        )

    def checkpoint(self) -> Checkpoint:
        return Checkpoint.of(self._state, self._rule, self._test, self._certifier)

    def resume(self, saved: Checkpoint) -> None:
        if saved.arrays["Bv"].size != self._problem.size:  # an earlier release split it otherwise
            self._state = replace(self._state, iteration=saved.numbers["iteration"])
            return
        self._state = saved.restore(self._rule, self._test, self._certifier)
