"""A job's convergence: as columns, as a stream of events and as a plot."""

import json
from collections.abc import AsyncIterator
from typing import Annotated

import redis
from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import StreamingResponse

from service import downloads, turns
from service.changes import next_change
from service.context import Caller, Context
from service.plots import jobs
from service.plots.canvas import Along, Picture
from service.schemas import JobView, Trace
from solvers.run.trace import TraceRow, columns
from worker.errors import NotFound

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Traces"])
After = Annotated[int, Query(ge=0, le=10**12, description="Only rows after this one.")]
_QUIET_POLLS = 20
"""After so many polls without news, a stream sends a comment to keep its connection open. It is a
judgement, which comes to about ten seconds."""


@router.get("/trace")
@turns.computing
def get_trace(job_id: str, caller: Caller, after: After = 0) -> Trace:
    """Readable while the job runs. Past 20,000 rows it is thinned."""
    return Trace.model_validate(columns(caller.store.trace(caller.job(job_id).id, after)))


@router.get("/trace.{extension}", **downloads.documented("csv", "npy"))
@turns.computing
def download_trace(job_id: str, extension: downloads.Tabular, caller: Caller) -> Response:
    return downloads.trace_file(caller.store.trace(caller.job(job_id).id), extension)


@router.get("/plot.{extension}", **downloads.documented("png", "svg"))
@turns.drawing
def plot_job(
    job_id: str,
    extension: Picture,
    caller: Caller,
    kind: jobs.Kind | None = None,
    x: Along = "steps",
) -> Response:
    """`convergence` has the gap and the residuals by stage, with τ and γ where ADMM ran; for a
    batch, the objectives and statuses. A search has `validation`, its default, and `path`."""
    return downloads.picture(
        jobs.plot(caller.job(job_id), caller.store, kind, x, extension), extension
    )


@router.get("/events", **downloads.documented("events"))
async def stream_events(
    job_id: str,
    caller: Caller,
    after: After = 0,
    last_event_id: Annotated[int | None, Header(ge=0, le=10**12)] = None,
) -> StreamingResponse:
    """Server-sent events. `trace` has one row and that iteration as its id; `state` has the job
    when its state changes; `end` has the job once it has ended, and closes the stream."""
    await turns.waiting.run(caller.job, job_id)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}
    events = _events(caller, job_id, after if last_event_id is None else last_event_id)
    return StreamingResponse(events, media_type="text/event-stream", headers=headers)


async def _events(caller: Context, job_id: str, after: int) -> AsyncIterator[str]:
    state = None
    quiet_polls = 0
    with caller.changes.watching(job_id) as changed:
        while not caller.changes.closing:
            try:
                job = await turns.waiting.run(caller.job, job_id)
                rows = await turns.computing.run(caller.store.trace, job_id, after)
            except (NotFound, redis.RedisError):
                return
            text = await turns.computing.run(_rows_as_events, rows)
            if job.state != state or job.ended:
                name = "end" if job.ended else "state"
                text += f"event: {name}\ndata: {JobView.of(job).model_dump_json()}\n\n"
            state = job.state
            if rows:
                after = rows[-1].iteration
            if text:
                quiet_polls = 0
                yield text
            else:
                quiet_polls += 1
                if quiet_polls % _QUIET_POLLS == 0:
                    yield ": still here\n\n"
            if job.ended:
                return
            await next_change(changed)


def _rows_as_events(rows: list[TraceRow]) -> str:
    return "".join(
        f"id: {row.iteration}\nevent: trace\ndata: {json.dumps(row._asdict())}\n\n" for row in rows
    )
