"""What every problem declares."""

from abc import abstractmethod
from typing import ClassVar

from solvers.inputs.fields import Model
from solvers.inputs.source import Source
from solvers.run.task import Task
from solvers.types import Json


class Problem(Model):
    """A problem's typed fields. Its docstring is its description in the API."""

    type: str
    formula: ClassVar[str]
    example: ClassVar[Json]
    """The fields, other than `type`, of a small instance that runs as it stands."""

    @abstractmethod
    def build(self, source: Source) -> Task:
        """Fetch and check the data. Cheap enough to run when a job is submitted."""
