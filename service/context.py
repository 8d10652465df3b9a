"""What a route is given: the caller, the stores and the preferred wait."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

import redis
from fastapi import Depends, Header, Request
from fastapi.security import HTTPBearer

from service import turns
from service.bodies import preferred_wait
from service.changes import Changes, next_change
from worker.datasets.stored import DatasetRecord
from worker.errors import Forbidden
from worker.jobs.intake import identify
from worker.jobs.studies import Studies
from worker.settings import ACCOUNT, ANONYMOUS, DIGEST, account_name
from worker.store import keys
from worker.store.job import Job
from worker.store.job_store import JobStore
from worker.store.records import Records

_RECHECK = 3.0
"""Seconds after which a job is read again, in case the news of its end was missed. It is a
judgement."""


@dataclass(frozen=True)
class Context:
    owner: str
    store: JobStore
    changes: Changes
    operator: bool
    request: Request

    @property
    def manages(self) -> str | None:
        """Whose objects this caller may cancel and delete; None for everyone's."""
        return None if self.operator else self.owner

    def listing(self, account: str | None) -> str:
        """The owner whose objects to list."""
        if account is None or account == account_name(self.owner):
            return self.owner
        self.require_operator()
        is_owner_itself = re.fullmatch(f"[0-9a-f]{{{DIGEST}}}|{ANONYMOUS}", account)
        return account if is_owner_itself else ACCOUNT + account

    def require_operator(self) -> None:
        if not self.operator:
            raise Forbidden("Only one of ARADMM_OPERATOR_KEYS may do this.")

    async def is_waiting(self, deadline: float) -> bool:
        in_time = time.monotonic() < deadline and not self.changes.closing
        return in_time and not await self.request.is_disconnected()

    @property
    def datasets(self) -> Records[DatasetRecord]:
        return Records(self.store.backend, DatasetRecord)

    @property
    def studies(self) -> Studies:
        return Studies(self.store)

    async def identify(self, kind: str, key: str | None) -> str:
        """The id of the object that a request makes, or has made before."""
        find = partial(identify, self.store.backend, self.owner, kind, key)
        return find() if key is None else await turns.waiting.run(find)

    def job(self, job_id: str) -> Job:
        return self.store.get(self.owner, job_id)

    async def wait_for(self, job_id: str, seconds: float, begin: Callable[[], Job]) -> Job:
        """`begin` gives the job as it is now. It runs under the watch, so no ending is missed."""
        with self.changes.watching(keys.ENDING + job_id) as ended:
            job = await turns.waiting.run(begin)
            deadline = time.monotonic() + seconds
            read_at = time.monotonic()
            while not job.ended and await self.is_waiting(deadline):
                news = await next_change(ended, deadline - time.monotonic())
                if news or time.monotonic() >= min(read_at + _RECHECK, deadline):
                    read_at = time.monotonic()
                    with suppress(redis.RedisError):  # the job is accepted, whatever Redis does now
                        job = await turns.waiting.run(self.store.get, self.manages, job_id)
        return job


_bearer = HTTPBearer(auto_error=False, description="Needed when ARADMM_API_KEYS is set.")


async def _context(request: Request, _: Annotated[Any, Depends(_bearer)]) -> Context:
    state, scope = request.app.state, request.scope
    return Context(
        scope["aradmm.owner"], state.store, state.changes, scope["aradmm.operator"], request
    )


async def _wait(
    request: Request,
    prefer: Annotated[str, Header(description="`wait=N` waits up to N seconds for the end.")] = "",
) -> float:
    return preferred_wait(request.headers.getlist("prefer"))


Caller = Annotated[Context, Depends(_context)]
Wait = Annotated[float, Depends(_wait)]
IdempotencyKey = Annotated[
    str | None, Header(max_length=255, description="A retry with the same key makes nothing new.")
]
