"""Studies: one request, many jobs."""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response

from service import downloads, turns
from service.bodies import JsonRoute
from service.context import Caller, Context, IdempotencyKey, Wait
from service.plots import studies as plots
from service.plots.canvas import Along, Picture
from service.routes.paging import Account, Cursor, Limit, next_cursor
from service.schemas import StudyPage, StudyView
from service.study_tables import runs_table, trace_table
from solvers.algorithms.admm.rules import ADMM_METHODS
from solvers.problems import PROBLEMS
from worker.jobs.comparison import ComparisonRequest, comparison
from worker.jobs.study import StatedStudy, Study, StudyRequest
from worker.store.job import OPEN

router = APIRouter(prefix="/v1/studies", tags=["Studies"], route_class=JsonRoute)
of_jobs = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Studies"], route_class=JsonRoute)

_PROBLEM = {"problem": {"type": "elastic_net"} | PROBLEMS["elastic_net"].example}
_EXAMPLES: dict[str, Any] = {
    "Compare the methods": {
        "value": _PROBLEM | {"solver": {"stop": "gap"}, "vary": {"solver.method": ADMM_METHODS}}
    },
    "Cross-validate": {"value": _PROBLEM | {"vary": {"problem.l1": [10, 1, 0.1]}, "folds": 3}},
}
_RUNS_PER_PAGE = 1000
"""A page ends once it has this many runs. It then costs about as much as one study of the largest
size that is allowed by default."""
_COMPARISON = {"methods": ["sra", "aradmm", "aradmm_plus"], "solver": {"tol": 1e-5}}


def _read(caller: Context, study_id: str) -> Study:
    return caller.studies.advance(caller.studies.records.get(caller.manages, study_id))


def _read_own(caller: Context, study_id: str) -> Study:
    """An operator may manage anyone's study, but may not see its data."""
    return caller.studies.advance(caller.studies.records.get(caller.owner, study_id))


async def _wait_for(caller: Context, study: Study, seconds: float) -> StudyView:
    deadline = time.monotonic() + seconds
    while not study.ended and await caller.is_waiting(deadline):
        # A larger study takes longer to read, so it is read less often. The times are judgements.
        await asyncio.sleep(0.05 + len(study.jobs) / 1000)
        study = await turns.waiting.run(_read, caller, study.record.id)
    return StudyView.of(study)


@router.post(
    "", status_code=202, responses={200: {"model": StudyView, "description": "It ended in time."}}
)
async def submit_study(
    study: Annotated[StudyRequest, Body(openapi_examples=_EXAMPLES)],
    request: Request,
    response: Response,
    caller: Caller,
    wait: Wait,
    idempotency_key: IdempotencyKey = None,
) -> StudyView:
    """Run a job for each combination in `vary`. With `folds`, score each on held-out rows and
    refit the best on all of them."""
    body = await request.json()
    return await _submit(lambda: StatedStudy(study, body), caller, response, wait, idempotency_key)


@of_jobs.post(
    "/compare",
    status_code=202,
    responses={200: {"model": StudyView, "description": "It ended in time."}},
)
async def compare_methods(
    job_id: str,
    response: Response,
    caller: Caller,
    wait: Wait,
    idempotency_key: IdempotencyKey = None,
    body: Annotated[ComparisonRequest | None, Body(examples=[_COMPARISON])] = None,
) -> StudyView:
    """A study of several methods on a finished job's problem, at the weights that it chose and
    under one stopping test. Its datasets must still exist, or have been kept."""
    stated = partial(comparison, caller.store, caller.owner, job_id, body or ComparisonRequest())
    return await _submit(stated, caller, response, wait, idempotency_key)


async def _submit(
    stated: Callable[[], StatedStudy],
    caller: Context,
    response: Response,
    wait: float,
    idempotency_key: str | None,
) -> StudyView:
    study_id = await caller.identify("study", idempotency_key)
    made = await turns.waiting.run(lambda: caller.studies.create(caller.owner, stated(), study_id))
    view = await _wait_for(caller, made, wait)
    response.headers["Location"] = f"/v1/studies/{study_id}"
    response.status_code = 200 if wait and view.state not in OPEN else 202
    return view


@router.get("")
@turns.computing
def list_studies(
    caller: Caller,
    limit: Limit = 20,
    cursor: Cursor = None,
    account: Account = None,
    runs: Annotated[bool, Query(description="False leaves each study's `runs` empty.")] = True,
) -> StudyPage:
    """Newest first. A page ends early once its studies have 1000 runs between them."""
    records = caller.studies.records.page(
        caller.listing(account), float(cursor) if cursor else None, limit + 1
    )
    views = []
    run_count = 0
    for record in records[:limit]:
        view = StudyView.of(caller.studies.advance(record))
        run_count += len(view.runs)
        views.append(view if runs else view.model_copy(update={"runs": []}))
        if run_count >= _RUNS_PER_PAGE:
            break
    following = next_cursor([record.created for record in records], len(views))
    return StudyPage(studies=views, next=following)


@router.get("/{study_id}")
async def get_study(study_id: str, caller: Caller, wait: Wait) -> StudyView:
    return await _wait_for(caller, await turns.waiting.run(_read, caller, study_id), wait)


@router.get("/{study_id}/plot.{extension}", **downloads.documented("png", "svg"))
@turns.drawing
def plot_study(study_id: str, extension: Picture, caller: Caller, x: Along = "steps") -> Response:
    """The runs overlaid; their work along a numeric sweep; or a path with its validation curve."""
    picture = plots.plot(_read_own(caller, study_id), caller.store, x, extension)
    return downloads.picture(picture, extension)


@router.get("/{study_id}/runs.csv", **downloads.documented("csv"))
@turns.computing
def download_runs(study_id: str, caller: Caller) -> Response:
    """One row for each run, with what was varied."""
    return downloads.table_file("runs", runs_table(_read_own(caller, study_id)))


@router.get("/{study_id}/trace.csv", **downloads.documented("csv"))
@turns.computing
def download_traces(study_id: str, caller: Caller) -> Response:
    """Every run's trace, with what was varied."""
    return downloads.table_file("trace", trace_table(_read_own(caller, study_id), caller.store))


@router.post("/{study_id}/cancel")
async def cancel_study(study_id: str, caller: Caller) -> StudyView:
    record = await turns.waiting.run(caller.studies.records.get, caller.manages, study_id)
    return await _wait_for(caller, await turns.waiting.run(caller.studies.cancel, record), 2)


@router.delete("/{study_id}", status_code=204)
@turns.computing
def delete_study(study_id: str, caller: Caller) -> None:
    """Remove the study and all of its jobs."""
    caller.studies.delete(caller.studies.records.get(caller.manages, study_id))
