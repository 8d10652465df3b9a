"""What each account holds, its limit on bytes, and its taking over of its keys' objects."""

from dataclasses import dataclass, field

from worker.errors import OverQuota
from worker.settings import ACCOUNT, DIGEST, account_name
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job import Stored

_KINDS = ("dataset", "study")
RECORD_BYTES = 1500
"""About what a job's record takes in Redis, besides its request."""


@dataclass(frozen=True)
class Footprint:
    """What a new job, study or dataset keeps on the disk."""

    bytes: int = 0
    """Those of its own files."""
    holds: dict[str, int] = field(default_factory=dict)
    """The bytes of each path that it has a link to, and so keeps until it ends."""


NO_FILES = Footprint()


class Usage(Stored):
    account: str
    """Its name or, for a key outside any account, the key's digest."""
    stored_bytes: int
    jobs: int
    queued: int
    running: int
    datasets: int
    studies: int


def usage(backend: Backend, owner: str) -> Usage:
    pipeline = backend.redis.pipeline(transaction=False).hget(keys.USAGE, owner)
    for suffix in ("", ":queued", ":running"):
        pipeline.zcard(keys.OWNED + owner + suffix)
    for kind in _KINDS:
        pipeline.zcard(keys.INDEX.format(kind=kind, owner=owner))
    figures = [account_name(owner), *(figure or 0 for figure in pipeline.execute())]
    return Usage.model_validate(dict(zip(Usage.model_fields, figures, strict=True)))


def every_owner(backend: Backend) -> list[str]:
    """Those that have a key now, and those that have stored anything."""
    return sorted({*backend.settings.owners.values(), *backend.redis.hkeys(keys.USAGE)})


def require_quota(backend: Backend, owner: str, needed: int) -> None:
    limit = backend.settings.max_bytes_per_account
    if limit and needed > limit:
        raise OverQuota(
            f"This needs {needed} bytes, and an account may store {limit} in all "
            "(ARADMM_MAX_BYTES_PER_ACCOUNT). Send less."
        )
    if limit and (used := int(backend.redis.hget(keys.USAGE, owner) or 0)) + needed > limit:
        raise OverQuota(
            f"This account stores {used} bytes, and {needed} more would pass its quota of {limit} "
            "(ARADMM_MAX_BYTES_PER_ACCOUNT). Delete jobs or datasets; a dataset counts until the "
            "jobs that use it have ended."
        )


def former_owners(backend: Backend, owner: str) -> list[str]:
    named = owner.startswith(ACCOUNT)
    return sorted(backend.redis.smembers(keys.FORMER_OWNERS + owner)) if named else []


def adopt(backend: Backend) -> None:
    """What a key owned on its own goes to the account that the key now belongs to."""
    for digest, owner in backend.settings.owners.items():
        if owner == digest[:DIGEST]:
            continue
        former = digest[:DIGEST]
        kinds = [
            {
                "former": keys.INDEX.format(kind=kind, owner=former),
                "to": keys.INDEX.format(kind=kind, owner=owner),
                "records": keys.RECORD.format(kind=kind, id=""),
            }
            for kind in _KINDS
        ]
        while backend.act("adopt", to=owner, kinds=kinds, former=former):
            pass
