"""The solves that an explanation may spend. They are counted in work, so that a job's result does
not depend on how busy its machine is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from solvers.linalg.reuse import Reusable
from solvers.problems.programs.by_cliques import ByCliques
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.model.program import Program
from solvers.problems.programs.transforms.equilibration import scaled_multipliers
from solvers.run.driver import Run
from solvers.run.options import Options
from solvers.run.result import Result
from solvers.run.trace import ADMM, Entry
from solvers.types import Arrays, Floats


@dataclass(frozen=True)
class Settings:
    """The unit of work is one entry of a program in one iteration of ADMM. The first three figures
    are rounded from the times of `benchmarks.conflicts`, and the rest are judgements."""

    overhead_entries: int = 3000
    """A step's Python costs as much as so many entries."""
    factored_step: int = 10
    """The iterations of ADMM that cost as much as a step of any other algorithm."""
    set_up: int = 50
    """Likewise for a solve's set-up."""
    first_solves: int = 10
    """The budget is so many times the work of the solve that found the first proof."""
    least_budget: float = 3e7
    """It is never less than this, which is about 60 solves of a tiny program. Those take too little
    time to be worth leaving a small conflict unfinished for."""
    longest_solve: int = 1500
    """The iterations of ADMM after which a solve is given up, unless the first took longer. One
    that stalls would otherwise use up the budget."""


SETTINGS = Settings()


class Budget:
    def __init__(
        self,
        program: Program,
        stages: Sequence[Entry],
        options: Options,
        is_interrupted: Callable[[], bool],
        settings: Settings = SETTINGS,
    ) -> None:
        """`stages` and `options` are those of the solve that found the first proof."""
        self._settings = settings
        self._is_interrupted = is_interrupted
        # Whatever method found the proof, the fastest may explain it.
        self.options = Options(linear_system=options.linear_system)
        first = self._iterations(stages)
        self._longest_solve = max(first, settings.longest_solve)
        self._left = max(settings.first_solves * first * self._size(program), settings.least_budget)

    @property
    def is_spent(self) -> bool:
        return self._left <= 0 or self._is_interrupted()

    def charge_a_factor(self, program: Program) -> None:
        self._left -= self._settings.factored_step * self._size(program)

    def solve(self, program: Program) -> Result | None:
        """None if the solve was given up, or could not be afforded."""
        if self.is_spent:
            return None
        size = self._size(program)
        allowed = min(self._longest_solve, self._left / size)
        # A kept program's orderings must not make way for those of its parts.
        with Reusable():
            instance = ByCliques(program, 1.0)
            run = Run(instance, self.options, cancelled=self._is_interrupted, extra_steps=False)
            for _ in run.iterate():
                if self._iterations(run.log.stages) > allowed:
                    break
        self._left -= self._iterations(run.log.stages) * size
        return run.result() if run.status in ("converged", "infeasible", "unbounded") else None

    def proof_from(self, program: Program, y: Floats) -> Arrays | None:
        """The proof of infeasibility that these multipliers give, by the usual test."""
        self._left -= self._settings.set_up * self._size(program)
        with Reusable():
            instance = ProgramInstance(program, 1.0)
            instance.is_interrupted = self._is_interrupted
            instance.prepare(self.options)
            proofs = instance.workspace.proofs
            z = -program.numbers.A.transpose_times(y)
            proof = proofs.infeasibility(scaled_multipliers(proofs.scaled, y, z))
        return proof.arrays if proof else None

    def _iterations(self, stages: Sequence[Entry]) -> int:
        """How many iterations of ADMM cost as much as a solve with these stages."""
        settings = self._settings
        total = settings.set_up
        for stage in stages:
            total += stage["steps"] * (1 if stage["algorithm"] == ADMM else settings.factored_step)
        return total

    def _size(self, program: Program) -> int:
        p = program.numbers
        entries = len(p.P.values) + len(p.A.values) + len(p.q) + len(p.lower)
        return entries + self._settings.overhead_entries
