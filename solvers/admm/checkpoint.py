"""Enough of a run to go on from one of its iterations, as arrays and JSON."""

from dataclasses import dataclass
from math import inf

import numpy as np

from solvers.admm.certifier import Certifier
from solvers.admm.rules.fixed import Rule
from solvers.admm.splitting import Candidate, State
from solvers.admm.stopping import ResidualTest
from solvers.types import Arrays, Json


@dataclass(frozen=True)
class Checkpoint:
    arrays: Arrays
    numbers: Json

    @classmethod
    def of(cls, state: State, rule: Rule, test: ResidualTest, certifier: Certifier) -> "Checkpoint":
        best = certifier.estimated.candidate
        arrays = {"Bv": state.Bv, "lam": state.lam} | _prefixed("rule_", rule.memory)
        numbers = {
            "iteration": state.iteration,
            "steps": [state.tau, state.gamma],
            "peaks": test.peaks,
            "due": [certifier.next_check, certifier.next_polish],
            "polish_steps": certifier.polish_steps,
        }
        if best is not None:
            numbers["objective"] = best.objective
        return cls(arrays | _prefixed("best_", best.arrays if best else {}), numbers)

    def restore(self, rule: Rule, test: ResidualTest, certifier: Certifier) -> State:
        """The best answer comes back without its bound, which the next check proves anew."""
        numbers = self.numbers
        arrays = {name: np.array(array) for name, array in self.arrays.items()}
        rule.memory, test.peaks = _unprefixed("rule_", arrays), numbers["peaks"]
        certifier.next_check, certifier.next_polish = numbers["due"]
        certifier.polish_steps = numbers.get("polish_steps", 0)
        if "objective" in numbers:
            answer = Candidate(_unprefixed("best_", arrays), numbers["objective"], -inf)
            certifier.estimated.offer(rule.problem.recall(answer))
        return State(numbers["iteration"], arrays["Bv"], arrays["lam"], *numbers["steps"])


def _prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + name: array for name, array in arrays.items()}


def _unprefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): x for name, x in arrays.items() if name.startswith(prefix)}
