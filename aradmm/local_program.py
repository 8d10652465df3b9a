"""A `Program` in this process."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from aradmm.packages import require_own

require_own("solvers", "worker")

from solvers import InvalidInput, Result
from solvers.problems.programs.instance import ProgramInstance
from solvers.problems.programs.kept import KeptProgram
from solvers.problems.programs.overrides import replaced_fields
from solvers.problems.programs.quadratic_instance import QuadraticInstance
from solvers.problems.programs.relaxation.repair import Repair
from solvers.run.series import begin
from solvers.run.to_the_end import run_to_the_end
from solvers.stating import options_of, task_of
from solvers.types import Json
from worker.datasets.inline import InlineSource


class LocalProgram:
    def __init__(self, problem: Mapping[str, Any], solver: Json) -> None:
        self._progress = solver.pop("progress", None)
        earlier: Result | None = solver.pop("warm_start", None)
        self._options = options_of(solver)
        self._source = InlineSource()
        self._kept = KeptProgram()
        if earlier is not None:
            self._kept.start_from(earlier.arrays)
        # They are copied, so that the caller's later use of the arrays changes nothing.
        self._fields = deepcopy(dict(problem))
        self._outdated: set[str] = set()
        """The vectors that the instance has newer values of than the fields."""
        with self._kept.reusable:
            self._instance = self._built(self._fields)

    def solve(self, changes: Json) -> Result:
        kept = self._kept
        with kept.reusable:
            instance = self._changed(changes)
            if isinstance(instance, Repair):  # Its solves are of other programs, so none is kept.
                return run_to_the_end(begin(instance, self._options), instance, self._progress)
            result = run_to_the_end(kept.begin(instance, self._options), instance, self._progress)
        kept.remember(instance, result)
        return result

    def _changed(self, changes: Json) -> ProgramInstance | Repair:
        """New vectors for a quadratic program need no check of its other fields."""
        instance = self._instance
        fields = self._fields
        if isinstance(instance, QuadraticInstance):
            if instance.takes_directly(changes):
                self._instance = instance.with_vectors(changes)
                self._outdated.update(changes)
                return self._instance
            current = {name: instance.stated_vector(name) for name in self._outdated}
            fields = fields | replaced_fields(fields, current)

        fields = fields | replaced_fields(fields, deepcopy(changes))
        self._instance = self._built(fields)
        self._fields = fields
        self._outdated.clear()
        return self._instance

    def _built(self, fields: Json) -> ProgramInstance | Repair:
        instance = task_of(fields, self._source)
        if not isinstance(instance, ProgramInstance | Repair):
            raise InvalidInput("batch", "a Program is one program; change its fields in a loop")
        stated = instance.stated if isinstance(instance, Repair) else instance
        stated.convexity(self._options)  # A large P is not checked when it is built.
        return instance
