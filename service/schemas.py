"""The shapes of the replies."""

from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from solvers.types import Json, Status
from worker.datasets.features.schema import Encoding, OffsetColumn
from worker.datasets.stored import DatasetRecord, Description
from worker.jobs.study import PathPoint, Study
from worker.store.job import Job, JobError, Progress, Stage, State, Summary


class Reply(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


class DatasetView(Description):
    id: str
    created_at: datetime

    @classmethod
    def of(cls, record: DatasetRecord) -> "DatasetView":
        known = {"id": record.id, "created_at": moment(record.created)}
        return cls.model_validate(vars(record.description) | known)


class ArrayLink(Reply):
    href: str
    shape: list[int]


class SearchPath(Reply):
    """What cross-validation found. Its lists have an entry for each point that was tried."""

    weights: list[str]
    values: list[float] | list[list[float]]
    """With two `weights`, each value is a pair."""
    metric: str
    scores: list[float | None]
    """Of all held-out rows together; null if a fold's fit was not certified."""
    standard_errors: list[float | None]
    nonzeros: list[int]
    """Coefficients, or support vectors, of the fit on all rows."""
    index: int
    """The chosen point's place in these lists."""
    coefficients: dict[str, list[float]]
    """The first 20 to leave zero, by feature."""
    confusion: list[list[int]] | None = None
    """At the chosen point, held-out rows by true class and then by predicted class."""
    targets: list[float] | None = None
    """The true targets of up to 300 rows."""
    predictions: list[float | None] | None = None
    """Their predictions at the chosen point, while each was held out."""


class PngScale(Reply):
    """The values that are shown as black and as white. Those beyond them are clipped."""

    black: float
    white: float


class Member(Reply):
    """A row, a bound on a variable, or a term."""

    index: int
    """Its position from 0. A composite's rows are counted through all its terms, as in `y`."""
    name: str | None
    side: Literal["lower", "upper"] | None
    """Which bound. A term has none."""


class TermRow(Member):
    """A row of one of a composite's linear terms."""

    term: int
    row: int
    """Its position in that term."""


class Relaxation(Member):
    kind: Literal["row", "variable", "term"]
    amount: float
    """How far a lower bound falls, an upper bound rises, or a cone is loosened."""


class TermRowRelaxation(Relaxation, TermRow):
    """Of a row of one of a composite's linear terms."""


class ConeRelaxation(Relaxation):
    cone: int
    """Which one, in a term that has several."""


AnyRelaxation = TermRowRelaxation | ConeRelaxation | Relaxation


class ProgramConflict(Reply):
    """Constraints that cannot hold together."""

    rows: list[TermRow | Member]
    variables: list[Member]
    terms: list[Member]
    """A linear term takes part only by those of its rows that are in `rows`."""
    minimal: bool
    """Whether none of them can be spared. If not, a budget or a limit ended the search."""
    shortfall: float
    """Their misses must add up to at least this."""
    remedy: AnyRelaxation | None
    """One change that ends this conflict, if it is minimal and has no cones."""


class ResultView(Summary):
    solution: dict[str, ArrayLink | float | list[Any]]
    """Each array inline up to 100,000 values, and as a link above that or if it is complex."""
    feature_names: list[str] | None = None
    """The names of the rows of `coef`."""
    feature_spreads: list[float] | None = None
    """Their standard deviations, for up to 10,000. Times `coef`, they give the effects."""
    feature_rows: list[int] | None = None
    """In how many rows each differs from its usual value, which is 0 or its largest. It is null if
    the quality was measured on a sample."""
    confusion: list[list[int]] | None = None
    """The rows that a classifier's `quality` is of, by true class and then by predicted class."""
    target_names: list[str] | None = None
    classes: list[Any] | None = None
    """The sorted labels. Two stand for −1 and +1."""
    path: SearchPath | None = None
    encoding: list[Encoding] | None = None
    """How the table's columns became the features, in order."""
    has_offset: bool | None = None
    """Whether rows to predict must bring an offset."""
    offset_columns: dict[str, OffsetColumn] | None = None
    """The columns that it came from: `offset`, `exposure` or both."""
    fills: list[float] | None = None
    """With `impute`, the value that stands in for a missing one, for each feature."""
    kernel: Json | None = None
    """A kernel SVM's `name`, `gamma`, `degree` and `coef0`."""
    variable_names: list[str] | None = None
    row_names: list[str] | None = None
    terms: dict[str, dict[str, float]] | None = None
    """Each named term's `value`, or a constraint's `violation`."""
    conflict: ProgramConflict | None = None
    """Why a program is infeasible."""
    relaxations: list[AnyRelaxation] | None = None
    """With `relax`, the least changes that make the program feasible. The answer is under them."""
    statuses: list[Status] | None = None
    """One for each program of a batch, as `objectives` has."""
    objectives: list[float | None] | None = None
    frames: int | None = None
    """The slices of a volume, or the frames of a video, which are the arrays' first axis."""
    rank: int | None = None
    """The rank of `low_rank`."""
    noise: float | None = None
    """The deviation that robust PCA allowed for."""
    noise_norm: float | None = None
    """The μ that followed from it."""
    weight: float | None = None
    """The weight that was used, for problems that can choose their own."""
    channel_weights: list[float] | None = None
    """Each channel's, where they differ. `weight` is then their mean."""
    png_scale: PngScale | None = None
    """How the PNG of `image` or `low_rank` was scaled."""
    has_original: bool | None = None
    """Whether the input can be downloaded as the picture `original`."""


class JobView(Reply):
    id: str
    name: str | None
    type: str | None
    method: str | None
    state: State
    attempts: int
    study: str | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    stages: list[Stage]
    """The algorithms that have run so far, in order."""
    result: Summary | None
    error: JobError | None

    @classmethod
    def of(cls, job: Job) -> "JobView":
        derived: Json = {
            "created_at": moment(job.created),
            "started_at": moment(job.started),
            "finished_at": moment(job.finished),
            "progress": job.progress or {},
            "stages": (summary_of(job) or job.progress or Progress()).stages,
            "result": summary_of(job),
        }
        return cls.model_validate(vars(job) | derived)


class RequestView(Reply):
    """What a job was asked to solve, with a rerun's or a study's changes made."""

    problem: Json
    solver: Json
    omitted: list[str]
    """The problem's fields that are left out here, as they hold bulk data."""


class RerunView(JobView):
    result: ResultView | None
    """The whole result, with its `solution`, if the job ended within the wait."""


def summary_of(job: Job | None) -> Summary | None:
    return job.summary if job and job.ended and job.error is None else None


class TableView(Reply):
    """The first lines of a table that match a search."""

    columns: list[str]
    lines: list[list[int | float | str | None]]
    matches: int
    total: int


class Trace(Reply):
    """Columns of equal length; null where a value was not computed."""

    iteration: list[int]
    """Counts the rows: one for each step of each algorithm."""
    primal_residual: list[float | None]
    dual_residual: list[float | None]
    relative_residual: list[float | None]
    penalty: list[float | None]
    relaxation: list[float | None]
    objective: list[float | None]
    gap: list[float | None]
    seconds: list[float]
    polish_steps: list[int | None]
    """A running count of the steps of algorithms other than ADMM."""
    unpolished_gap: list[float | None]
    """For such a step, the gap before it."""
    stage: list[int | None]
    """The row's position in the job's `stages`."""


class Predictions(Reply):
    predictions: list[Any]
    scores: list[Any]
    probabilities: list[float] | list[list[float]] | None = None
    """Of the class that sorts last, or with more than two classes, of each."""
    accuracy: float | None = None
    rmse: float | None = None
    rows: list[int] | None = None
    """The rows that were predicted, from 0, if some were dropped."""
    warnings: list[str]


class StudyRun(Reply):
    values: Json
    fold: int | None
    job: str
    state: State | Literal["deleted"]
    result: Summary | None


class BestPoint(PathPoint):
    job: str
    """The refit on all rows."""
    result: Summary | None


class Verdict(Reply):
    message: str
    winner: Json | None
    """The values of the run that converged in the fewest steps. Of a tie, it is the first."""
    factor: float | None
    """The steps of the next best run that converged, over the winner's."""
    test: str | None
    """The stopping test, in words. It is null if the runs had different ones."""

    @classmethod
    def of(cls, study: Study) -> "Verdict | None":
        ranking, record = study.ranking(), study.record
        if ranking is None:
            return None
        return cls(
            message=ranking.message,
            winner=None if ranking.winner is None else record.points[ranking.winner],
            factor=ranking.factor,
            test=record.tests[0] if len(record.tests) == 1 else None,
        )


class StudyView(Reply):
    id: str
    name: str | None
    type: str
    state: State
    created_at: datetime
    runs: list[StudyRun]
    path: list[PathPoint]
    best: BestPoint | None
    verdict: Verdict | None = None
    """Who won, once a study that varies only the solver has finished."""

    @classmethod
    def of(cls, study: Study) -> "StudyView":
        runs = [
            {"values": values, "fold": fold, "job": job_id, "result": summary_of(job)}
            | {"state": job.state if job else "deleted"}
            for values, fold, job_id, job in study.runs()
        ]
        best, refit = study.best(), study.refit
        derived = {
            "state": study.state,
            "created_at": moment(study.record.created),
            "runs": runs,
            "path": study.path(),
            "verdict": Verdict.of(study),
            "best": vars(best) | {"job": refit.id, "result": summary_of(refit)}
            if best and refit
            else None,
        }
        return cls.model_validate(vars(study.record) | derived)


class Page(Reply):
    next: str | None
    """The `cursor` of the next page."""


class JobPage(Page):
    jobs: list[JobView]


class DatasetPage(Page):
    datasets: list[DatasetView]


class StudyPage(Page):
    studies: list[StudyView]
