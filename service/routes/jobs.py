"""Submit, list, wait for, cancel and remove jobs."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response

from service import turns
from service.bodies import JsonRoute
from service.context import Caller, IdempotencyKey, Wait
from service.result_view import result_view
from service.routes.paging import Account, Cursor, Limit, next_cursor
from service.schemas import JobPage, JobView, RerunView, summary_of
from solvers.problems import PROBLEMS
from solvers.types import Json
from worker.jobs.intake import submit
from worker.jobs.request import JobRequest
from worker.jobs.rerun import RerunRequest, rerun
from worker.store.job import Job, State

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"], route_class=JsonRoute)


def examples() -> Json:
    """A submission of each problem, for the schema. Plug-ins are loaded after the routes are."""
    return {
        name: {"summary": name, "value": {"problem": {"type": name} | problem.example}}
        for name, problem in PROBLEMS.items()
    }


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
    """Once this has answered 202, the job reaches exactly one final state."""
    job_id = await caller.identify("job", idempotency_key)
    body, fresh = await request.json(), idempotency_key is None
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
