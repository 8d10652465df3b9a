"""A program as the user stated it, whose verdict is explained in the user's names."""

from abc import abstractmethod

from solvers.problems.programs.by_cliques import ByCliques
from solvers.problems.programs.explanation.budget import Budget
from solvers.problems.programs.explanation.report import explained
from solvers.problems.programs.model.convexity import Convexity
from solvers.problems.programs.model.names import ProgramNames
from solvers.problems.programs.model.program import Program
from solvers.run.certificate import Certificate
from solvers.run.options import Options
from solvers.run.trace import Log
from solvers.types import Arrays, Floats


class NamedInstance(ByCliques):
    def __init__(
        self, program: Program, sense: float, names: ProgramNames, checked: Convexity | None = None
    ) -> None:
        super().__init__(program, sense, checked)
        self.names = names
        self.details = names.details
        self.seeks_conflict = True
        """A relaxation turns this off, as it goes on to mend every conflict."""

    @abstractmethod
    def with_program(self, program: Program) -> "NamedInstance":
        """A new instance with these names, for a program that has other bounds."""

    def table_arrays(self, x: Floats) -> Arrays:
        """What the tables of rows and variables need beyond the solution, if it has those."""
        return {}

    def explain(self, proof: Certificate, options: Options, log: Log) -> Certificate:
        assert proof.verdict is not None
        if proof.verdict.status == "infeasible" and not self.seeks_conflict:
            return proof
        budget = Budget(self.program, log.stages, options, self.is_interrupted)
        explanation = explained(proof, self.program, self.names, budget)
        if explanation.conflict is not None:
            self.details = self.details | {"conflict": explanation.conflict}
        return explanation.proof
