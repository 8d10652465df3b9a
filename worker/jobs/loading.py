"""Rebuild an accepted job's problem from its record and its files."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.blocks import Block, Blocks, LocalBlocks
from solvers.problems import PROBLEMS
from solvers.problems.base import Problem
from solvers.problems.learning.classification import Classification
from solvers.run.task import Task
from solvers.types import Json
from worker.datasets.source import Holdout, StoredSource, fold_of_each_row
from worker.datasets.stored import Dataset
from worker.errors import Conflict
from worker.jobs.intake import parse_request
from worker.jobs.request import JobRequest
from worker.store.files import size_of
from worker.store.job import Job
from worker.workload import weigh

Placer = Callable[[Sequence[Block]], Blocks]
_PARSED_BYTES_PER_CHARACTER = 10
"""A number of three characters becomes an object of about thirty bytes."""


class JobSource(StoredSource):
    def __init__(self, inputs: Path, holdout: Holdout | None, place: Placer) -> None:
        super().__init__(
            lambda dataset_id: Dataset(inputs / f"dataset-{dataset_id}", dataset_id), holdout
        )
        self._place = place

    def distribute(self, blocks: Sequence[Block]) -> Blocks:
        return self._place(blocks)


@dataclass(frozen=True)
class Loaded:
    request: JobRequest
    source: JobSource
    problem: Task
    metric: str | None
    """What a study scores this fold by."""


def holdout_for(problem: Problem, folds: int | list[int], fold: int) -> Holdout:
    stratified = isinstance(problem, Classification)
    return lambda examples: fold_of_each_row(folds, examples, stratified) == fold


def stored_body(root: Path, job: Job) -> Any:
    if not job.inputs and not job.request:
        raise Conflict("The job was refused before its request was stored. Submit it anew.")
    if job.request:
        return json.loads(job.request)
    path = root / job.inputs / "request.json"
    weigh(_PARSED_BYTES_PER_CHARACTER * size_of(path))
    return json.loads(path.read_bytes())


def parse_stored(
    body: Json, changes: Json | None, fold: int | None
) -> tuple[JobRequest, Holdout | None]:
    """A stored request with its changes, and the rows that the fold holds out."""
    # A study's jobs share one stored request, which has these two fields beyond a job's.
    own = {name: value for name, value in body.items() if name not in ("folds", "metric")}
    request = parse_request(own, changes)
    return request, None if fold is None else holdout_for(request.problem, body["folds"], fold)


def load(root: Path, job: Job, place: Placer = LocalBlocks) -> Loaded:
    if job.type is not None and job.type not in PROBLEMS:
        raise InvalidInput(
            "problem.type",
            f"the worker has no plug-in for {job.type}; restore it, and submit the job again",
        )
    body = stored_body(root, job)
    request, holdout = parse_stored(body, job.changes, job.fold)
    source = JobSource(root / job.inputs, holdout, place)
    with np.errstate(all="ignore"):
        problem = request.problem.build(source)
    problem.warnings += source.warnings
    return Loaded(request, source, problem, body.get("metric"))
