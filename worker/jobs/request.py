"""The body of a job's submission."""

from solvers.inputs.fields import Identifier, Model, Text
from solvers.problems import AnyProblem
from solvers.run.options import Options


class Solver(Options):
    """How to solve. Every field has a default that suits the method."""

    warm_start: Identifier | None = None
    """A job to start from. If it has not ended yet, this one waits for it."""


class JobRequest(Model):
    problem: AnyProblem
    solver: Solver = Solver()
    name: Text | None = None
