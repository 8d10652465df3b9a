"""The body of a job's submission."""

from solvers.inputs.fields import Identifier, Model, Text
from solvers.problems import AnyProblem
from solvers.run.options import Options


class Solver(Options):
    """How to solve. Every field has a default that suits the method."""

    warm_start: Identifier | None = None
    """A job to start from. If it has not ended yet, this one waits for it."""


class BaseRequest(Model):
    problem: AnyProblem
    solver: Solver = Solver()
    name: Text | None = None


class JobRequest(BaseRequest):
    keep: bool = False
    """Keep its datasets until the job is deleted, for a rerun or a comparison. They count towards
    the account's quota. Inline arrays are always kept."""
