"""Accept a job: check all that can be known now, and put what it needs out of harm's way."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from redis.exceptions import OutOfMemoryError

from solvers.errors import InvalidInput, explain
from solvers.run.options import Options
from solvers.run.task import Task
from solvers.run.warm_start import can_start_from
from solvers.types import Json
from worker.datasets.source import Holdout, StoredSource
from worker.datasets.stored import Dataset, DatasetRecord
from worker.errors import Damaged, NotFound, QueueFull
from worker.jobs.request import JobRequest
from worker.logs import log
from worker.store import keys
from worker.store.accounts import RECORD_BYTES, Footprint, former_owners, require_quota
from worker.store.backend import Backend
from worker.store.files import durable, link, size_of, sync_folder
from worker.store.job import Job, new_id
from worker.store.job_store import JobStore
from worker.store.messages import Call
from worker.store.records import Records

INLINE_BYTES = 16_000
"""A larger request is kept on disk, not in Redis."""


def parse_request(body: Any, changes: Mapping[str, Any] | None = None) -> JobRequest:
    try:
        return JobRequest.model_validate(with_changes(body, changes))
    except ValidationError as error:
        raise InvalidInput(*explain(error.errors())[0]) from None


def with_changes(body: Any, changes: Mapping[str, Any] | None) -> Any:
    for path, value in (changes or {}).items():
        body = _changed(body, path.split("."), value, path)
    return body


def _changed(body: Any, steps: list[str], value: Any, path: str) -> Any:
    if not steps:
        return value
    if not isinstance(body, dict):
        raise InvalidInput("vary", f"{path} does not lead to a field")
    return body | {steps[0]: _changed(body.get(steps[0], {}), steps[1:], value, path)}


def identify(backend: Backend, owner: str, kind: str, idempotency_key: str | None) -> str:
    """Retries get the same id, so the store's refusal of a second one makes them safe. That holds
    too for what a key made before it joined its account."""
    if idempotency_key is None:
        return new_id()
    own, *earlier = (
        fingerprint(f"{one}/{kind}/{idempotency_key}")[:24]
        for one in (owner, *former_owners(backend, owner))
    )
    index = keys.OWNED + owner if kind == "job" else keys.INDEX.format(kind=kind, owner=owner)
    return next((one for one in earlier if backend.redis.zscore(index, one) is not None), own)


def fingerprint(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def canonical(body: Any) -> str:
    return json.dumps(body, sort_keys=True, separators=(",", ":"))


def require_same(stored_fingerprint: str, text: str) -> None:
    if stored_fingerprint != fingerprint(text):
        raise InvalidInput("Idempotency-Key", "was used for another request; use a new key")


def require_memory(problem: Task, options: Options, limit: int) -> int:
    """Returns the estimate."""
    if (needed := problem.memory(options)) > limit:
        raise InvalidInput(
            "problem",
            f"needs about {needed / 1e9:.3g} GB of memory, and a job may have "
            f"{limit / 1e9:.3g} GB. Use less data, or raise ARADMM_MEMORY_LIMIT",
        )
    return int(needed)


def dataset_path(backend: Backend, owner: str, dataset_id: str) -> Path:
    return (
        backend.attached.get(dataset_id)
        or backend.root / Records(backend, DatasetRecord).get(owner, dataset_id).path
    )


class Inputs:
    """Collects the files that some requests refer to, to link them into one folder."""

    def __init__(self, store: JobStore, owner: str) -> None:
        self._store, self._backend, self._owner = store, store.backend, owner
        self._files: dict[str, Path] = {}

    def open(self, dataset_id: str) -> Dataset:
        name = f"dataset-{dataset_id}"
        if name not in self._files:
            self._files[name] = dataset_path(self._backend, self._owner, dataset_id)
        try:
            return Dataset(self._files[name], dataset_id)
        except FileNotFoundError:
            dataset_path(self._backend, self._owner, dataset_id)  # unless it was deleted just now
            raise Damaged(f"dataset {dataset_id}") from None

    def check(self, request: JobRequest, holdout: Holdout | None = None) -> Json:
        """Refuse a request that cannot run, or give the fields of its job."""
        with np.errstate(all="ignore"):
            problem = request.problem.build(StoredSource(self.open, holdout))
        memory = require_memory(problem, request.solver, self._backend.settings.memory_limit)
        solver = request.solver
        fields: Json = {"name": request.name, "type": request.problem.type, "method": solver.method}
        if solver.warm_start is not None:
            fields["after"] = self._check_warm_start(solver.warm_start, request, problem)
        return fields | {"time_limit": solver.time_limit, "memory": memory}

    def _check_warm_start(self, job_id: str, request: JobRequest, problem: Task) -> str:
        earlier = self._store.get(self._owner, job_id)
        if earlier.type != request.problem.type or earlier.state == "failed":
            found = "failed" if earlier.state == "failed" else f"is of type {earlier.type}"
            raise InvalidInput("solver.warm_start", f"job {job_id} {found}; pick another")
        answer = self._store.answer(earlier) if earlier.ended else None
        if answer and can_start_from(problem, answer):
            self._files[f"warm-{job_id}"] = self._backend.root / earlier.folder / str(earlier.file)
        return job_id

    def footprint(self, text: str) -> Footprint:
        """A warm start counts under its job's folder."""
        holds = {
            (path.parent if name.startswith("warm") else path).relative_to(self._backend.root): path
            for name, path in self._files.items()
        }
        sizes = {str(counted): size_of(path) for counted, path in holds.items()}
        return Footprint(len(text) if len(text) > INLINE_BYTES else 0, sizes)

    def keep(self, folder: str, text: str, copies: int = 1) -> str:
        """Returns the request if it is small enough for Redis, where each record has a copy."""
        self._backend.require_space(len(text))
        inline = len(text) <= INLINE_BYTES
        needed = copies * RECORD_BYTES + (copies if inline else 1) * len(text)
        needed += sum(map(size_of, self._backend.attached.values()))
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
        for name, source in self._files.items():
            try:
                link(source, folder / name)
            except FileNotFoundError:
                raise NotFound("dataset or job", name.partition("-")[2]) from None
        if text:
            with durable(folder / "request.json") as file:
                file.write(text.encode())
        sync_folder(folder)


def submit(
    store: JobStore, owner: str, body: Any, job_id: str, *, fresh: bool, call: Call | None = None
) -> Job:
    """The job is safe in Redis when this returns. A `fresh` id cannot have been used before.
    One that came by a Celery `call` is not held to the service's limit on queued jobs."""
    text = canonical(body)
    stored = None if fresh else store.find(job_id)
    if stored is None:
        inputs = Inputs(store, owner)
        fields = inputs.check(parse_request(body))
        job = Job(id=job_id, owner=owner, fingerprint=fingerprint(text), **fields)
        if call is not None:
            job.replies, job.call, job.time_limit = True, call, call.time_limit(job.time_limit)
        job.inputs, job.request = job.folder, inputs.keep(job.folder, text)
        try:
            stored = store.create([job], inputs.footprint(text), "account" if call else "both")
        except (QueueFull, OutOfMemoryError):
            store.backend.discard([job.folder])
            raise
        if stored.folder == job.folder:
            log.info("job=%s queued: %s", job_id, job.type)
        else:  # a concurrent retry won
            store.backend.discard([job.folder])
    require_same(stored.fingerprint, text)
    return stored
