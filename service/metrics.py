"""Prometheus metrics: this process's requests, and the whole service's jobs and workers."""

import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import get_args

import redis
from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from worker.store import roster
from worker.store.job import State
from worker.store.job_store import JobStore

_TOTALS = {
    "submitted": ("aradmm_jobs_submitted", "Jobs accepted."),
    "ended": ("aradmm_jobs_ended", "Jobs that reached a final state."),
    "requeued": ("aradmm_jobs_requeued", "Interrupted attempts."),
    "solve_seconds": ("aradmm_solve_seconds", "Time spent solving."),
}


class Metrics(Collector):
    def __init__(self, store: JobStore) -> None:
        self._store, self._registry = store, CollectorRegistry()
        self._registry.register(self)
        self.requests = Histogram(
            "aradmm_http_request_seconds",
            "Time until a reply begins.",
            ["route", "status"],
            registry=self._registry,
        )

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        backend, counts = self._store.backend, None
        free = shutil.disk_usage(backend.root).free
        yield GaugeMetricFamily("aradmm_disk_free_bytes", "In the data folder.", free)
        with suppress(redis.RedisError):
            counts, workers = self._store.counts(), roster.workers(backend)
        yield GaugeMetricFamily("aradmm_redis_up", "Whether Redis answers.", counts is not None)
        if counts is None:
            return
        jobs = GaugeMetricFamily("aradmm_jobs", "Stored jobs.", labels=["state"])
        for state in get_args(State):
            jobs.add_metric([state], counts.get(state, 0))
        yield jobs
        for key, (name, meaning) in _TOTALS.items():
            yield CounterMetricFamily(name, meaning, counts.get(key, 0))
        yield GaugeMetricFamily("aradmm_workers", "Workers that are ready.", len(workers))
        yield GaugeMetricFamily(
            "aradmm_slots", "Their job slots.", sum(w["slots"] for w in workers)
        )


class Timing:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = time.perf_counter()

        async def send_timed(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = getattr(scope.get("route"), "name", "other")
                self._metrics.requests.labels(route, message["status"]).observe(
                    time.perf_counter() - start
                )
            await send(message)

        await self._app(scope, receive, send_timed)
