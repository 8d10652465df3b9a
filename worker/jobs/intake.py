"""Accept a job: check all that can be known now, and keep its inputs where no deletion reaches."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from redis.exceptions import OutOfMemoryError

from solvers.errors import InvalidInput, explained
from solvers.inputs.allowance import allowing, require_within
from solvers.run.options import Options
from solvers.run.task import Task
from solvers.run.warm_start import can_start_from
from solvers.types import Json
from worker.datasets.source import Holdout, StoredSource
from worker.datasets.stored import Dataset, DatasetRecord
from worker.errors import Conflict, Damaged, NotFound, QueueFull
from worker.jobs.bulk import BODY_PREFIX
from worker.jobs.request import JobRequest
from worker.logs import log
from worker.store import keys
from worker.store.accounts import RECORD_BYTES, Footprint, former_owners, require_quota
from worker.store.backend import Backend
from worker.store.files import durable, link, size_of, sync_folder
from worker.store.job import Job, new_id
from worker.store.job_store import JobStore, Limits
from worker.store.messages import Call
from worker.store.records import Records
from worker.workload import weigh

INLINE_BYTES = 16_000
"""A larger request is kept on disk, not in Redis. It is a judgement: a small job then writes no
file when it is submitted, and a full queue still takes little of Redis's memory."""
_ID_DIGITS = 24
"""As many as `new_id` gives."""


def parse_request(body: Any, changes: Mapping[str, Any] | None = None) -> JobRequest:
    with explained():
        return JobRequest.model_validate(with_changes(body, changes))


def with_changes(body: Any, changes: Mapping[str, Any] | None) -> Any:
    """The body with a new value at each dotted path of `changes`. The original is not altered."""
    for path, value in (changes or {}).items():
        body = _changed(body, path.split("."), value, path)
    return body


def _changed(body: Any, steps: list[str], value: Any, path: str) -> Any:
    if not steps:
        return value
    if not isinstance(body, dict):
        raise InvalidInput("vary", f"{path} does not lead to a field")
    name, *deeper = steps
    return body | {name: _changed(body.get(name, {}), deeper, value, path)}


def identify(backend: Backend, owner: str, kind: str, idempotency_key: str | None) -> str:
    """The id for a new job, study or dataset.

    With an idempotency key, a retry gets the same id. The store never makes a second object with an
    id that is taken, so the retry is safe.
    """
    if idempotency_key is None:
        return new_id()

    def id_under(some_owner: str) -> str:
        return fingerprint(f"{some_owner}/{kind}/{idempotency_key}")[:_ID_DIGITS]

    # The first try may have come before its API key joined this account, under another owner.
    index = keys.OWNED + owner if kind == "job" else keys.INDEX.format(kind=kind, owner=owner)
    for former in former_owners(backend, owner):
        if backend.redis.zscore(index, id_under(former)) is not None:
            return id_under(former)
    return id_under(owner)


def fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def canonical(body: Any) -> str:
    return json.dumps(body, sort_keys=True, separators=(",", ":"))


def require_same(stored_fingerprint: str, text: str) -> None:
    if stored_fingerprint != fingerprint(text):
        raise InvalidInput("Idempotency-Key", "was used for another request; use a new key")


def require_memory(problem: Task, options: Options, limit: int) -> int:
    """Refuse a problem that is estimated to need over `limit` bytes. Returns the estimate."""
    needed = problem.memory(options)
    require_within("problem", needed, limit)
    return int(needed)


def dataset_path(backend: Backend, owner: str, dataset_id: str) -> Path:
    if attached := backend.attached.get(dataset_id):
        return attached
    return backend.root / Records(backend, DatasetRecord).get(owner, dataset_id).path


class Checked(NamedTuple):
    fields: Json
    """The request's job starts with these fields in its record."""
    options: Options
    """These are the solver's options, as the problem has resolved them."""
    problem: Task


class _File(NamedTuple):
    path: Path
    counted_as: str
    """The path in the data folder under which a quota counts it."""
    outlasts_job: bool = False


class Inputs:
    """Collects the files that some requests refer to, to link them into one folder."""

    def __init__(self, store: JobStore, owner: str, earlier: Job | None = None) -> None:
        """The datasets that an `earlier` job has kept are found too."""
        self._store = store
        self._backend = store.backend
        self._owner = owner
        self._earlier = earlier
        self._files: dict[str, _File] = {}
        """By the name that each will have in the folder: dataset-ID, or warm-ID for a result."""

    def open(self, dataset_id: str) -> Dataset:
        name = f"dataset-{dataset_id}"
        if name not in self._files:
            file = self._kept_earlier(name) or self._uploaded(dataset_id)
            self._files[name] = file._replace(outlasts_job=dataset_id.startswith(BODY_PREFIX))
        weigh(size_of(self._files[name].path))
        try:
            return Dataset(self._files[name].path, dataset_id)
        except FileNotFoundError:
            # This raises NotFound if the dataset was deleted just now. Otherwise its file is lost.
            dataset_path(self._backend, self._owner, dataset_id)
            raise Damaged(f"dataset {dataset_id}") from None

    def _kept_earlier(self, name: str) -> _File | None:
        earlier = self._earlier
        if earlier is None or earlier.kept is None or name not in earlier.kept:
            return None
        return _File(self._backend.root / earlier.folder / name, earlier.kept[name])

    def _uploaded(self, dataset_id: str) -> _File:
        try:
            path = dataset_path(self._backend, self._owner, dataset_id)
        except NotFound as error:
            if self._earlier is not None:
                error.args = (f"{error} A job keeps its datasets only if it is sent with keep.",)
            raise
        return _File(path, str(path.relative_to(self._backend.root)))

    def share_request(self, earlier: Job) -> None:
        """A large request that is the same as an earlier job's is linked, and not written again."""
        name = "request.json"
        path = f"{earlier.inputs}/{name}"
        file = self._kept_earlier(name) or _File(self._backend.root / path, path)
        self._files[name] = file._replace(outlasts_job=True)

    def can_follow(self, earlier: Job, problem: Task) -> bool:
        """Whether the problem may start from that job's answer. One still to come is waited for."""
        if not earlier.ended:
            return True
        try:
            answer = self._store.answer(earlier)
            return answer is not None and can_start_from(problem, answer)
        except (Conflict, Damaged, InvalidInput):
            return False

    def check(self, request: JobRequest, holdout: Holdout | None = None) -> Checked:
        """Refuse a request that cannot run."""
        limit = self._backend.settings.memory_limit
        with np.errstate(all="ignore"), allowing(limit, weigh):
            problem = request.problem.build(StoredSource(self.open, holdout))
        options = problem.resolved(request.solver)
        memory = require_memory(problem, options, limit)
        solver = request.solver
        fields: Json = {"name": request.name, "type": request.problem.type, "method": solver.method}
        if solver.warm_start is not None:
            fields["after"] = self._check_warm_start(solver.warm_start, request, problem)
        fields |= {"time_limit": solver.time_limit, "memory": memory}
        if request.keep:
            for name, file in self._files.items():
                if name.startswith("dataset-"):
                    self._files[name] = file._replace(outlasts_job=True)
        return Checked(fields, options, problem)

    def _check_warm_start(self, job_id: str, request: JobRequest, problem: Task) -> str:
        earlier = self._store.get(self._owner, job_id)
        if earlier.state == "failed":
            raise InvalidInput("solver.warm_start", f"job {job_id} failed; pick another")
        if earlier.type != request.problem.type:
            raise InvalidInput(
                "solver.warm_start", f"job {job_id} is of type {earlier.type}; pick another"
            )
        answer = self._store.answer(earlier) if earlier.ended else None
        if answer and can_start_from(problem, answer):
            # A job's result is counted under its whole folder.
            path = self._backend.root / earlier.folder / str(earlier.file)
            self._files[f"warm-{job_id}"] = _File(path, earlier.folder)
        return job_id

    def footprint(self, text: str) -> Footprint:
        """What the request `text` and the collected files count for against a quota."""
        holds = {file.counted_as: size_of(file.path) for file in self._files.values()}
        own_bytes = len(text) if len(text) > INLINE_BYTES else 0
        return Footprint(own_bytes, holds)

    def kept(self) -> dict[str, str]:
        """For a job's record: the files that outlast it."""
        return {name: file.counted_as for name, file in self._files.items() if file.outlasts_job}

    def keep(self, folder: str, text: str, copies: int = 1) -> str:
        """Link the collected files into `folder`, and write a large request `text` there too.

        Returns the request if it is small enough to go in the records instead, or else "". `copies`
        is how many records there will be.
        """
        self._backend.require_space(len(text))
        inline = len(text) <= INLINE_BYTES
        request_bytes = copies * len(text) if inline else len(text)
        attached_bytes = sum(map(size_of, self._backend.attached.values()))
        needed = copies * RECORD_BYTES + request_bytes + attached_bytes
        require_quota(self._backend, self._owner, needed)
        if self._files or not inline:
            path = self._backend.provisional(folder)
            try:
                self._write(path, "" if inline else text)
            except BaseException:
                self._backend.discard([folder])
                raise
        return text if inline else ""

    def _write(self, folder: Path, text: str) -> None:
        for name, file in self._files.items():
            try:
                link(file.path, folder / name)
            except FileNotFoundError:
                _, _, identifier = name.partition("-")
                raise NotFound("dataset or job", identifier) from None
        if text:
            with durable(folder / "request.json") as request_file:
                request_file.write(text.encode())
        sync_folder(folder)


def submit(
    store: JobStore, owner: str, body: Any, job_id: str, *, fresh: bool, call: Call | None = None
) -> Job:
    """Accept a job, or find the one that an earlier try made. It is in Redis when this returns.

    `fresh` says that the id is new, which saves looking it up. A job that came by a Celery `call`
    is held to its account's limit on queued jobs, but not to the service's.
    """
    text = canonical(body)
    stored = None if fresh else store.find(job_id)
    if stored is None:
        stored = _create(store, owner, body, text, job_id, call)
    require_same(stored.fingerprint, text)
    return stored


def _create(
    store: JobStore, owner: str, body: Any, text: str, job_id: str, call: Call | None
) -> Job:
    inputs = Inputs(store, owner)
    fields = inputs.check(parse_request(body)).fields
    job = Job(id=job_id, owner=owner, fingerprint=fingerprint(text), **fields)
    if call is not None:
        job.replies = True
        job.call = call
        job.time_limit = call.time_limit(job.time_limit)
    return store_job(store, job, inputs, text)


def store_job(store: JobStore, job: Job, inputs: Inputs, text: str) -> Job:
    """Store and queue a checked job. `text` is its request, or "" if it shares an earlier file."""
    job.inputs = job.folder
    job.kept = inputs.kept() or None
    job.request = inputs.keep(job.folder, text)
    try:
        limits: Limits = "account" if job.call else "both"
        stored = store.create([job], inputs.footprint(text), limits)
    except (QueueFull, OutOfMemoryError):
        store.backend.discard([job.folder])
        raise
    if stored.folder == job.folder:
        log.info("job=%s queued: %s", job.id, job.type)
    else:  # a concurrent retry stored its job first
        store.backend.discard([job.folder])
    return stored
