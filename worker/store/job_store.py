"""The job store: the one owner of job state. A job's record in Redis is the truth."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from solvers.admm.result import TraceRow
from solvers.types import Json
from worker.errors import Conflict, NotFound, QueueFull
from worker.store import keys
from worker.store.backend import Backend, log, remove
from worker.store.bundle import Bundle
from worker.store.job import Job, JobError, State, Update, encode, new_id

_NAMES = "".join(f"local {name} = '{key}'\n" for name, key in keys.FOR_SCRIPTS.items())
_SCRIPT = _NAMES + Path(__file__).with_name("jobs.lua").read_text()


class JobStore:
    def __init__(self, backend: Backend) -> None:
        self.backend, self._redis, self._settings = backend, backend.redis, backend.settings
        self._script = self._redis.register_script(_SCRIPT)

    def _act(self, action: str, **arguments: Any) -> Any:
        given = {name: value for name, value in arguments.items() if value is not None}
        return self._script(args=[action, json.dumps(given)])

    def _wake(self, needed: int | None) -> bool:
        """Send a slot to the ready jobs, if an action says so. False stands for a refused one."""
        if needed:
            self.backend.send(keys.RUN_TASK, keys.RUN_QUEUE)
        return needed is not None

    def create(self, jobs: Sequence[Job], limited: bool = True) -> Job:
        """All or none. A job whose id exists is left as it is. Returns the first, as stored."""
        room = self._settings.max_queued if limited else None
        reply = self._act("create", jobs=[job.encoded() for job in jobs], token=new_id(), room=room)
        if reply is None:
            raise QueueFull(f"The queue is full: it holds at most {room} jobs. Try again shortly.")
        self._wake(reply[0])
        return _parsed(reply[1])

    def refuse(self, job: Job, reason: str) -> None:
        """Record a job as failed without ever queueing it, unless its id is taken."""
        job.token = new_id()
        self._act("create", jobs=[job.encoded()], token=job.token, held=True)
        self.fail(job, "Invalid input", reason)

    def find(self, job_id: str) -> Job | None:
        fields = self._redis.hgetall(keys.JOB + job_id)
        return Job.parse(fields) if fields else None

    def find_all(self, job_ids: Sequence[str]) -> list[Job | None]:
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hgetall(keys.JOB + job_id)
        return [Job.parse(fields) if fields else None for fields in pipeline.execute()]

    def get(self, owner: str, job_id: str) -> Job:
        job = self.find(job_id)
        if job is None or job.owner != owner:
            raise NotFound("job", job_id)
        return job

    def page(self, owner: str, state: State | None, before: str | None, limit: int) -> list[Job]:
        """Newest first, from below the serial number `before`."""
        index = keys.OWNED + owner + (f":{state}" if state else "")
        job_ids = self._redis.zrevrangebyscore(index, f"({before or '+inf'}", 0, 0, limit)
        return [job for job in self.find_all(job_ids) if job]

    def trace(self, job_id: str, after: int = 0) -> list[TraceRow]:
        runs = self._redis.zrangebyscore(keys.TRACE + job_id, f"({after}", "+inf")
        return [TraceRow(*row) for run in runs for row in json.loads(run) if row[0] > after]

    def answer(self, job: Job) -> Bundle | None:
        """An ended job's arrays, or None if it was stopped before it had any."""
        if job.error is not None:
            raise Conflict(f"The job failed, so it has no result: {job.error.detail}")
        if not job.ended:
            raise Conflict(f"The job is {job.state}. Wait for it with the header Prefer: wait=60.")
        try:
            return Bundle(self.backend.root / job.folder / job.file) if job.file else None
        except FileNotFoundError:
            self.get(job.owner, job.id)  # deleted this instant, unless the file is really lost
            raise

    def counts(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._redis.hgetall(keys.COUNTS).items()}

    def claim(self, worker: str) -> Job | None:
        """The oldest job that is ready, if any."""
        lease = self._settings.lease_seconds
        more, record = self._act("claim", token=new_id(), lease=lease, worker=worker)
        self._wake(more)
        return _parsed(record) if record else None

    def report(self, job: Job, update: Update) -> bool | None:
        """Renew the lease. Whether the job is being cancelled; None if it is no longer ours."""
        answer = self._act("report", lease=self._settings.lease_seconds, **_applied(job, update))
        return None if answer is None else bool(answer)

    def finish(self, job: Job, update: Update) -> bool:
        assert update.summary is not None
        state = "cancelled" if update.summary.status == "cancelled" else "finished"
        return self._end(job, state, update.summary.solve_seconds, _applied(job, update))

    def fail(self, job: Job, title: str, detail: str) -> bool:
        update = Update(error=JobError(title=title, detail=detail))
        return self._end(job, "failed", 0, _applied(job, update))

    def _end(self, job: Job, state: str, seconds: float, update: Json) -> bool:
        if not self._wake(self._act("finish", state=state, seconds=seconds, **update)):
            return False
        log.info("job=%s %s", job.id, f"failed: {job.error.detail}" if job.error else state)
        kept = (job.file, "request.json") if state != "failed" else ("request.json",)
        for path in (self.backend.root / job.folder).glob("*"):
            if path.name not in kept:
                remove(path)
        return True

    def interrupt(self, job: Job, reason: str, strike: float) -> None:
        """Queue a job again, from its checkpoint, unless this has happened too often."""
        log.warning("job=%s interrupted: %s", job.id, reason)
        if job.cancelling:
            self.finish(job, job.cut_short("cancelled"))
        elif strike and job.strikes + strike >= self._settings.max_attempts:
            self.fail(
                job, "The job kept crashing", f"Gave up after {job.attempts} attempts: {reason}."
            )
        else:
            token, fresh = job.token, new_id()
            self._wake(
                self._act("requeue", id=job.id, token=token, next_token=fresh, strike=strike)
            )

    def cancel(self, job_id: str) -> None:
        record = self._act("ask_to_cancel", id=job_id)
        job = _parsed(record) if record else None
        if job is not None and job.state == "queued":  # a running one is stopped by its worker
            self.finish(job, job.cut_short("cancelled"))

    def delete(self, job: Job) -> None:
        self._wake(self._act("delete", id=job.id))
        self.backend.discard([job.folder])

    def recover(self) -> None:
        """Requeue the jobs of dead workers, and replace a lost message."""
        # After Redis restarts, live workers need a moment to renew what ran out meanwhile.
        if self._redis.info("server")["uptime_in_seconds"] > self._settings.lease_seconds / 2:
            for job in self.find_all(self._redis.zrangebyscore(keys.LEASES, 0, self.backend.now())):
                if job is not None and self._lease_is_over(job):
                    self.interrupt(job, "its worker stopped answering", strike=0.5)
        self._wake(self._act("needs_message"))

    def _lease_is_over(self, job: Job) -> bool:
        """Checked again after reading the record, whose token may be a new holder's."""
        end = self._redis.zscore(keys.LEASES, job.id)
        return job.state == "running" and end is not None and end <= self.backend.now()


def _parsed(flat: list[str]) -> Job:
    return Job.parse(dict(zip(flat[::2], flat[1::2], strict=True)))


def _applied(job: Job, update: Update) -> Json:
    """The script's arguments for an update, which `job` takes on too."""
    arguments: Json = {"id": job.id, "token": job.token, "fields": {}}
    if rows := update.rows:
        arguments |= {"rows": json.dumps(rows, separators=(",", ":")), "iteration": rows[-1][0]}
    for name, value in update:
        if name != "rows" and value is not None:
            setattr(job, name, value)
            arguments["fields"][name] = encode(value)
    return arguments
