"""Health, readiness, the workers and metrics."""

from fastapi import APIRouter, HTTPException, Request, Response

from service import downloads, turns
from service.context import Caller, Context
from service.schemas import Reply
from worker.errors import NotFound
from worker.store import roster
from worker.store.job_store import JobStore

router = APIRouter(tags=["Operations"])
_RECOVERY_SECONDS = 30
"""Recovery takes a second or two, so after this long it has failed. It is a judgement."""


class Health(Reply):
    status: str
    warnings: list[str] = []
    """How Redis could lose accepted jobs."""


class WorkerView(Reply):
    name: str
    slots: int
    running: int
    """The jobs that it is running."""
    blocks: int
    """Blocks of distributed jobs that it holds."""
    draining: bool
    """It takes no new job."""


class Workers(Reply):
    workers: list[WorkerView]


@router.get("/healthz", response_model_exclude_defaults=True)
async def check_health() -> Health:
    """The API is answering."""
    return Health(status="alive")


@router.get("/readyz", response_model_exclude_defaults=True)
def check_readiness(request: Request) -> Health:
    """Redis takes writes, a worker can take jobs, lost jobs are recovered and the disk has room.
    Otherwise it answers 503."""
    store: JobStore = request.app.state.store
    condition = store.backend.examine()
    if condition.fault:
        raise HTTPException(503, condition.fault)
    if reason := roster.why_none_is_ready(store.backend):
        raise HTTPException(503, reason)
    if store.longest_lapse() > _RECOVERY_SECONDS:
        raise HTTPException(503, "A lost job is not being recovered. Read the log for the cause.")
    try:
        store.backend.require_space()
    except OSError as error:
        raise HTTPException(503, f"The data folder is not usable: {error.strerror}.") from None
    return Health(status="ready", warnings=condition.warnings)


@router.get("/v1/workers")
@turns.waiting
def list_workers(caller: Caller) -> Workers:
    return Workers.model_validate({"workers": roster.workers(caller.store.backend)})


def _drain(caller: Context, name: str, draining: bool) -> WorkerView:
    backend = caller.store.backend
    found = [worker for worker in roster.workers(backend) if worker["name"] == name]
    if not found:
        raise NotFound("worker", name)
    caller.require_operator()
    roster.drain(backend, name, draining)
    return WorkerView.model_validate(found[0] | {"draining": draining})


@router.post("/v1/workers/{name}/drain")
@turns.waiting
def drain_worker(name: str, caller: Caller) -> WorkerView:
    """It finishes its jobs and takes no more. Stop it once `running` is 0."""
    return _drain(caller, name, True)


@router.delete("/v1/workers/{name}/drain")
@turns.waiting
def resume_worker(name: str, caller: Caller) -> WorkerView:
    return _drain(caller, name, False)


@router.get("/metrics", **downloads.documented("txt"))
def get_metrics(request: Request, _: Caller) -> Response:
    """In Prometheus's text format."""
    return Response(request.app.state.metrics.text(), media_type="text/plain; version=0.0.4")
