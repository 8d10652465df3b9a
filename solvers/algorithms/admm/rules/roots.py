"""What the rules share that give parts of the constraint penalties of their own, τ·root²."""

from solvers.algorithms.admm.rules.fixed import Rule
from solvers.algorithms.admm.splitting import Rooted, State
from solvers.types import Arrays, Floats


class RootRule(Rule):
    problem: Rooted
    _change: Floats | None = None
    """The new roots over the old, until the iterate has been rescaled."""

    def set_roots(self, roots: Floats) -> None:
        self._change, self.problem.roots = roots / self.problem.roots, roots

    def carried(self, state: State) -> tuple[Floats, Floats]:
        change, self._change = self._change, None
        return super().carried(state) if change is None else self.problem.rescaled(state, change)

    def saved(self) -> Arrays:
        return self.memory | {"roots": self.problem.roots}

    def restore(self, memory: Arrays) -> None:
        self.problem.roots, self.memory = memory.pop("roots", self.problem.roots), memory
