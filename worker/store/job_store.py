"""The job store: the one owner of job state. A job's record in Redis is the truth."""

import json
from collections.abc import Sequence
from typing import Literal

from solvers.run.trace import TraceRow
from solvers.types import Json, Status
from worker.errors import Conflict, Damaged, NotFound, QueueFull
from worker.logs import log
from worker.store import keys, traces
from worker.store.accounts import NO_FILES, Footprint
from worker.store.backend import Backend
from worker.store.bundle import Bundle
from worker.store.cut_short import ending_at_checkpoint, restate_statuses
from worker.store.files import files_in, remove, size_of
from worker.store.job import Job, JobError, State, Update, encode, new_id

Limits = Literal["both", "account", "none"]
"""Which limits on queued jobs apply: the service's and the account's."""
Directive = Literal["go_on", "cancel", "make_room"]
"""What a running job should do. It makes room if it has outgrown what its worker has left."""

# These figures are judgements.
_LOST_WORKER_STRIKE = 0.5
"""A lost worker counts as this share of a crash, as the job may not have been the cause."""
_OUTAGE_STRIKE = 0.05
"""It counts for less still if the whole service was lately out of touch."""


class JobStore:
    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._redis = backend.redis
        self._settings = backend.settings
        self._act = backend.act

    def create(
        self, jobs: Sequence[Job], footprint: Footprint = NO_FILES, limits: Limits = "both"
    ) -> Job:
        """All or none. A job whose id exists is left as it is. Returns the first, as stored."""
        room = self._settings.max_queued if limits == "both" else None
        quota = None
        if limits != "none" and self._settings.max_queued_per_account:
            quota = self._settings.max_queued_per_account
        encoded = [job.encoded() for job in jobs]
        reply = self._act(
            "create",
            replicated=True,
            jobs=encoded,
            token=new_id(),
            room=room,
            quota=quota,
            **vars(footprint),
        )
        if reply == "room":
            raise QueueFull(f"The queue is full: it holds at most {room} jobs. Try again shortly.")
        if reply == "quota":
            raise QueueFull(f"This account may have {quota} jobs queued. Try again shortly.")
        return _parsed(reply)

    def refuse(self, job: Job, error: JobError) -> None:
        """Record a job as failed without ever queueing it, unless its id is taken."""
        self._hold(job)
        self.fail(job, error.title, error.detail)

    def revoke(self, job: Job) -> None:
        """Record a revoked task's job as cancelled, unless it has started."""
        stored = self._hold(job)
        if stored.replies and stored.started is None:
            self.cancel(job.id, revoked=True)

    def _hold(self, job: Job) -> Job:
        """Store a job that no worker can claim, so that it can be ended at once."""
        job.token = new_id()
        return _parsed(
            self._act("create", jobs=[job.encoded()], token=job.token, held=True, bytes=0)
        )

    def find(self, job_id: str) -> Job | None:
        fields = self._redis.hgetall(keys.JOB + job_id)
        return Job.parse(fields) if fields else None

    def find_all(self, job_ids: Sequence[str]) -> list[Job | None]:
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hgetall(keys.JOB + job_id)
        return [Job.parse(fields) if fields else None for fields in pipeline.execute()]

    def get(self, owner: str | None, job_id: str) -> Job:
        """An owner of None stands for an operator, and finds anyone's."""
        job = self.find(job_id)
        if job is None or owner not in (None, job.owner):
            raise NotFound("job", job_id)
        return job

    def page(self, owner: str, state: State | None, before: str | None, limit: int) -> list[Job]:
        """Newest first, from below the serial number `before`."""
        index = keys.OWNED + owner + (f":{state}" if state else "")
        job_ids = self._redis.zrevrangebyscore(index, f"({before or '+inf'}", 0, 0, limit)
        return [job for job in self.find_all(job_ids) if job]

    def trace(self, job_id: str, after: int = 0) -> list[TraceRow]:
        return traces.read(self.backend, job_id, after)

    def answer(self, job: Job) -> Bundle | None:
        """An ended job's arrays, or None if it was stopped before it had any."""
        if job.error is not None:
            raise Conflict(f"The job failed, so it has no result: {job.error.detail}")
        if not job.ended:
            raise Conflict(f"The job is {job.state}. Wait for it with the header Prefer: wait=60.")
        try:
            path = self.backend.root / job.folder / str(job.file)
            answer = Bundle(path, f"job {job.id}") if job.file else None
        except FileNotFoundError:
            self.get(job.owner, job.id)  # deleted this instant, unless the file is really lost
            raise Damaged(f"job {job.id}") from None
        if answer is not None and job.summary is not None:
            restate_statuses(answer.meta["details"], job.summary.status)
        return answer

    def counts(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._redis.hgetall(keys.COUNTS).items()}

    def claim(self, worker: str) -> Job | None:
        """The oldest ready job of the account whose turn it is, if any may start."""
        most = self._settings.max_running_per_account or None
        record = self._act("claim", token=new_id(), most=most, **self._terms(worker))
        return _parsed(record) if record else None

    def report(self, job: Job, update: Update, used: int) -> Directive | None:
        """Renew the lease, with the bytes of memory `used`. None if the job is no longer ours."""
        terms = self._terms(job.worker)
        answer: Directive | None = self._act("report", used=used, **terms, **_applied(job, update))
        return answer

    def _terms(self, worker: str | None) -> Json:
        settings = self._settings
        return {"worker": worker, "lease": settings.lease_seconds, "memory": settings.worker_memory}

    def finish(self, job: Job, update: Update) -> None:
        assert update.summary is not None
        state = "cancelled" if update.summary.status == "cancelled" else "finished"
        self._end(job, state, update.summary.solve_seconds, _applied(job, update))

    def cut_short(self, job: Job, status: Status, seconds: float = 0.0) -> Update:
        """The update that ends a job which has no solver to end it, as it is queued or killed."""
        rows = traces.chunk_ending_at(self.backend, job.id, job.saved_iteration)
        return ending_at_checkpoint(job, rows, status, seconds)

    def fail(self, job: Job, title: str, detail: str) -> None:
        update = Update(error=JobError(title=title, detail=detail))
        self._end(job, "failed", 0, _applied(job, update))

    def _end(self, job: Job, state: str, seconds: float, update: Json) -> None:
        """Store the ending, and remove the files that the job no longer needs."""
        # The inputs that it keeps may be shared, so they are counted apart from its own files.
        held = job.kept or {}
        own = {"request.json", job.file if state != "failed" else None} - held.keys()
        kept = own | held.keys()
        files = files_in(self.backend.root / job.folder)
        update["bytes"] = sum(size_of(path) for path in files if path.name in own)
        update["still_held"] = dict.fromkeys(held.values(), True)
        update["destinations"] = self._settings.listeners(job.owner)
        if not self._act("finish", replicated=True, state=state, seconds=seconds, **update):
            self.clear_if_deleted(job)  # It is no longer ours.
            return
        log.info("job=%s %s", job.id, f"failed: {job.error.detail}" if job.error else state)
        for path in files:
            if path.name not in kept:
                remove(path)

    def interrupt(self, job: Job, reason: str, strike: float) -> None:
        """Queue a job again, from its checkpoint. `strike` is how much this counts towards
        `max_attempts`, at which the job fails instead."""
        log.warning("job=%s interrupted: %s", job.id, reason)
        if job.cancelling:
            self.finish(job, self.cut_short(job, "cancelled"))
        elif strike and job.strikes + strike >= self._settings.max_attempts:
            self.fail(
                job, "The job kept crashing", f"Gave up after {job.attempts} attempts: {reason}."
            )
        else:
            tokens: Json = {"token": job.token, "next_token": new_id()}
            self._act("requeue", id=job.id, strike=strike, memory=job.memory, **tokens)

    def cancel(self, job_id: str, revoked: bool = False) -> None:
        record = self._act("ask_to_cancel", id=job_id, revoked=revoked)
        job = _parsed(record) if record else None
        if job is not None and job.state == "queued":  # a running one is stopped by its worker
            self.finish(job, self.cut_short(job, "cancelled"))

    def delete(self, *jobs: Job) -> None:
        """In one step, and in the order given."""
        listeners = self._settings.listeners
        self._act("delete", jobs=[{"id": x.id, "destinations": listeners(x.owner)} for x in jobs])
        self.backend.discard([job.folder for job in jobs])

    def clear_if_deleted(self, job: Job) -> None:
        """Remove what a job's solver has written since the job was deleted."""
        if self.find(job.id) is None:
            remove(self.backend.root / job.folder)

    def recover(self) -> None:
        """Requeue the jobs of dead workers, and replace a lost message."""
        outage = self._act("after_outage", lease=self._settings.lease_seconds)
        for job in self.find_all(self._redis.zrangebyscore(keys.LEASES, 0, self.backend.now())):
            if job is not None and self._lease_is_over(job):
                strike = _OUTAGE_STRIKE if outage else _LOST_WORKER_STRIKE
                self.interrupt(job, "its worker stopped answering", strike)
        self._act("wake")

    def longest_lapse(self) -> float:
        """Seconds for which a job whose lease has run out has waited to be recovered."""
        oldest = self._redis.zrange(keys.LEASES, 0, 0, withscores=True)
        return max([0.0, *(self.backend.now() - end for _, end in oldest)])

    def longest_wait(self) -> float:
        """Seconds for which the job that has been ready longest has waited so far."""
        pipeline = self._redis.pipeline(transaction=False)
        now = self.backend.now()
        for owner in self._redis.zrange(keys.TURNS, 0, 999):
            for job_id in self._redis.zrange(keys.READY + owner, 0, 0):
                pipeline.hget(keys.JOB + job_id, "ready")
        return max((now - float(since) for since in pipeline.execute() if since), default=0.0)

    def _lease_is_over(self, job: Job) -> bool:
        """Read the lease again, as another worker may have claimed the job since it was listed."""
        end = self._redis.zscore(keys.LEASES, job.id)
        return job.state == "running" and end is not None and end <= self.backend.now()


def _parsed(flat: list[str]) -> Job:
    return Job.parse(dict(zip(flat[::2], flat[1::2], strict=True)))


def _applied(job: Job, update: Update) -> Json:
    """Apply an update to `job`, and return the Lua action's arguments that store it."""
    arguments: Json = {"id": job.id, "token": job.token, "fields": {}}
    if rows := update.rows:
        arguments |= {
            "rows": json.dumps(rows, separators=(",", ":")),
            "first": rows[0].iteration,
            "iteration": rows[-1].iteration,
        }
    for name, value in update:
        if name != "rows" and value is not None:
            setattr(job, name, value)
            arguments["fields"][name] = encode(value)
    return arguments
