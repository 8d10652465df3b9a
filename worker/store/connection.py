"""Reach Redis, directly or through Sentinel, and tell whether it can store jobs safely."""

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
"""In seconds. They are judgements: shorter ones notice an outage sooner, and may take a busy Redis
for a dead one."""
_SENTINEL_TIMEOUT_SECONDS = 1
"""A judgement. It is shorter, since another Sentinel can be asked instead."""
_MOST_CONNECTIONS = 2000
"""A judgement, set well above a process's threads, since a pool that is full raises an error."""
_SENTINEL_PORT = 26379
"""Sentinel's default."""


def connect(settings: Settings) -> Any:
    options = TIMEOUTS | {
        "decode_responses": True,
        "retry": Retry(NoBackoff(), 1),
        "max_connections": _MOST_CONNECTIONS,
    }
    if not settings.uses_sentinel:
        return redis.Redis.from_url(settings.client_url, **options)
    # The URL's address is a Sentinel's, but its password, database and options are the primary's.
    in_url = parse_url(_as_redis(settings))  # type: ignore[no-untyped-call]
    options |= {name: value for name, value in in_url.items() if name not in ("host", "port")}
    return _sentinel(settings).master_for(settings.sentinel_master, **options)


def primary_url(settings: Settings) -> str:
    """The current primary's URL."""
    if not settings.uses_sentinel:
        return settings.client_url
    host, port = _sentinel(settings).discover_master(settings.sentinel_master)
    parts = urlsplit(_as_redis(settings))
    credentials, at, _ = parts.netloc.rpartition("@")
    if ":" in host:  # an IPv6 address
        host = f"[{host}]"
    return parts._replace(netloc=f"{credentials}{at}{host}:{port}").geturl()


def _as_redis(settings: Settings) -> str:
    """The first Sentinel's URL, with a scheme that redis-py can parse."""
    return settings.redis_url.split(";")[0].replace("sentinel://", "redis://", 1)


def _sentinel(settings: Settings) -> Any:
    urls = map(urlsplit, settings.redis_url.split(";"))
    options = sentinel_options(settings) | {"retry": Retry(NoBackoff(), 0)}
    addresses = [(url.hostname or "", url.port or _SENTINEL_PORT) for url in urls]
    return Sentinel(addresses, sentinel_kwargs=options)


def sentinel_options(settings: Settings) -> Json:
    return {
        "password": settings.sentinel_password or None,
        "socket_timeout": _SENTINEL_TIMEOUT_SECONDS,
        "socket_connect_timeout": _SENTINEL_TIMEOUT_SECONDS,
    }


@dataclass(frozen=True)
class Condition:
    fault: str | None = None
    """Why Redis cannot take new work, if it cannot."""
    warnings: list[str] = field(default_factory=list)
    """The ways in which Redis could lose work that it has taken."""
    replicas: int = 0
    primary: bool = True

    @property
    def complaints(self) -> set[str]:
        """The warnings and any fault."""
        return {text for text in (self.fault, *self.warnings) if text}


def condition(client: Any) -> Condition:
    """Ask Redis about its role, its memory and its persistence.

    If it has been demoted to a replica, the idle connections to it are dropped. New ones then go to
    whichever server the address leads to now.
    """
    info = _information(client)
    if info.get("loading"):
        # Until it has loaded its data, Redis reports that it has no append-only file.
        raise redis.BusyLoadingError("Redis is loading its data.")
    if info.get("role") != "master":
        with suppress(redis.RedisError):
            client.connection_pool.disconnect(inuse_connections=False)
        return Condition(
            "Redis is a read-only replica. Point ARADMM_REDIS_URL at the primary.", primary=False
        )
    return Condition(_fault(info), _warnings(info), replicas=info.get("connected_slaves", 0))


def _fault(info: Json) -> str | None:
    if "err" in (info.get("aof_last_write_status"), info.get("rdb_last_bgsave_status")):
        return "Redis cannot write to its disk."
    if _is_full(info):
        return "Redis is at its maxmemory. Delete jobs, or raise it."
    return None


def _is_full(info: Json) -> bool:
    if info.get("full"):
        return True
    limit = info.get("maxmemory", 0)
    if not limit or _may_evict_jobs(info):
        return False
    counted = info["used_memory"] - info.get("mem_not_counted_for_evict", 0)
    return bool(counted >= limit)


def _may_evict_jobs(info: Json) -> bool:
    """The other policies evict only keys that expire, and a job's keys do not."""
    return bool(info.get("maxmemory")) and str(info.get("maxmemory_policy")).startswith("allkeys")


def _warnings(info: Json) -> list[str]:
    warnings = []
    if "aof_enabled" not in info:
        warnings.append(
            "Redis refuses INFO, so whether it keeps jobs through a restart is unknown. "
            "Give its user +info."
        )
    elif not info["aof_enabled"]:
        warnings.append(
            "Redis has no append-only file, so its restart loses jobs. Set appendonly yes."
        )
    if _may_evict_jobs(info):
        warnings.append("Redis may evict jobs when it is full. Set maxmemory-policy noeviction.")
    return warnings


def _information(client: Any) -> Json:
    """The reply to INFO, or as much of it as can be learnt by a user who may not run that."""
    try:
        return dict(client.info())
    except redis.ResponseError:
        pass
    try:
        # This write changes nothing, but a replica or a full server still refuses it.
        client.set(keys.NOTHING, 1, xx=True)
    except redis.ReadOnlyError:
        return {}
    except redis.exceptions.OutOfMemoryError:
        return {"role": "master", "full": True}
    replicas = 0
    with suppress(redis.ResponseError):
        replicas = client.wait(0, 1)  # waiting for no replica returns their count at once
    return {"role": "master", "connected_slaves": replicas}
