"""The FastAPI application, put together."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version
from pathlib import Path

import anyio
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from service import errors
from service.access import Access
from service.changes import Changes
from service.metrics import Metrics, Timing
from service.routes import catalogue, datasets, jobs, operations, results, studies, traces
from solvers.linalg.kernels import CORES
from worker.datasets import ingest
from worker.jobs.sweep import start_sweeping
from worker.settings import Settings, listed
from worker.store.backend import Backend
from worker.store.bundle import make_folder
from worker.store.job_store import JobStore

STATIC = Path(__file__).with_name("static")


def create_app(settings: Settings) -> FastAPI:
    store, changes = JobStore(Backend(settings)), Changes()
    make_folder(store.backend.root)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.readers = anyio.CapacityLimiter(max(CORES, 2))
        threading.Thread(target=ingest.warm_up, daemon=True).start()
        start_sweeping(store)
        listening = asyncio.create_task(changes.listen(settings.client_url))
        yield
        listening.cancel()

    app = FastAPIOffline(
        title="aradmm",
        version=version("aradmm"),
        description="Convex problems solved with no tuning, each answer with a certificate. "
        "To begin, open **POST /v1/jobs**, pick an example and set `prefer` to `wait=10`.",
        redoc_url=None,
        lifespan=lifespan,
        responses=errors.documented(),
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.state.store, app.state.changes, app.state.metrics = store, changes, Metrics(store)
    for routes in (jobs, results, traces, datasets, studies, catalogue, operations):
        app.include_router(routes.router)
    app.add_api_route(
        "/", lambda: FileResponse(STATIC / "index.html"), name="page", include_in_schema=False
    )
    app.mount("/static", StaticFiles(directory=STATIC))

    errors.install(app)
    app.add_middleware(Access, settings=settings)
    if origins := listed(settings.cors_origins):
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After"],
        )
    app.add_middleware(Timing, metrics=app.state.metrics)
    details = errors.ProblemDetails.model_json_schema(ref_template="#/components/schemas/{model}")
    schema = app.openapi()
    schema["components"]["schemas"] |= details.pop("$defs") | {"ProblemDetails": details}
    return app
