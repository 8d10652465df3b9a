"""Drives the loop: limits, stopping tests, certificates, polishing and checkpoints."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf, isfinite

import numpy as np

from solvers.best import Best
from solvers.errors import InvalidInput
from solvers.loop import step
from solvers.options import Options
from solvers.result import ADVICE, Result, TraceRow, columns
from solvers.rules import RULES
from solvers.splitting import Candidate, Splitting, State
from solvers.types import TINY, Arrays, Json, Status

VANISHED = 1e-4
"""A norm below this share of its own peak is too small to measure a residual against."""
EXACT = 1e-11
"""A gap that polishing need not improve."""
SMALL = 3 * 10**7
"""Bytes."""


@dataclass(frozen=True)
class Checkpoint:
    """Enough to go on from an iteration."""

    arrays: Arrays
    numbers: Json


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
        with np.errstate(all="ignore"):
            problem.prepare(options)
        self._rule = RULES[options.method](options, problem)
        zero = problem.buffers.empty(problem.size)
        zero[:] = 0
        self._state = State(0, zero, zero, *self._rule.first_steps())
        self._best = Best(problem.objective_floor)
        self._peaks = [0.0, 0.0]
        self._next_check, self._next_polish = 1, problem.first_polish
        self._status: Status | None = None

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def warm_start(self, arrays: Arrays) -> None:
        require_warm_start(self._problem, {name: array.shape for name, array in arrays.items()})
        Bv, lam = (np.array(x, dtype=float).ravel() for x in self._problem.warm(arrays))
        tau = self._state.tau
        if self._options.penalty is None and "_penalty" in arrays:
            earlier, preconditioned = arrays["_penalty"]
            tau = float(earlier) if preconditioned == self._options.preconditions else tau
        self._state = replace(self._state, Bv=Bv, lam=lam, tau=tau)
        self._next_polish = 1

    def iterate(self) -> Iterator[TraceRow]:
        while self._status is None:
            with np.errstate(all="ignore"):
                row = self._advance()
            yield row

    def _advance(self) -> TraceRow:
        options = self._options
        state = step(self._problem, self._state, self._rule.accelerator(self._state))
        relative, vanished = self._relative_residual(state)
        on_residuals = options.stops_on == "residual"
        if not isfinite(state.primal_residual + state.dual_residual):
            self._status = "diverged"
        elif on_residuals and relative <= options.tolerance and not vanished:
            self._status = "converged"
        elif state.iteration >= options.iteration_limit:
            self._status = "max_iterations"
        else:
            self._status = self._interruption()

        due = min(self._next_check, self._next_polish)
        checked = self._status != "diverged" and bool(self._status or state.iteration >= due)
        if checked:
            # The paper's relative test cannot pass against a vanishing norm; the gap stands in.
            self._check(state, stop_on_gap=vanished or not on_residuals)
        tau, gamma = (state.tau, state.gamma) if self._status else self._rule.next_steps(state)
        self._state = State(state.iteration, state.Bv, state.lam, tau, gamma)
        best = self._best.candidate if checked else None
        return TraceRow(
            state.iteration,
            _finite(state.primal_residual),
            _finite(state.dual_residual),
            _finite(relative),
            state.tau,
            state.gamma,
            _finite(best.objective) if best else None,
            _finite(self._best.gap) if best else None,
            self.seconds,
        )

    def _relative_residual(self, state: State) -> tuple[float, bool]:
        """The left side of the paper's stopping test, and whether its floor was needed."""
        relative, vanished = 0.0, state.iteration == self._next_check and not state.Bv.any()
        sides = (state.primal_residual, state.primal_scale), (state.dual_residual, state.dual_scale)
        for side, (residual, scale) in enumerate(sides):
            self._peaks[side] = max(self._peaks[side], scale, residual)
            floor = VANISHED * self._peaks[side]
            relative = max(relative, residual / max(scale or floor, TINY))
            vanished |= scale <= floor and not residual < self._options.tolerance * scale
        return relative, vanished

    def _check(self, state: State, stop_on_gap: bool) -> None:
        k, problem, options = state.iteration, self._problem, self._options
        candidate = problem.certify(state)
        self._best.offer(candidate)
        near = stop_on_gap and self._best.gap < 3 * options.tolerance
        usual = problem.check_every // 2 if near else problem.check_every
        self._next_check = k + max(usual, 1, k // (20 if stop_on_gap else 4))
        due = k >= self._next_polish
        if due:
            self._next_polish = max(2 * k, problem.first_polish)
        ending = self._status == "converged" or (stop_on_gap and self._settled())
        # A method that does not polish still borrows the bound, which leaves its answer alone.
        borrows = options.polish is None and candidate.error is None
        if options.polishes and (due or ending):
            self._polish(state, self._best.offer)
        elif borrows and not self._settled() and (ending or (due and stop_on_gap)):
            self._polish(state, lambda polished: self._best.raise_bound(polished.bound))
        best = self._best.candidate
        if best is not None and best.verdict is not None:
            self._status = best.verdict[0]
        elif stop_on_gap and self._settled():
            self._status = "converged"
        else:
            self._status = self._status or self._interruption()

    def _polish(self, state: State, take: Callable[[Candidate], None]) -> None:
        # A gap of 1e-6 leaves coefficients off by 1e-3, so a small problem gets a few more steps.
        spare = 3 if self._problem.memory() < SMALL else 0
        steps = self._problem.polish(state, max(state.iteration, self._problem.first_polish))
        while not self._settled() or (spare and EXACT < self._best.gap < inf):
            if self._interruption():
                return
            try:
                polished = next(steps)
            except StopIteration:
                return
            if polished is not None:
                spare -= self._settled()
                take(polished)
                if 0 <= polished.objective - polished.bound <= EXACT * abs(polished.objective):
                    return

    def _settled(self) -> bool:
        best = self._best.candidate
        return bool(best and best.verdict) or self._best.gap <= self._options.tolerance

    def _interruption(self) -> Status | None:
        if self._cancelled():
            return "cancelled"
        return "time_limit" if self.seconds >= (self._options.time_limit or inf) else None

    def result(self, trace: list[TraceRow] | None = None) -> Result:
        """The outcome; before the end, what cancelling now would leave."""
        status, options = self._status or "cancelled", self._options
        best, gap = self._best.candidate, self._best.gap
        message, arrays, certificate = ADVICE.get(status, ""), {}, None
        warnings = []
        if best is not None:
            best = self._problem.finish(best)
            arrays = best.arrays | {"_penalty": np.array([self._state.tau, options.preconditions])}
            certificate = "duality_gap" if best.error is None else "optimality_conditions"
        if best is not None and best.verdict is not None:
            message, gap, certificate = best.verdict[1], inf, None
        elif status == "converged" and gap > options.tolerance:
            message = f"The residuals met the tolerance. The gap is {gap:.1e}."
            if gap > 100 * options.tolerance:
                warnings.append(
                    f"Small residuals do not prove a good answer: the gap is {gap:.1e}. "
                    'Set stop to "gap" for a certified one.'
                )
        elif status == "converged" and certificate == "duality_gap":
            message = f"The objective is certified within {gap:.1e} of the optimum, relatively."
        elif status == "converged":
            message = f"The optimality conditions hold to {gap:.1e}; no dual bound applies here."
        return Result(
            status,
            message,
            _finite(best.objective) if best else None,
            _finite(gap),
            certificate,
            self._state.iteration,
            self.seconds,
            [*self._problem.warnings, *warnings],
            arrays,
            self._problem.details,
            columns(trace) if trace else {},
        )

    def checkpoint(self) -> Checkpoint:
        state, best = self._state, self._best.candidate
        arrays = {"Bv": state.Bv, "lam": state.lam} | _prefixed("rule_", self._rule.memory)
        numbers = {
            "iteration": state.iteration,
            "steps": [state.tau, state.gamma],
            "peaks": self._peaks,
            "due": [self._next_check, self._next_polish],
            "best": best and [best.objective, self._best.bound, best.error],
        }
        return Checkpoint(arrays | _prefixed("best_", best.arrays if best else {}), numbers)

    def resume(self, saved: Checkpoint) -> None:
        numbers = saved.numbers
        arrays = {name: np.array(array) for name, array in saved.arrays.items()}
        self._state = State(numbers["iteration"], arrays["Bv"], arrays["lam"], *numbers["steps"])
        self._rule.memory = _unprefixed("rule_", arrays)
        self._peaks = numbers["peaks"]
        self._next_check, self._next_polish = numbers["due"]
        if numbers["best"]:
            self._best.offer(Candidate(_unprefixed("best_", arrays), *numbers["best"]))

    @property
    def ended(self) -> bool:
        return self._status is not None


def require_warm_start(problem: Splitting, shapes: dict[str, tuple[int, ...]]) -> None:
    for name, shape in problem.warm_shapes().items():
        if shapes.get(name) != shape:
            found = f"shape {shapes[name]}" if name in shapes else "no such array"
            raise InvalidInput(
                "solver.warm_start",
                f"this problem needs {name.lstrip('_')} of shape {shape}, but the earlier result "
                f"has {found}; start from a problem of the same type and size",
            )


def _finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
