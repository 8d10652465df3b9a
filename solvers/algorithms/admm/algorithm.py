"""Adaptive relaxed ADMM as an algorithm (Xu, Figueiredo, Yuan, Studer and Goldstein, CVPR 2017).

`loop.py` has the equations of a step, and `rules/` the choice of τ and γ between two.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import isfinite

import numpy as np

from solvers.algorithms.admm.acceleration import Acceleration
from solvers.algorithms.admm.capabilities import WithoutGap
from solvers.algorithms.admm.loop import step
from solvers.algorithms.admm.methods import method_for
from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.splitting import Splitting, State
from solvers.algorithms.admm.stopping import residual_test
from solvers.run.algorithm import Algorithm, Plan, Stage, Step, Steps, prefixed, unprefixed
from solvers.run.best import Best
from solvers.run.certificate import Estimate
from solvers.run.messages import COLD_START
from solvers.run.options import Options
from solvers.types import Arrays


@dataclass(frozen=True)
class Settings:
    """When to estimate the gap, beyond a splitting's `check_every`. These are matters of judgement:
    an estimate costs time, and a late one costs iterations."""

    near_tolerance: float = 3.0
    """Within this factor of the tolerance, estimates come twice as often."""
    spacing_on_gap: int = 20
    """Estimates are at least the iterations so far, over this, apart. So at most 5% are wasted."""
    spacing_on_residuals: int = 4
    """The same for a run that stops on residuals, whose estimates only feed the trace."""


SETTINGS = Settings()


class Admm(Algorithm):
    name = "admm"
    checkpoint_key = "Admm"
    exact = False
    counts_iterations = True

    def __init__(
        self,
        splitting: Splitting,
        rule: Rule,
        acceleration: Acceleration,
        options: Options,
        warm: Arrays | None,
        warn: Callable[[str], None],
    ) -> None:
        """With None for `warm`, it starts from the best answer that other algorithms have found."""
        self._problem = splitting
        self._rule = rule
        self._acceleration = acceleration
        self._options = options
        self._warm = warm
        self._warn = warn
        self._test = residual_test(splitting, options.tolerance)
        self._next_check = 1
        """The iteration at which it next makes an estimate."""
        self.iterate: State | None = None
        """What the last step made, for an algorithm that refines it. A checkpoint loses it."""

    @classmethod
    def of(
        cls,
        splitting: Splitting,
        options: Options,
        warm: Arrays | None,
        warn: Callable[[str], None],
    ) -> "Admm":
        """With the rule and the acceleration that the options' `method` stands for."""
        rule, acceleration = method_for(splitting, options)
        return cls(splitting, rule, acceleration, options, warm, warn)

    def in_turns(
        self,
        first: Iterable[Stage] = (),
        between: Callable[[int], Iterable[Stage]] = lambda iterations: (),
        turn: int = 10,
    ) -> Plan:
        """The plan that most problems have. `auto` tries the stages `first`. ADMM then has a
        `turn`, and further ones that each double its iterations, with other stages `between`.

        The paper's five take only a bound from those stages. Asked to polish, they have their own
        turn before any other.
        """
        options = self._options
        borrows = options.borrows and self._problem.hints.has_bound
        if options.leads:
            yield from first

        # A warm start may be the answer already, which one iteration and a borrowed bound show.
        total = 1 if self._warm and borrows else turn
        done = 0
        while True:
            others = partial(between, max(total, turn))
            yield Stage(self, total - done, bounds=others if borrows else None)
            if options.polishes:
                if done == 0 and not options.leads:
                    yield from first
                yield from others()
            done = total
            total *= 2

    @cached_property
    def _state(self) -> State:
        problem, options, warm = self._problem, self._options, self._warm
        cold = State(0, problem.first_Bv(), np.zeros(problem.size), *self._rule.first_steps())
        if not warm:
            return cold
        Bv, lam = (np.array(x, dtype=float).ravel() for x in problem.warm(warm))
        if not (np.isfinite(Bv).all() and np.isfinite(lam).all()):
            self._warn(COLD_START)
            return cold
        start = replace(cold, Bv=Bv, lam=lam)
        if "_penalty" in warm and options.penalty is None:
            # The earlier run's last τ carries over, if that run scaled the problem in the same way.
            tau, was_preconditioned = warm["_penalty"]
            if was_preconditioned == options.preconditions:
                return replace(start, tau=float(tau))
        return start

    def steps(self, best: Best) -> Steps:
        self._best = best
        if self._warm is None:
            self._warm = best.start
        problem, options, rule = self._problem, self._options, self._rule
        while True:
            state = stated = self.iterate = None  # This frees the last iterate's vectors.
            accelerator = self._acceleration.accelerator(self._state)
            state = step(problem, self._state, accelerator)
            del accelerator  # It may hold an anchor that the rule is about to replace.
            stated = self.iterate = problem.in_stated_units(state)

            is_checked = state.iteration == self._next_check
            relative, vanished = self._test.measure(stated, is_checked)
            self._on_gap = vanished or options.stops_on == "gap"
            diverged = not isfinite(state.primal_residual + state.dual_residual)
            residuals_met = not self._on_gap and relative <= options.tolerance

            candidate, tau, gamma = None, state.tau, state.gamma
            if not (diverged or residuals_met):
                if state.iteration >= self._next_check:
                    candidate = self.latest()
                tau, gamma = rule.next_steps(state)
            self._state = State(state.iteration, *rule.carried(state), tau, gamma)
            yield Step(
                candidate,
                stated.primal_residual,
                stated.dual_residual,
                relative,
                state.tau,
                state.gamma,
                residuals_met=residuals_met,
                diverged=diverged,
                needs_gap=vanished,
            )

    def latest(self) -> Estimate:
        assert self.iterate is not None
        k = self.iterate.iteration
        candidate = self._problem.estimate(self.iterate)
        self._next_check = k + self._iterations_to_next_estimate(k, candidate)
        return candidate

    def _iterations_to_next_estimate(self, k: int, candidate: Estimate) -> int:
        """Estimates grow rarer as the iterations add up, and come sooner near the tolerance."""
        if self._options.checks_every_iteration or isinstance(self._problem, WithoutGap):
            return 1
        interval = self._problem.hints.check_every
        near = SETTINGS.near_tolerance * self._options.tolerance
        if self._on_gap and self._best.gap_with(candidate) < near:
            interval //= 2
        spacing = SETTINGS.spacing_on_gap if self._on_gap else SETTINGS.spacing_on_residuals
        return max(interval, k // spacing, 1)

    def saved(self) -> Arrays:
        state = self._state
        figures = state.iteration, state.tau, state.gamma, *self._test.peaks, self._next_check
        vectors = {"Bv": state.Bv, "lam": state.lam, "figures": np.array(figures)}
        return vectors | prefixed("rule_", self._rule.saved())

    def restore(self, arrays: Arrays) -> None:
        k, tau, gamma, *peaks, next_check = arrays["figures"].tolist()
        self._test.peaks[:] = peaks
        self._next_check = next_check
        if arrays["Bv"].size != self._problem.size:  # An earlier release split it otherwise.
            self._state = replace(self._state, iteration=int(k))
            return
        self._state = State(int(k), arrays["Bv"], arrays["lam"], tau, gamma)
        self._rule.restore(unprefixed("rule_", arrays))
