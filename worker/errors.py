"""Refusals that are not about a request's content."""


class NotFound(Exception):
    """Also for what belongs to another key, so that its existence does not show."""

    def __init__(self, kind: str, identifier: str) -> None:
        super().__init__(
            f"There is no {kind} {identifier[:64]!a}. Check the id; it may be deleted."
        )


class Conflict(Exception):
    """The object is not in a state that allows this."""


class QueueFull(Exception):
    pass


class NewerFormat(Exception):
    def __init__(self, version: object) -> None:
        super().__init__(f"This was stored in format {version}, by a newer aradmm. Upgrade.")


class OverQuota(Exception):
    pass


class Forbidden(Exception):
    """Only an operator may do this."""


class Damaged(Exception):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"The stored file of {name} is damaged. Delete it and make it again, or restore "
            "it from a backup."
        )
