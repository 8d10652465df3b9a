"""Studies: a grid of ordinary jobs and, with folds, the choice and refit of the best point.

A *point* is one combination of the values in `vary`. It has one job for each fold, or just one.
"""

import itertools
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import InvalidInput
from solvers.inputs.examples import Examples
from solvers.problems.learning.cross_validation.metrics import require_suited
from solvers.problems.learning.problem import Learning
from solvers.run.comparison import stopping_test
from solvers.types import Json
from worker.datasets.source import Holdout, StoredSource
from worker.errors import QueueFull
from worker.jobs.chores import attempt
from worker.jobs.comparable import ComparableScores
from worker.jobs.intake import Inputs, canonical, fingerprint, parse_request, require_same
from worker.jobs.loading import holdout_for
from worker.jobs.request import JobRequest
from worker.jobs.study import (
    PathPoint,
    StatedStudy,
    Study,
    StudyRecord,
    StudyRequest,
    fold_numbers,
    run_id,
)
from worker.store import keys
from worker.store.accounts import usage
from worker.store.files import files_in, remove
from worker.store.job import Job, State, new_id
from worker.store.job_store import JobStore
from worker.store.records import Records
from worker.workload import weigh

_MOST_POINTS_BYTES = 10**6
"""The JSON of all points, which is kept in Redis and read at every sweep. It is a judgement."""
_ACCEPTING_SECONDS = 60
"""A study is listed as open just before its record is stored, so an entry with no open record is
left for this long. It is a judgement, far longer than that step takes."""


class Studies:
    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._backend = store.backend
        self.records = Records(store.backend, StudyRecord)

    def create(self, owner: str, stated: StatedStudy, study_id: str) -> Study:
        text = canonical(stated.body)
        record = self.records.find(study_id) or self._accept(owner, stated, study_id, text)
        require_same(record.fingerprint, text)
        return self.advance(record)

    def _accept(self, owner: str, stated: StatedStudy, study_id: str, text: str) -> StudyRecord:
        """Check every run and store the record. The jobs are left for `advance` to create."""
        request, body = stated.request, stated.body
        fold_count = _fold_count(request.folds)
        run_count = prod(map(len, request.vary.values())) * max(fold_count, 1)
        self._require_room(owner, run_count)
        weigh(len(text) * run_count)  # The request is checked again for each point and each fold.
        points = _points(request.vary)
        base = {
            name: value for name, value in body.items() if name not in ("vary", "folds", "metric")
        }
        varies_only_solver = all(path.startswith("solver.") for path in request.vary)
        is_comparison = varies_only_solver and not fold_count
        compares_admm = "solver.method" in request.vary or request.solver.method != "auto"
        if is_comparison and compares_admm and request.solver.stop == "gap":
            base["solver"] = {"exact_count": True} | base["solver"]
        inputs = Inputs(self._store, owner, stated.earlier)
        fields, tests = _check_points(request, base, points, inputs)
        _check_folds(request, base, points[0], inputs)

        folder = f"studies/{new_id()}"
        shared = canonical(base | {"folds": request.folds, "metric": request.metric})
        record = StudyRecord(
            id=study_id,
            owner=owner,
            path=folder,
            name=request.name,
            type=request.problem.type,
            fingerprint=fingerprint(text),
            request=inputs.keep(folder, shared, copies=run_count + 1),
            points=points,
            fields=fields,
            tests=sorted(tests) if is_comparison else [],
            folds=fold_count,
            metric=request.metric,
        )
        self._backend.redis.zadd(keys.OPEN_STUDIES, {study_id: self._backend.now()})
        return self.records.add(record, inputs.footprint(shared))

    def _require_room(self, owner: str, size: int) -> None:
        """A study that could never be queued is invalid. One that cannot be now may be retried."""
        settings = self._backend.settings
        quota = settings.max_queued_per_account
        limit = min(settings.max_study_runs, settings.max_queued)
        if quota:
            limit = min(limit, quota)
        if size > limit:
            raise InvalidInput(
                "vary", f"makes {size} runs, and a study may have {limit}; use fewer"
            )
        if self._store.counts().get("queued", 0) + size > settings.max_queued:
            raise QueueFull(f"The queue has no room for {size} more jobs. Try again shortly.")
        if quota and usage(self._backend, owner).queued + size > quota:
            raise QueueFull(
                f"This account may have {quota} jobs queued, and the study makes {size}."
            )

    def advance(self, record: StudyRecord) -> Study:
        """Take whichever step is due: create the jobs, refit the best point, or end the study.

        Any process may call this at any time. Each step happens only once, as jobs have fixed ids
        and a record's field is never set twice.
        """
        if not record.launched:
            self._store.create(self._jobs(record), limits="none")
            self.records.mark(record, "launched", True)
        study = self._read(record)
        if record.state:
            return study
        jobs = [job for job in (*study.jobs, study.refit) if job]
        if record.cancelled:
            self._cancel_jobs(jobs)
        if not all(job.ended for job in jobs):
            return study

        best = study.best()
        if best is not None and not record.refitted and not record.cancelled:
            point = record.points.index(best.values)
            self._store.create([self._job(record, "best", point, fold=None)], limits="none")
            self.records.mark(record, "refitted", True)
            return self._read(record)

        # Another process may have begun the refit since the jobs were read.
        if study.refit is None and self._store.find(run_id(record.id, "best")):
            return self._read(record)
        return self._end(record, _final_state(record, jobs, best))

    def _cancel_jobs(self, jobs: list[Job]) -> None:
        # The last goes first. Ending an earlier job would let the one that waits for it start.
        for job in reversed(jobs):
            if not job.ended and not job.cancelling:
                self._store.cancel(job.id)

    def _end(self, record: StudyRecord, state: State) -> Study:
        event = record.model_dump(include={"id", "owner", "name"}, exclude_none=True)
        self.records.mark(record, "state", state, event | {"kind": "study", "state": state})
        # The links to its inputs are named dataset-ID and warm-ID. Its request.json stays.
        for path in files_in(self._backend.root / record.path):
            if "-" in path.name:
                remove(path)
        self._backend.redis.zrem(keys.OPEN_STUDIES, record.id)
        return self._read(record.model_copy(update={"state": state}))

    def advance_all(self) -> None:
        redis = self._backend.redis
        for study_id, opened in redis.zrange(keys.OPEN_STUDIES, 0, -1, withscores=True):
            record = self.records.find(study_id)
            if record is not None and not record.state:
                attempt(partial(self.advance, record))
            elif opened < self._backend.now() - _ACCEPTING_SECONDS:
                redis.zrem(keys.OPEN_STUDIES, study_id)

    def cancel(self, record: StudyRecord) -> Study:
        if not record.state:
            self.records.mark(record, "cancelled", True)
        return self.advance(record.model_copy(update={"cancelled": True}))

    def delete(self, record: StudyRecord) -> None:
        self.records.mark(record, "cancelled", True)
        study = self._read(record)
        self._store.delete(*(job for job in reversed([*study.jobs, study.refit]) if job))
        self.records.delete(record)

    def _read(self, record: StudyRecord) -> Study:
        run_count = len(record.points) * max(record.folds, 1)
        ids = [run_id(record.id, index) for index in (*range(run_count), "best")]
        found = self._store.find_all(ids)
        # A Celery task chooses its own id, so an unrelated job could have one of these.
        *jobs, refit = (job if job and job.study == record.id else None for job in found)
        return Study(record, jobs, refit)

    def _jobs(self, record: StudyRecord) -> list[Job]:
        """Every run's job: the first point's folds, then the second point's, and so on."""
        # If only the problem's numbers vary, the points form a path. Each fold's run then waits for
        # the same fold of the point before, and starts from its answer.
        is_path = all(
            path.startswith("problem.") and isinstance(value, int | float)
            for path, value in record.points[0].items()
        )
        jobs: list[Job] = []
        for point in range(len(record.points)):
            for fold in fold_numbers(record.folds):
                job = self._job(record, len(jobs), point, fold)
                if is_path and fold is not None and point > 0:
                    job.after = jobs[-record.folds].id
                jobs.append(job)
        return jobs

    @staticmethod
    def _job(record: StudyRecord, index: int | str, point: int, fold: int | None) -> Job:
        job = Job(id=run_id(record.id, index), owner=record.owner, **record.fields[point])
        job.study = record.id
        job.inputs = record.path
        job.request = record.request
        job.changes = record.points[point]
        job.fold = fold
        return job


def _final_state(record: StudyRecord, jobs: list[Job], best: PathPoint | None) -> State:
    if record.cancelled:
        return "cancelled"
    if record.folds and best is None:
        return "failed"
    if all(job.state == "failed" for job in jobs):
        return "failed"
    return "finished"


def _fold_count(folds: int | list[int] | None) -> int:
    if isinstance(folds, list):  # it gives each row's fold
        return len(set(folds))
    return folds or 0


def _points(vary: dict[str, list[Any]]) -> list[Json]:
    points = []
    size = 0
    for values in itertools.product(*vary.values()):
        points.append(dict(zip(vary, values, strict=True)))
        size += len(canonical(points[-1]))
        if size > _MOST_POINTS_BYTES:
            raise InvalidInput("vary", "its values are too large; upload arrays as datasets")
    return points


def _check_points(
    request: StudyRequest, base: Json, points: list[Json], inputs: Inputs
) -> tuple[list[Json], set[str]]:
    """Refuse a point that cannot be run or scored.

    Returns the fields of each point's jobs, and the different stopping tests that they have.
    """
    has_folds = request.folds is not None
    fold_count = _fold_count(request.folds)
    comparable = ComparableScores(request.metric, request.vary, StoredSource(inputs.open))
    fields, tests = [], set()
    for values in points:
        point = parse_request(base, values)
        if has_folds or request.metric:
            _require_foldable(point, fold_count, request.metric)
        checked = inputs.check(point)
        fields.append(checked.fields)
        tests.add(stopping_test(checked.options))
        if has_folds and isinstance(point.problem, Learning):
            comparable.require(point.problem)
    return fields, tests


def _check_folds(request: StudyRequest, base: Json, values: Json, inputs: Inputs) -> None:
    """Refuse a fold that cannot be fitted or scored. One point stands for all, which share rows."""
    if not request.folds:
        return
    for fold in range(_fold_count(request.folds)):
        point = parse_request(base, values)
        point.solver = point.solver.model_copy(update={"warm_start": None})
        holdout = holdout_for(point.problem, request.folds, fold)
        if request.metric == "auc":
            holdout = partial(_of_two_classes, holdout)
        inputs.check(point, holdout)


def _of_two_classes(holdout: Holdout, examples: Examples) -> NDArray[np.bool_]:
    """The rows that `holdout` picks. They are refused if they have one class, and so no auc."""
    held = holdout(examples)
    if len(np.unique(examples.y[held])) < 2:
        raise InvalidInput(
            "metric", "a fold holds only one class, so it has no auc; use fewer or other folds"
        )
    return held


def _require_foldable(request: JobRequest, count: int, metric: str | None) -> None:
    if not isinstance(request.problem, Learning):
        raise InvalidInput("folds", f"{request.problem.type} has no rows to hold out; remove it")
    if count < 2:
        raise InvalidInput("folds", "needs at least two different folds")
    if metric is not None:
        require_suited(metric, request.problem.classifies, request.problem.default_metric, "metric")
