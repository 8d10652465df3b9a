"""Submit, list, wait for, cancel and remove jobs."""

import json
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response

from service import turns
from service.bodies import JsonRoute
from service.context import Caller, IdempotencyKey, Wait
from service.result_view import result_view
from service.routes.paging import Account, Cursor, Limit, next_cursor
from service.schemas import JobPage, JobView, RequestView, RerunView, summary_of
from worker.jobs.bulk import BODY_PREFIX
from worker.jobs.intake import submit, with_changes
from worker.jobs.loading import stored_body
from worker.jobs.request import JobRequest
from worker.jobs.rerun import RerunRequest, rerun
from worker.store.job import Job, State

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], route_class=JsonRoute)


_MOST_FIELD_CHARACTERS = 100_000
"""A longer field is left out when a job's request is shown. It is a judgement, which lets settings
and lists of columns through, and keeps bulk data out."""


@router.post(
    "", status_code=202, responses={200: {"model": JobView, "description": "It ended in time."}}
)
async def submit_job(
    job: JobRequest,
    request: Request,
    response: Response,
    caller: Caller,
    wait: Wait,
    idempotency_key: IdempotencyKey = None,
) -> JobView:
    """Once this has answered 202, the job reaches exactly one final state.

    The body is `{"problem": {"type": ..., ...}, "solver": {...}, "name": ...}`, of which only
    `problem` is needed. The list of examples has each type, an upload and a `solver`.

    | To give | Write |
    |---|---|
    | A small table | `"data": {"X": [[1, 2], [3, 4]], "y": [0, 1]}` |
    | An uploaded table | `"data": {"dataset": "ID", "target": "price", "exclude": ["id"]}` |
    | An uploaded program | `"model": {"dataset": "ID"}` |
    | An uploaded picture or array | `"image": {"dataset": "ID"}`, and `"array": "A"` to pick one |
    | A sparse matrix | `{"shape": [2, 2], "rows": [0], "cols": [1], "values": [5]}` |
    | A weight to be cross-validated | `"l1": "auto"` |
    | A method and its limits | `"solver": {"method": "aradmm", "tol": 1e-4, "time_limit": 60}` |

    `ID` is the `id` that **POST /v1/datasets** gives for a file.
    """
    job_id = await caller.identify("job", idempotency_key)
    body = await request.json()
    fresh = idempotency_key is None
    accepted = await caller.wait_for(
        job_id, wait, lambda: submit(caller.store, caller.owner, body, job_id, fresh=fresh)
    )
    response.headers["Location"] = f"/v1/jobs/{job_id}"
    response.status_code = 200 if wait and accepted.ended else 202
    return JobView.of(accepted)


@router.post(
    "/{job_id}/rerun",
    status_code=202,
    responses={200: {"model": RerunView, "description": "It ended in time."}},
)
async def rerun_job(
    job_id: str,
    request: Request,
    response: Response,
    caller: Caller,
    wait: Wait,
    idempotency_key: IdempotencyKey = None,
    body: Annotated[RerunRequest | None, Body(examples=[{"changes": {"l1": 0.5}}])] = None,
) -> RerunView:
    """A new job, from this one's problem and the changes. It starts from this one's answer where
    that fits. Its datasets must still exist, or have been kept."""
    new_id = await caller.identify("job", idempotency_key)
    sent = {} if body is None else await request.json()
    accept = partial(rerun, caller.store, caller.owner, job_id, sent, new_id)
    job = await caller.wait_for(new_id, wait, lambda: accept(fresh=idempotency_key is None))
    response.headers["Location"] = f"/v1/jobs/{new_id}"
    response.status_code = 200 if wait and job.ended else 202
    result = None
    if summary_of(job) is not None:
        result = await turns.computing.run(result_view, caller.store, job)
    return RerunView.model_validate(vars(JobView.of(job)) | {"result": result})


@router.get("")
@turns.waiting
def list_jobs(
    caller: Caller,
    state: State | None = None,
    limit: Limit = 50,
    cursor: Cursor = None,
    account: Account = None,
) -> JobPage:
    """Newest first."""
    jobs = caller.store.page(caller.listing(account), state, cursor, limit + 1)
    following = next_cursor([job.serial for job in jobs], limit)
    return JobPage(jobs=list(map(JobView.of, jobs[:limit])), next=following)


@router.get("/{job_id}")
async def get_job(job_id: str, caller: Caller, wait: Wait) -> JobView:
    return JobView.of(
        await caller.wait_for(job_id, wait, lambda: caller.store.get(caller.manages, job_id))
    )


@router.get("/{job_id}/request")
@turns.computing
def get_request(job_id: str, caller: Caller) -> RequestView:
    job = caller.job(job_id)
    body = with_changes(stored_body(caller.store.backend.root, job), job.changes)
    fields = body["problem"]
    omitted = [name for name, value in fields.items() if _is_bulky(value)]
    shown = {name: value for name, value in fields.items() if name not in omitted}
    return RequestView(problem=shown, solver=body.get("solver", {}), omitted=omitted)


def _is_bulky(field: object) -> bool:
    """A large body's arrays are stored apart, under an id that no other request can use."""
    text = json.dumps(field)
    return len(text) > _MOST_FIELD_CHARACTERS or f'"dataset": "{BODY_PREFIX}' in text


@router.post("/{job_id}/cancel")
async def cancel_job(job_id: str, caller: Caller) -> JobView:
    """Stop the job and keep its best answer so far. A job that has ended is left as it is."""

    def cancel() -> Job:
        caller.store.cancel(caller.store.get(caller.manages, job_id).id)
        return caller.store.get(caller.manages, job_id)

    return JobView.of(await caller.wait_for(job_id, 2, cancel))


@router.delete("/{job_id}", status_code=204)
@turns.waiting
def delete_job(job_id: str, caller: Caller) -> None:
    """Remove the job with its trace and result, stopping it if need be."""
    caller.store.delete(caller.store.get(caller.manages, job_id))
