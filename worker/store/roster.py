"""Which worker processes are alive, and what they are doing."""

import json
from typing import Literal

from solvers.types import Json
from worker.store import keys
from worker.store.backend import Backend

Role = Literal["slots", "helper"]
SILENCE = 4.0
"""Seconds without a word after which a process counts as gone."""


def announce(backend: Backend, process_id: str, role: Role, worker: str, **load: int) -> None:
    entry = {"role": role, "worker": worker, "seen": backend.now(), **load}
    backend.run(["HSET", keys.WORKERS, process_id, json.dumps(entry)])


def alive(backend: Backend, role: Role) -> dict[str, Json]:
    now = backend.now()
    entries = _entries(backend).items()
    return {name: e for name, e in entries if e["role"] == role and e["seen"] > now - SILENCE}


def workers(backend: Backend) -> list[Json]:
    """Those whose two processes are both alive."""
    blocks = {entry["worker"]: entry["blocks"] for entry in alive(backend, "helper").values()}
    slots = {entry["worker"]: entry for entry in alive(backend, "slots").values()}
    draining = backend.redis.smembers(keys.DRAINING)
    return [
        {
            "draining": name in draining,
            "name": name,
            "slots": entry["slots"],
            "running": entry["running"],
            "blocks": blocks[name],
        }
        for name, entry in sorted(slots.items())
        if name in blocks
    ]


def why_none_is_ready(backend: Backend) -> str | None:
    ready = workers(backend)
    if not all(worker["draining"] for worker in ready):
        return None
    # A worker's helper is there within a second, and its slots once a solver is warm.
    if len({entry["worker"] for entry in alive(backend, "helper").values()}) > len(ready):
        return (
            "No worker is ready, but one is starting. A first start compiles for a minute or two; "
            "if it takes longer, read the worker's log."
        )
    advice = "Each is draining: end that, or start another" if ready else "Start one"
    return f"No worker is ready. {advice} with `aradmm worker`."


def drain(backend: Backend, worker: str, draining: bool) -> None:
    backend.run(["SADD" if draining else "SREM", keys.DRAINING, worker])


def hosts(backend: Backend) -> dict[str, Json]:
    """The helpers that blocks may be placed on: any that drain only if there is no other."""
    live, draining = alive(backend, "helper"), backend.redis.smembers(keys.DRAINING)
    return {name: entry for name, entry in live.items() if entry["worker"] not in draining} or live


def withdraw(backend: Backend, process_id: str) -> None:
    backend.redis.hdel(keys.WORKERS, process_id)


def remove_stale(backend: Backend) -> None:
    """Remove what is left of the processes that have been silent for an hour."""
    for process_id, entry in _entries(backend).items():
        if entry["seen"] < backend.now() - 3600:
            queue = keys.BLOCK_QUEUE + process_id
            backend.redis.delete(queue, keys.BINDING + queue)
            withdraw(backend, process_id)
            if entry["worker"] not in [one["name"] for one in workers(backend)]:
                drain(backend, entry["worker"], False)


def _entries(backend: Backend) -> dict[str, Json]:
    return {name: json.loads(text) for name, text in backend.redis.hgetall(keys.WORKERS).items()}
