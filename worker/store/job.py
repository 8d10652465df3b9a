"""A job's record, and the types of its parts."""

import json
import secrets
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic import Json as Encoded

from solvers.run.certificate import Kind
from solvers.run.result import Result
from solvers.run.trace import TraceRow
from solvers.types import Json, Status
from worker.errors import NewerFormat
from worker.store.bundle import FORMAT
from worker.store.messages import Call

State = Literal["queued", "running", "finished", "failed", "cancelled"]
OPEN = "queued", "running"
"""The states of a job or study that has not ended."""


class Stored(BaseModel):
    """What goes to Redis, the disk or another process. Fields that are added get defaults."""

    model_config = ConfigDict(use_attribute_docstrings=True, ser_json_inf_nan="constants")


class Stage(Stored):
    """A turn of one algorithm. A search or a batch sums its turns by algorithm."""

    algorithm: str
    """Its usual name, such as `admm`, `interior_point`, `active_set` or `newton`."""
    steps: int
    """Zero where it only tightened the bound of one of the paper's methods."""
    seconds: float
    ended: str | None = None
    """Why, in a few words. Null while it runs."""


class Quality(Stored):
    """A regression has `rmse` and `r2`, and a classifier `accuracy` and `guessing`."""

    rows: Literal["held_out", "training"]
    """A search is scored on its folds. Training rows flatter a model."""
    rmse: float | None = None
    r2: float | None = None
    accuracy: float | None = None
    guessing: float | None = None
    """The accuracy of always naming the commonest class."""


class Summary(Stored):
    """A result without its arrays."""

    status: Status
    message: str
    objective: float | None = None
    gap: float | None = None
    """Relative, and for the arrays that are returned."""
    certificate: Kind | None = None
    iterations: int = 0
    """ADMM's steps; for a search or a batch, its solves."""
    polish_steps: int | None = None
    """The steps of all other algorithms."""
    stages: list[Stage] = []
    solved_by: str | None = None
    """The algorithm that made the answer."""
    violation: float | None = None
    """A program's largest constraint violation, in the units stated."""
    solve_seconds: float = 0.0
    warnings: list[str] = []
    notes: list[str] = []
    """Those of `warnings` that only tell how the data was read, or what was chosen for it."""
    chosen: dict[str, float] | None = None
    """The weights that were `auto`."""
    quality: Quality | None = None
    """How good a fitted model is."""
    validation: dict[str, float] | None = None
    """RMSE, or accuracy and loss, on the held-out rows by their weights, for a fold of a study."""
    held_out: dict[str, list[float]] | None = None
    """Their count, their weight and their score, which let the study pool its folds. They are given
    by class for the balanced accuracy, and otherwise for `all`."""

    @classmethod
    def of(cls, result: Result) -> "Summary":
        return cls.model_validate(vars(result) | {"chosen": result.chosen})

    @property
    def steps(self) -> int:
        """The steps of all algorithms. A search's `iterations` are solves, so its stages count."""
        if not self.stages:  # An old release stored this job.
            return self.iterations + (self.polish_steps or 0)
        return sum(stage.steps for stage in self.stages)


class Progress(Stored):
    iteration: int = 0
    """Steps so far, of all algorithms."""
    stages: list[Stage] = []
    """While a picture's weight is being chosen, it is a `weight_search`, which counts trials."""
    solves: int | None = None
    """How many solves a search or a batch has. Each counts as one iteration."""
    seconds: float = 0
    relative_residual: float | None = None
    objective: float | None = None
    gap: float | None = None


class JobError(Stored):
    title: str
    detail: str


EXPIRED = JobError(title="Expired", detail="The task expired before a worker could start it.")


class Update(Stored):
    """What a running job adds to its record. A field that is None stays as it is."""

    rows: list[TraceRow] = []
    progress: Progress | None = None
    file: str | None = None
    saved_iteration: int | None = None
    summary: Summary | None = None
    error: JobError | None = None


def new_id() -> str:
    return secrets.token_hex(12)


class Job(BaseModel):
    """A job's record. Each field is a field of its Redis hash, where None is stored as absence."""

    id: str
    owner: str
    format: int = FORMAT
    name: str | None = None
    type: str | None = None
    method: str | None = None
    fingerprint: str = ""
    """The request's digest, to tell a retry from another request with the same idempotency key."""

    folder: str = Field(default_factory=lambda: f"jobs/{new_id()}")
    inputs: str = ""
    """The folder that holds its datasets: its own, or its study's."""
    request: str = ""
    """The JSON body, unless it is large and so kept among the inputs."""
    changes: Encoded[Json] | None = None
    """What a study varies or reruns have changed, by dotted path."""
    kept: Encoded[dict[str, str]] | None = None
    """The inputs that stay in its folder once it has ended. Each file's name leads to the path
    under which it is counted, so that jobs which share a file pay for it once."""
    origin: str | None = None
    """For a rerun, the job with which its chain of reruns began."""
    fold: int | None = None
    study: str | None = None
    after: str | None = None
    """The job to wait for and start from."""
    time_limit: float | None = None
    memory: int = 0
    """The bytes that a worker reserves for it. This is an estimate at first. If the job is paused
    for outgrowing its worker's memory, it becomes twice what the job was using."""
    replies: bool = False
    """Whether it came through Celery, whose result backend is then told of its end."""
    call: Encoded[Call] | None = None
    """The options that its Celery task was sent with. They are dropped when the job ends."""

    state: State = "queued"
    token: str = ""
    """It changes with the state, and a write that brings an old one is refused."""
    serial: int = 0
    """Its place in the order of submission."""
    attempts: int = 0
    strikes: float = 0
    """Its crashes so far, of which a lost worker counts as a fraction."""
    cancelling: bool = False
    worker: str | None = None
    created: float = 0
    started: float | None = None
    finished: float | None = None

    progress: Encoded[Progress] | None = None
    file: str | None = None
    """The latest checkpoint or the result, in `folder`."""
    saved_iteration: int = 0
    summary: Encoded[Summary] | None = None
    """The figures of the answer in `file`."""
    error: Encoded[JobError] | None = None

    @classmethod
    def parse(cls, fields: dict[str, str]) -> "Job":
        if int(fields["format"]) > FORMAT:
            raise NewerFormat(fields["format"])
        return cls.model_validate(fields)

    def encoded(self) -> dict[str, str]:
        return {name: encode(value) for name, value in self if value is not None}

    @property
    def ended(self) -> bool:
        return self.state not in OPEN


def encode(value: object) -> str:
    if isinstance(value, BaseModel):
        return value.model_dump_json()
    return value if isinstance(value, str) else json.dumps(value)
