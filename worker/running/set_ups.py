"""The set-ups of the programs that a solver process has lately run again.

They only save time. A job that finds none here, as after a crash, makes its own.
"""

from collections import OrderedDict
from typing import NamedTuple

from solvers.problems.programs.kept import KeptProgram
from worker.store.job import Job

_MOST_BYTES = 10**8
_MEMORY_SHARE = 0.05
"""The set-ups may take the lesser of those bytes and this share of one job's limit, towards which
they count. Both are judgements: there is room for some dozens of controllers, or for a few plans of
5,000 rows."""


class SetUp(NamedTuple):
    program: KeptProgram
    last_job: str | None = None
    """The job whose answer it holds."""
    size: int = 0


class SetUps:
    """A cache that evicts the least recently used. No account ever gets another's set-up."""

    def __init__(self, memory_limit: int) -> None:
        self._room = min(_MOST_BYTES, _MEMORY_SHARE * memory_limit)
        self._kept: OrderedDict[tuple[str, str | None], SetUp] = OrderedDict()

    def take(self, job: Job) -> SetUp:
        """Remove the job's set-up from the cache, so that a failed job leaves none half changed."""
        return self._kept.pop((job.owner, job.origin), None) or SetUp(KeptProgram())

    def put(self, job: Job, set_up: SetUp) -> None:
        if set_up.size > self._room:
            return
        self._kept[job.owner, job.origin] = set_up
        while sum(one.size for one in self._kept.values()) > self._room:
            self._kept.popitem(last=False)
