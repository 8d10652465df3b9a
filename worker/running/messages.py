"""What a slot and its solver process say to each other.

The solver says `Ready` once. For each job it hears `Solve`, then `Heartbeat`s and perhaps `Stop`.
It says `Working` and `Saving` any number of times, and then one of `Done`, `Paused` and `Failed`.
"""

from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from worker.store.job import Stored, Update

Reason = Literal["cancel", "pause"]


class Solve(Stored):
    kind: Literal["solve"] = "solve"
    job: dict[str, str]
    """The job's record, as Redis holds it."""
    warm_file: str
    """The path of the result to start from, if the job has a warm start."""
    threads: int
    stop: Reason | None
    """Set if the job was told to stop before this attempt began."""


class Heartbeat(Stored):
    kind: Literal["heartbeat"] = "heartbeat"
    threads: int


class Stop(Stored):
    kind: Literal["stop"] = "stop"
    reason: Reason


class Ready(Stored):
    kind: Literal["ready"] = "ready"


class Working(Stored):
    kind: Literal["working"] = "working"
    update: Update


class Saving(Stored):
    """It is writing a checkpoint or the result, until its next message."""

    kind: Literal["saving"] = "saving"


class Done(Stored):
    kind: Literal["done"] = "done"
    update: Update


class Paused(Stored):
    kind: Literal["paused"] = "paused"
    update: Update | None = None


class Failed(Stored):
    kind: Literal["failed"] = "failed"
    title: str
    detail: str


Order = Solve | Heartbeat | Stop
Outcome = Done | Paused | Failed
News = Ready | Working | Saving | Outcome
ORDERS: TypeAdapter[Order] = TypeAdapter(Annotated[Order, Field(discriminator="kind")])
NEWS: TypeAdapter[News] = TypeAdapter(Annotated[News, Field(discriminator="kind")])
