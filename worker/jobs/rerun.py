"""A new job from an earlier one and some changes.

It stores the earlier job's request, and beside that all the changes since. So a step of a large
program writes only what has changed, and deleting either job takes nothing from the other.
"""

import json
from typing import Any

from solvers.errors import InvalidInput
from solvers.inputs.fields import Model, Text
from solvers.problems.programs.overrides import replaced_fields
from solvers.types import Json
from worker.jobs.intake import (
    INLINE_BYTES,
    Inputs,
    canonical,
    fingerprint,
    require_same,
    store_job,
    with_changes,
)
from worker.jobs.loading import parse_stored, stored_body
from worker.jobs.request import Solver
from worker.store.job import Job
from worker.store.job_store import JobStore


class RerunRequest(Model):
    changes: dict[Text, Any] = {}
    """New values for fields of the problem. A program's `q` and bounds may also be objects of some
    entries, by name or position, and its `terms` an object of some fields of some terms."""
    solver: Solver = Solver()
    """The fields that it leaves out stay as they were."""
    name: Text | None = None
    keep: bool | None = None
    """By default, both of these are the earlier job's."""


def rerun(
    store: JobStore, owner: str, earlier_id: str, body: Json, job_id: str, *, fresh: bool
) -> Job:
    """Accept it, or find the one that an earlier try made. `body` is a valid `RerunRequest`."""
    text = canonical({"rerun": earlier_id} | body)
    stored = None if fresh else store.find(job_id)
    if stored is None:
        job = Job(id=job_id, owner=owner, fingerprint=fingerprint(text))
        stored = _create(store, store.get(owner, earlier_id), body, job)
    require_same(stored.fingerprint, text)
    return stored


def _create(store: JobStore, earlier: Job, body: Json, job: Job) -> Job:
    request = stored_body(store.backend.root, earlier)
    changes = _all_changes(request, earlier, body)
    parsed, holdout = parse_stored(request, changes, earlier.fold)
    inputs = Inputs(store, job.owner, earlier)
    checked = inputs.check(parsed, holdout)
    job = job.model_copy(update=checked.fields | {"fold": earlier.fold})
    job.origin = earlier.origin or earlier.id
    if "warm_start" not in body.get("solver", {}) and inputs.can_follow(earlier, checked.problem):
        job.after = earlier.id

    if len(json.dumps(changes)) > INLINE_BYTES:
        return store_job(store, job, inputs, canonical(with_changes(request, changes)))
    job.changes = changes
    if not earlier.request:
        inputs.share_request(earlier)
    return store_job(store, job, inputs, earlier.request)


def _all_changes(request: Json, earlier: Job, body: Json) -> Json:
    """By dotted path, in the order in which they apply to the stored request."""
    changes = dict(earlier.changes or {})
    current = with_changes(request, changes)
    for name in body.get("changes", {}):
        if "." in name:
            raise InvalidInput(f"changes.{name}", "is no field; give the whole field that holds it")
    fields = replaced_fields(current["problem"], body.get("changes", {}))
    solver = {name: x for name, x in current.get("solver", {}).items() if name != "warm_start"}
    new = {f"problem.{name}": value for name, value in fields.items()}
    new["solver"] = solver | body.get("solver", {})
    new |= {name: body[name] for name in ("name", "keep") if body.get(name) is not None}
    return {path: value for path, value in changes.items() if path not in new} | new
