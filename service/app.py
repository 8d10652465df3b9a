"""The FastAPI application, put together."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from service import errors, examples
from service.access import Access
from service.changes import Changes
from service.front import Front
from service.heavy_requests import HeavyRequests
from service.metrics import Metrics
from service.routes import accounts, catalogue, datasets, jobs, operations, results, studies, traces
from worker import isolated
from worker.jobs.chores import attempt
from worker.jobs.sweep import start_sweeping
from worker.plugins import load_plugins
from worker.settings import Settings, listed
from worker.store.accounts import adopt
from worker.store.backend import Backend
from worker.store.files import make_folder
from worker.store.job_store import JobStore

STATIC = Path(__file__).with_name("static")


def create_routes(settings: Settings, **options: Any) -> FastAPI:
    """The API alone, without what stands in front of it or runs beside it."""
    load_plugins(settings)
    app: FastAPI = FastAPIOffline(**options) if options else FastAPI()
    store = JobStore(Backend(settings))
    app.state.store, app.state.changes, app.state.metrics = store, Changes(), Metrics(store)
    for routes in (jobs, results, traces, datasets, studies, catalogue, accounts, operations):
        app.include_router(routes.router)
    app.include_router(studies.of_jobs)
    errors.install(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    store: JobStore = app.state.store
    preloaded = ["service.app", "worker.datasets.formats.dispatch"]
    threading.Thread(target=isolated.warm_up, args=[preloaded], daemon=True).start()
    attempt(partial(adopt, store.backend))
    start_sweeping(store)
    listening = asyncio.create_task(app.state.changes.listen(store.backend.settings))
    yield
    listening.cancel()


def create_app(settings: Settings) -> FastAPI:
    app = create_routes(
        settings,
        title="aradmm",
        version=version("aradmm"),
        description="Convex problems solved with no tuning, each answer with a certificate. "
        "To begin, open **POST /v1/jobs**, pick an example and set `prefer` to `wait=10`.",
        redoc_url=None,
        lifespan=_lifespan,
        servers=[{"url": settings.root_path}] if settings.root_path else None,
        responses=errors.documented(),
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    make_folder(app.state.store.backend.root)
    app.add_api_route(
        "/", lambda: FileResponse(STATIC / "index.html"), name="page", include_in_schema=False
    )
    app.mount("/static", StaticFiles(directory=STATIC))

    app.add_middleware(HeavyRequests, backend=app.state.store.backend, routes=create_routes)
    app.add_middleware(Access, settings=settings)
    if origins := listed(settings.cors_origins):
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After", "X-Request-ID"],
        )
    app.add_middleware(Front, settings=settings, metrics=app.state.metrics)
    details = errors.ProblemDetails.model_json_schema(ref_template="#/components/schemas/{model}")
    schema = app.openapi()
    schema["components"]["schemas"] |= details.pop("$defs") | {"ProblemDetails": details}
    submission = schema["paths"]["/v1/jobs"]["post"]["requestBody"]["content"]["application/json"]
    submission["examples"] = examples.submissions()
    return app
