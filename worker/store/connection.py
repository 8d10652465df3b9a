"""Reach Redis, directly or through Sentinel, and tell whether it can keep our promises."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry
from redis.sentinel import Sentinel

from solvers.types import Json
from worker.settings import Settings
from worker.store import keys

TIMEOUTS: Json = {"socket_timeout": 4, "socket_connect_timeout": 2}


def connect(settings: Settings) -> Any:
    options = TIMEOUTS | {
        "decode_responses": True,
        "retry": Retry(NoBackoff(), 1),
        "max_connections": 2000,
    }
    if not settings.uses_sentinel:
        return redis.Redis.from_url(settings.client_url, **options)
    known = parse_url(_as_redis(settings))  # type: ignore[no-untyped-call]
    options |= {name: value for name, value in known.items() if name not in ("host", "port")}
    return _sentinel(settings).master_for(settings.sentinel_master, **options)


def primary_url(settings: Settings) -> str:
    """The current primary's URL."""
    if not settings.uses_sentinel:
        return settings.client_url
    host, port = _sentinel(settings).discover_master(settings.sentinel_master)
    parts = urlsplit(_as_redis(settings))
    credentials, at, _ = parts.netloc.rpartition("@")
    return parts._replace(
        netloc=f"{credentials}{at}{f'[{host}]' if ':' in host else host}:{port}"
    ).geturl()


def _as_redis(settings: Settings) -> str:
    return settings.redis_url.split(";")[0].replace("sentinel://", "redis://", 1)


def _sentinel(settings: Settings) -> Any:
    urls = map(urlsplit, settings.redis_url.split(";"))
    options = sentinel_options(settings) | {"retry": Retry(NoBackoff(), 0)}
    return Sentinel(
        [(one.hostname or "", one.port or 26379) for one in urls], sentinel_kwargs=options
    )


def sentinel_options(settings: Settings) -> Json:
    return {
        "password": settings.sentinel_password or None,
        "socket_timeout": 1,
        "socket_connect_timeout": 1,
    }


@dataclass(frozen=True)
class Condition:
    fault: str | None = None
    """Why Redis takes no new work."""
    warnings: list[str] = field(default_factory=list)
    """How it could lose what it has taken."""
    replicas: int = 0
    primary: bool = True


def condition(client: Any) -> Condition:
    """Also drops the connections to a primary that has been demoted, so that the next ones go
    wherever its address leads now."""
    info = _information(client)
    if info.get("role") != "master":
        with suppress(redis.RedisError):
            client.connection_pool.disconnect(inuse_connections=False)
        return Condition(
            "Redis is a read-only replica. Point ARADMM_REDIS_URL at the primary.", primary=False
        )
    fault, warnings, limit = None, [], info.get("maxmemory", 0)
    evicts = limit and str(info.get("maxmemory_policy")).startswith("allkeys")
    if info.get("full") or (
        limit
        and not evicts
        and info["used_memory"] - info.get("mem_not_counted_for_evict", 0) >= limit
    ):
        fault = "Redis is at its maxmemory. Delete jobs, or raise it."
    if "err" in (info.get("aof_last_write_status"), info.get("rdb_last_bgsave_status")):
        fault = "Redis cannot write to its disk."
    if not info.get("aof_enabled", 1):
        warnings.append(
            "Redis has no append-only file, so its restart loses jobs. Set appendonly yes."
        )
    if "aof_enabled" not in info:
        warnings.append(
            "Redis refuses INFO, so whether it keeps jobs through a restart is unknown. "
            "Give its user +info."
        )
    if evicts:
        warnings.append("Redis may evict jobs when it is full. Set maxmemory-policy noeviction.")
    return Condition(fault, warnings, info.get("connected_slaves", 0))


def _information(client: Any) -> Json:
    """That of INFO or, for a user who may not run it, what a write that changes nothing shows."""
    try:
        return dict(client.info())
    except redis.ResponseError:
        pass
    try:
        client.set(keys.NOTHING, 1, xx=True)
    except redis.ReadOnlyError:
        return {}
    except redis.exceptions.OutOfMemoryError:
        return {"role": "master", "full": True}
    replicas = 0
    with suppress(redis.ResponseError):
        replicas = client.wait(0, 1)
    return {"role": "master", "connected_slaves": replicas}
