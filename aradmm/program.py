"""A program that is set up once, and then solved again after each change."""

from collections.abc import Mapping
from typing import Any

from aradmm.client import Client, Job

_TYPES = ("quadratic_program", "composite")


class Program:
    """A quadratic or composite program, in this process or on the server of `client`.

    The keywords are the `solver` of every solve. One `Program` serves one thread at a time.
    """

    def __init__(
        self, problem: Mapping[str, Any], client: Client | None = None, **solver: Any
    ) -> None:
        if problem.get("type") not in _TYPES:
            raise ValueError("A Program's type must be quadratic_program or composite.")
        self._has_names = problem["type"] == "quadratic_program" and bool(problem.get("model"))
        self._place: Any
        if client is None:
            # The client alone is installed without the numerics.
            from aradmm.local_program import LocalProgram

            self._place = LocalProgram(problem, solver)
        else:
            self._place = _ServedProgram(problem, client, solver)

    def solve(self, **changes: Any) -> Any:
        """Applies the changes, which last, and returns the result. Refused ones change nothing.

        Each is a field of the problem. A vector may also be a dictionary of some of its entries, by
        name or position, and `terms` a dictionary of some of the fields of some terms.
        """
        if self._has_names:
            changes = {name: _by_label(value) for name, value in changes.items()}
        return self._place.solve(changes)


def _by_label(value: Any) -> Any:
    """A pandas series whose labels are text stands for entries by name, and not for a vector."""
    is_series = hasattr(value, "to_dict") and getattr(value, "ndim", 0) == 1
    if is_series and all(isinstance(label, str) for label in value.index):
        return value.to_dict()
    return value


class _ServedProgram:
    """Each solve is a job, which is a rerun of the one before."""

    def __init__(self, problem: Mapping[str, Any], client: Client, solver: dict[str, Any]) -> None:
        self._progress = solver.pop("progress", None)
        self._job: Job = client.submit(problem, keep=True, **solver)
        self._is_unread = True

    def solve(self, changes: dict[str, Any]) -> Any:
        is_first = self._is_unread and not changes
        result = self._job.result() if is_first else self._job.rerun(changes)
        self._job = result.job
        self._is_unread = False
        if self._progress is not None:
            for row in self._job.stream():
                self._progress(row)
        return result
