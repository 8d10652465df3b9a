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
