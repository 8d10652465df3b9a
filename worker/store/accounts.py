"""What each account holds, its limit on bytes, and its taking over of its keys' objects."""

from worker.errors import OverQuota
from worker.settings import DIGEST, account_name
from worker.store import keys
from worker.store.backend import Backend
from worker.store.job import Stored

_KINDS = ("dataset", "study")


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
    if limit and (used := int(backend.redis.hget(keys.USAGE, owner) or 0)) + needed > limit:
        raise OverQuota(
            f"This account stores {used} bytes, and {needed} more would pass its quota of {limit} "
            "(ARADMM_MAX_BYTES_PER_ACCOUNT). Delete jobs or datasets."
        )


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
