"""What each account stores, its quota of bytes, and the transfer to it of what its keys owned."""

from dataclasses import dataclass, field

from worker.errors import OverQuota
from worker.settings import ACCOUNT, DIGEST, account_name
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job import Stored

_KINDS = ("dataset", "study")
RECORD_BYTES = 1500
"""A rough allowance for a job's record in Redis, besides its request. It only decides whether a new
job fits the quota. Once the job is stored, `usage.lua` counts its record's real length."""


@dataclass(frozen=True)
class Footprint:
    """What a new job, study or dataset keeps on the disk."""

    bytes: int = 0
    """The size of its own files."""
    holds: dict[str, int] = field(default_factory=dict)
    """The size of each input that it has a hard link to, by path. Even if such an input is deleted,
    it stays on the disk for as long as the link does."""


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
    pipeline = backend.redis.pipeline(transaction=False)
    pipeline.hget(keys.USAGE, owner)
    for suffix in ("", ":queued", ":running"):
        pipeline.zcard(keys.OWNED + owner + suffix)
    for kind in _KINDS:
        pipeline.zcard(keys.INDEX.format(kind=kind, owner=owner))
    stored_bytes, jobs, queued, running, datasets, studies = pipeline.execute()
    return Usage(
        account=account_name(owner),
        stored_bytes=int(stored_bytes or 0),
        jobs=jobs,
        queued=queued,
        running=running,
        datasets=datasets,
        studies=studies,
    )


def every_owner(backend: Backend) -> list[str]:
    """The owners that have an API key now, and those that have ever stored anything."""
    return sorted({*backend.settings.owners.values(), *backend.redis.hkeys(keys.USAGE)})


def require_quota(backend: Backend, owner: str, needed: int) -> None:
    limit = backend.settings.max_bytes_per_account
    if not limit:
        return
    if needed > limit:
        raise OverQuota(
            f"This needs {needed} bytes, and an account may store {limit} in all "
            "(ARADMM_MAX_BYTES_PER_ACCOUNT). Send less."
        )
    used = int(backend.redis.hget(keys.USAGE, owner) or 0)
    if used + needed > limit:
        raise OverQuota(
            f"This account stores {used} bytes, and {needed} more would pass its quota of {limit} "
            "(ARADMM_MAX_BYTES_PER_ACCOUNT). Delete jobs or datasets; a dataset counts until the "
            "jobs that use it have ended, and those that keep it are deleted."
        )


def former_owners(backend: Backend, owner: str) -> list[str]:
    """The owners that an account's keys were before they joined it."""
    if not owner.startswith(ACCOUNT):
        return []
    return sorted(backend.redis.smembers(keys.FORMER_OWNERS + owner))


def adopt(backend: Backend) -> None:
    """What a key owned on its own goes to the account that the key now belongs to."""
    for digest, owner in backend.settings.owners.items():
        former = digest[:DIGEST]
        if owner == former:  # this key is in no account
            continue
        kinds = [
            {
                "former": keys.INDEX.format(kind=kind, owner=former),
                "to": keys.INDEX.format(kind=kind, owner=owner),
                "records": keys.RECORD.format(kind=kind, id=""),
            }
            for kind in _KINDS
        ]
        # Each call moves a limited number of objects, and returns how many.
        while backend.act("adopt", to=owner, kinds=kinds, former=former):
            pass
