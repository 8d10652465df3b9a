"""A rule that the user gives as a function, in-process."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.splitting import State
from solvers.errors import InvalidInput
from solvers.run.options import OptionsWithRule
from solvers.types import Floats


class RuleState(NamedTuple):
    """An iteration that has just ended. Its arrays are read-only, and the rule may keep them."""

    iteration: int
    """From 1."""
    tau: float
    gamma: float
    Au: NDArray[Any]
    Bv: NDArray[Any]
    lam: NDArray[Any]
    primal_residual: float
    dual_residual: float


class OwnRule(Rule):
    options: OptionsWithRule

    def adapt(self, state: State) -> tuple[float, float]:
        returned = self.options.rule(
            RuleState(
                state.iteration,
                state.tau,
                state.gamma,
                self._shown(state.Au),
                self._shown(state.Bv),
                self._shown(state.lam),
                state.primal_residual,
                state.dual_residual,
            )
        )
        try:
            tau, gamma = map(float, returned)
        except (TypeError, ValueError):
            raise self._fault(state, f"{returned!r:.60}", "two numbers, (tau, gamma)") from None
        if not 0 < tau < inf:
            raise self._fault(state, f"tau = {tau}", "a finite tau above 0")
        if not 0 < gamma <= 2:
            raise self._fault(state, f"gamma = {gamma}", "a gamma above 0 and at most 2")
        return tau, gamma

    def _shown(self, vector: Floats) -> NDArray[Any]:
        view: NDArray[Any] = np.asarray(self.problem.shaped(vector)).view()
        view.flags.writeable = False
        return view

    def _fault(self, state: State, returned: str, wanted: str) -> InvalidInput:
        return InvalidInput(
            "method",
            f"the rule {self.options.rule_name} returned {returned} after iteration "
            f"{state.iteration}; it must return {wanted}",
        )
