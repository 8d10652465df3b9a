"""Health, readiness, the workers and metrics."""

from fastapi import APIRouter, HTTPException, Request, Response

from service import downloads
from service.context import Caller
from service.schemas import Reply
from worker.store import roster
from worker.store.job_store import JobStore

router = APIRouter(tags=["Operations"])


class Health(Reply):
    status: str


class WorkerView(Reply):
    name: str
    slots: int
    running: int
    """Jobs."""
    blocks: int
    """Blocks of distributed jobs that it holds."""


class Workers(Reply):
    workers: list[WorkerView]


@router.get("/healthz")
async def check_health() -> Health:
    """The API is answering."""
    return Health(status="alive")


@router.get("/readyz")
def check_readiness(request: Request) -> Health:
    """Redis answers, a worker can take jobs and the disk has room; otherwise 503."""
    store: JobStore = request.app.state.store
    if not roster.workers(store.backend):
        raise HTTPException(503, "No worker is ready. Start one with `aradmm worker`.")
    try:
        store.backend.require_space()
    except OSError as error:
        raise HTTPException(503, f"The data folder is not usable: {error.strerror}.") from None
    return Health(status="ready")


@router.get("/v1/workers")
def list_workers(caller: Caller) -> Workers:
    return Workers.model_validate({"workers": roster.workers(caller.store.backend)})


@router.get("/metrics", **downloads.documented("txt"))
def get_metrics(request: Request, _: Caller) -> Response:
    """In Prometheus's text format."""
    return Response(request.app.state.metrics.text(), media_type="text/plain; version=0.0.4")
