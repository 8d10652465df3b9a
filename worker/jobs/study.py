"""A study as it is asked for and stored, and what its jobs add up to."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, pstdev
from typing import Annotated, Any, NamedTuple

from pydantic import Discriminator, Field, Tag

from solvers.problems.learning.cross_validation.metrics import RISING
from solvers.problems.learning.fields import Metric
from solvers.run.comparison import Outcome, Ranking, ranked
from solvers.types import Json
from worker.jobs.request import BaseRequest
from worker.store.job import Job, State, Stored, Summary
from worker.store.records import Record

_TIE = 1e-12
"""Scores such as accuracies that differ by less are taken as equal, and the loss decides. It is a
judgement: well above rounding error, and well below the effect of one row."""
_Path = Annotated[str, Field(pattern=r"^(problem|solver)(\.[A-Za-z0-9_]{1,40}){1,3}$")]
_Folds = Annotated[
    Annotated[int, Field(ge=2, le=1000), Tag("<count>")] | Annotated[list[int], Tag("<each>")],
    Discriminator(lambda value: "<each>" if isinstance(value, list) else "<count>"),
]


class StudyRequest(BaseRequest):
    vary: Annotated[
        dict[_Path, Annotated[list[Any], Field(min_length=1)]],
        Field(min_length=1, json_schema_extra={"additionalProperties": False}),
    ]
    """Values for fields such as `solver.method` or `problem.l1`. Every combination is run."""
    folds: _Folds | None = None
    """Cross-validate on this many unshuffled folds, or give each row's fold."""
    metric: Metric | None = None
    """What the folds are scored by. Default: `mse`, or a classifier's `accuracy`."""


class StatedStudy(NamedTuple):
    request: StudyRequest
    body: Json
    """The same, as it was sent."""
    earlier: Job | None = None
    """A job whose kept datasets it may use."""


class StudyRecord(Record):
    kind = "study"

    name: str | None
    type: str
    fingerprint: str
    request: str
    points: list[Json]
    """The values of `vary` in each combination."""
    fields: list[Json]
    """For each combination, the fields that its jobs' records start with."""
    folds: int
    metric: Metric | None = None
    tests: list[str] = []
    """The different stopping tests of its runs, in words, if they all solve the same problem."""
    launched: bool = False
    cancelled: bool = False
    refitted: bool = False
    state: State | None = None
    """Set once it has ended."""


class PathPoint(Stored):
    values: Json
    metric: Metric | None = None
    score: float | None = None
    """Of all held-out rows together, once every fold has converged."""
    deviation: float | None = None
    loss: float | None = None
    """A classifier's mean loss, which settles a tie in accuracy."""


class StudyRun(NamedTuple):
    values: Json
    fold: int | None
    job_id: str
    job: Job | None

    @property
    def status(self) -> str | None:
        """Its result's or, if it has none, its job's state. It is None until the job has ended."""
        job = self.job
        if job is None:
            return "deleted"
        if not job.ended:
            return None
        return job.summary.status if job.summary and not job.error else job.state

    def outcome(self) -> Outcome:
        summary = self.job.summary if self.job else None
        other_steps = (summary.polish_steps or 0) if summary else 0
        steps = summary.steps if summary else 0
        name = describe_point(self.values)
        return Outcome(name, self.status or "", steps - other_steps, other_steps)


@dataclass(frozen=True)
class Study:
    """A study's record, with its jobs as they are now. A deleted job is None."""

    record: StudyRecord
    jobs: list[Job | None]
    refit: Job | None

    @property
    def folds(self) -> int:
        return self.record.folds

    @property
    def ended(self) -> bool:
        return self.record.state is not None

    @property
    def state(self) -> State:
        if self.record.state is not None:
            return self.record.state
        return "running" if any(job and job.started for job in self.jobs) else "queued"

    def runs(self) -> list[StudyRun]:
        pairs = itertools.product(self.record.points, fold_numbers(self.folds))
        return [
            StudyRun(values, fold, run_id(self.record.id, index), job)
            for index, ((values, fold), job) in enumerate(zip(pairs, self.jobs, strict=True))
        ]

    def ranking(self) -> Ranking | None:
        """Who won, once a study that varies only the solver has run to its end."""
        if not self.record.tests or self.record.state != "finished":
            return None
        return ranked([run.outcome() for run in self.runs()], self.record.tests)

    def path(self) -> list[PathPoint]:
        """Each point's validation score, once all of its folds have converged."""
        if not self.folds:
            return []
        path = []
        for index, values in enumerate(self.record.points):
            jobs = self.jobs[index * self.folds : (index + 1) * self.folds]
            path.append(_scored_point(values, jobs, self.record.metric))
        return path

    def best(self) -> PathPoint | None:
        """The point with the best score or, once one has been refitted, that one."""
        path = self.path()
        scores = {at: point.score for at, point in enumerate(path) if point.score is not None}
        metrics = {path[at].metric for at in scores}
        if len(metrics) != 1:
            # Nothing is scored yet, or an earlier release accepted a study of unlike scores.
            return None
        if self.refit is not None:
            return next((path[at] for at in scores if path[at].values == self.refit.changes), None)
        if metrics.pop() not in RISING:  # the score is an error, so the least is best
            return path[min(scores, key=scores.__getitem__)]
        top = max(scores.values())
        tied = [at for at, score in scores.items() if score >= top - _TIE]
        # Each type of classifier has its own loss, so a tie between types goes to the first.
        types = [fields.get("type") for fields in self.record.fields]
        candidates = [path[at] for at in tied if types[at] == types[tied[0]]]
        return min(candidates, key=lambda point: point.loss or 0.0)


def _scored_point(values: Json, jobs: list[Job | None], metric: Metric | None) -> PathPoint:
    """A point with the score of its folds' jobs, or with none if any of them lacks one."""
    point = PathPoint(values=values)
    summaries = [job.summary for job in jobs if job and job.ended and job.summary]
    if len(summaries) < len(jobs) or any(one.status != "converged" for one in summaries):
        return point
    validations = [summary.validation or {} for summary in summaries]
    if metric is not None and not all(metric in figures for figures in validations):
        return point

    scores = [_fold_score(figures, metric) for figures in validations]
    default_metric: Metric = "accuracy" if "accuracy" in validations[0] else "mse"
    point.metric = metric or default_metric
    point.score = _pooled_score(summaries, scores)
    point.deviation = pstdev(scores)
    if all("loss" in figures for figures in validations):
        point.loss = fmean(figures["loss"] for figures in validations)
    return point


def _fold_score(figures: dict[str, float], metric: Metric | None) -> float:
    """The metric asked for; by default a classifier's accuracy, or else the mean squared error."""
    if metric is not None:
        return figures[metric]
    if "accuracy" in figures:
        return figures["accuracy"]
    return figures.get("rmse", 0) ** 2


def _pooled_score(folds: list[Summary], scores: list[float]) -> float:
    """The score of all held-out rows together: the folds' mean, weighted by their rows' weights.

    For the balanced accuracy, each class is a stratum that is pooled apart, and the strata are then
    averaged. Any other metric has one stratum.
    """
    if not all(fold.held_out for fold in folds):  # earlier formats did not keep the weights
        return fmean(scores)
    held_out = [fold.held_out or {} for fold in folds]
    sizes = [sum(count for count, _, _ in strata.values()) for strata in held_out]
    # Folds that differ by one row at most count as equally large, as they do in scikit-learn.
    are_even = max(sizes) - min(sizes) <= 1
    stratum_scores: dict[str, list[float]] = {}
    stratum_weights: dict[str, list[float]] = {}
    for strata, size in zip(held_out, sizes, strict=True):
        for name, (_, weight, score) in strata.items():
            stratum_scores.setdefault(name, []).append(score)
            stratum_weights.setdefault(name, []).append(weight / size if are_even else weight)
    return fmean(fmean(stratum_scores[name], stratum_weights[name]) for name in stratum_scores)


def describe_point(values: Json) -> str:
    """In a few words. Text stands alone, and any other value follows its field's name."""
    words = [
        value if isinstance(value, str) else f"{path.rpartition('.')[2]} {value}"
        for path, value in values.items()
    ]
    return " / ".join(words)


def fold_numbers(count: int) -> Sequence[int | None]:
    """The fold of each of a point's runs. With no folds, it has one run, whose fold is None."""
    return range(count) if count else [None]


def run_id(study_id: str, index: int | str) -> str:
    return f"{study_id}-{index}"
