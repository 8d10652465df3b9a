"""A study's runs, and their traces, as tables."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from service.schemas import summary_of
from solvers.run.trace import TraceRow
from worker.jobs.study import Study, StudyRun
from worker.store.job_store import JobStore

_FIGURES = ("status", "iterations", "polish_steps", "objective", "gap", "solve_seconds")


def runs_table(study: Study) -> Iterator[Sequence[Any]]:
    """A fold's run also has its scores on the held-out rows."""
    runs = study.runs()
    summaries = [summary_of(run.job) for run in runs]
    validations = [(summary and summary.validation) or {} for summary in summaries]
    scores = list(dict.fromkeys(name for validation in validations for name in validation))
    yield [*_key_names(study), "state", *_FIGURES, *(f"validation_{name}" for name in scores)]
    for run, summary, validation in zip(runs, summaries, validations, strict=True):
        state = run.job.state if run.job else "deleted"
        figures = [getattr(summary, name, None) for name in _FIGURES]
        yield [*_keys(run), state, *figures, *map(validation.get, scores)]


def trace_table(study: Study, store: JobStore) -> Iterator[Sequence[Any]]:
    """Only one run's trace is in memory at a time."""
    yield [*_key_names(study), *TraceRow._fields]
    for run in study.runs():
        if run.job is not None:
            keys = _keys(run)
            yield from ([*keys, *row] for row in store.trace(run.job_id))


def _key_names(study: Study) -> list[str]:
    return [*study.record.points[0], *(["fold"] if study.folds else []), "job"]


def _keys(run: StudyRun) -> list[Any]:
    """What tells a run from the others. A value that is not text is written as JSON."""
    values = [x if isinstance(x, str) else json.dumps(x) for x in run.values.values()]
    return [*values, *([] if run.fold is None else [run.fold]), run.job_id]
