"""What each account uses."""

from fastapi import APIRouter

from service import turns
from service.context import Caller
from service.schemas import Reply
from worker.store import accounts

router = APIRouter(prefix="/v1/accounts", tags=["Operations"])


class Accounts(Reply):
    accounts: list[accounts.Usage]


@router.get("")
@turns.waiting
def list_accounts(caller: Caller) -> Accounts:
    """An operator sees every account's usage, and anyone else their own."""
    backend = caller.store.backend
    owners = accounts.every_owner(backend) if caller.operator else [caller.owner]
    return Accounts(accounts=[accounts.usage(backend, owner) for owner in owners])
