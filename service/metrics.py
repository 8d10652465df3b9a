"""Prometheus metrics: this process's requests, and the whole service's jobs and workers."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import accumulate
from typing import get_args

import redis
from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from worker.jobs.webhooks import GONE, OUTCOMES
from worker.store import keys, roster
from worker.store.job import State
from worker.store.job_store import JobStore

_WAITS = ("0.01", "0.1", "1", "10", "60", "600", "3600")
"""The buckets that `jobs.lua` counts."""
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
        backend = self._store.backend
        free = shutil.disk_usage(backend.root).free
        yield GaugeMetricFamily("aradmm_disk_free_bytes", "In the data folder.", free)
        counts = None  # It is read last, so it stays None if any of these calls to Redis fails.
        with suppress(redis.RedisError):
            workers = roster.workers(backend)
            longest = self._store.longest_wait()
            condition = backend.examine()
            counts = self._store.counts()
        yield GaugeMetricFamily("aradmm_redis_up", "Whether Redis answers.", counts is not None)
        if counts is None:
            return
        yield GaugeMetricFamily(
            "aradmm_redis_durable",
            "Whether it keeps jobs through a restart.",
            not condition.warnings,
        )
        yield GaugeMetricFamily(
            "aradmm_queue_longest_wait_seconds", "Of the jobs that wait now.", longest
        )
        cumulative = list(
            zip(_WAITS, accumulate(counts.get(f"wait:{limit}", 0) for limit in _WAITS), strict=True)
        )
        yield HistogramMetricFamily(
            "aradmm_queue_wait_seconds",
            "From a job's being ready to its first start.",
            buckets=[*cumulative, ("+Inf", counts.get("waits", 0))],
            sum_value=counts.get("wait_seconds", 0),
        )
        jobs = GaugeMetricFamily("aradmm_jobs", "Stored jobs.", labels=["state"])
        for state in get_args(State):
            jobs.add_metric([state], counts.get(state, 0))
        yield jobs
        for key, (name, meaning) in _TOTALS.items():
            yield CounterMetricFamily(name, meaning, counts.get(key, 0))
        yield GaugeMetricFamily("aradmm_workers", "Workers that are ready.", len(workers))
        yield GaugeMetricFamily(
            "aradmm_slots",
            "The job slots of those that are not draining.",
            sum(worker["slots"] for worker in workers if not worker["draining"]),
        )
        yield from self._webhooks(counts)

    def _webhooks(self, counts: dict[str, float]) -> Iterator[Metric]:
        """An endpoint goes by the digest that the log gives with its host."""
        backend, by = self._store.backend, ["endpoint"]
        tries = CounterMetricFamily("aradmm_webhooks", "By outcome.", labels=[*by, "outcome"])
        pending = GaugeMetricFamily("aradmm_webhooks_pending", "Events not delivered.", labels=by)
        gone = GaugeMetricFamily("aradmm_webhook_gone", "Whether it has answered 410.", labels=by)
        with suppress(redis.RedisError):
            known = {*backend.settings.endpoints, *backend.redis.smembers(keys.OUTBOXES)}
            for one in sorted(known - {keys.CELERY_RESULTS}):
                pending.add_metric([one], backend.redis.zcard(keys.OUTBOX + one))
                gone.add_metric([one], backend.redis.get(keys.PAUSED + one) == GONE)
                for outcome in OUTCOMES:
                    tries.add_metric([one, outcome], counts.get(f"webhook:{one}:{outcome}", 0))
        yield from (tries, pending, gone)
