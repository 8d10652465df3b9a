"""A job's record, and the request that it stands for."""

import json
import secrets
from typing import Literal

from pydantic import BaseModel, Field
from pydantic import Json as Encoded

from solvers.fields import Identifier, Model, Text
from solvers.messages import ADVICE
from solvers.options import Options
from solvers.problems import AnyProblem
from solvers.result import Result
from solvers.types import Json, Status
from worker.bundle import FORMAT
from worker.errors import NewerFormat

State = Literal["queued", "running", "finished", "failed", "cancelled"]


class Solver(Options):
    """How to solve. Every field has a default that suits the method."""

    warm_start: Identifier | None = None
    """A job to start from. If it has not ended yet, this one waits for it."""


class JobRequest(Model):
    problem: AnyProblem
    solver: Solver = Solver()
    name: Text | None = None


def new_id() -> str:
    return secrets.token_hex(12)


class Job(BaseModel):
    """Each field is one of the Redis hash, and absent there while it is None."""

    id: str
    owner: str
    format: int = FORMAT
    name: str | None = None
    type: str | None = None
    method: str | None = None
    fingerprint: str = ""
    """Of the request, to tell a retry from the reuse of an idempotency key."""

    folder: str = Field(default_factory=lambda: f"jobs/{new_id()}")
    inputs: str = ""
    """The folder that holds its datasets: its own, or its study's."""
    request: str = ""
    """The JSON body, unless it is large and so kept among the inputs."""
    changes: Encoded[Json] | None = None
    """What a study varies, by dotted path."""
    fold: int | None = None
    study: str | None = None
    after: str | None = None
    """The job to wait for and start from."""
    time_limit: float | None = None

    state: State = "queued"
    token: str = ""
    serial: int = 0
    attempts: int = 0
    strikes: float = 0
    cancelling: bool = False
    worker: str | None = None
    created: float = 0
    started: float | None = None
    finished: float | None = None

    progress: Encoded[Json] | None = None
    file: str | None = None
    """The latest checkpoint or the result, in `folder`."""
    saved_iteration: int = 0
    summary: Encoded[Json] | None = None
    """Of the answer in `file`."""
    error: Encoded[Json] | None = None

    @classmethod
    def parse(cls, fields: dict[str, str]) -> "Job":
        if int(fields["format"]) > FORMAT:
            raise NewerFormat(fields["format"])
        return cls.model_validate(fields)

    def encoded(self) -> dict[str, str]:
        return {name: encode(value) for name, value in self if value is not None}

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")

    def cut_short(self, status: Status, seconds: float = 0.0) -> Json:
        """The summary of a job that is stopped from outside: its checkpoint's, if it has one."""
        saved = self.summary or summarise(Result(status, "", None, None, None, 0, 0.0, [], {}))
        early = f"Stopped ({status}) during set-up, before any answer. Allow more time."
        return saved | {
            "status": status,
            "message": ADVICE[status] if self.file else early,
            "iterations": self.progress["iteration"] if self.progress else 0,
            "solve_seconds": max(seconds, saved["solve_seconds"]),
        }


def encode(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def summarise(result: Result) -> Json:
    bulky = ("arrays", "details", "trace")
    return {name: value for name, value in vars(result).items() if name not in bulky}
