"""Delete what is older than `retention_seconds`, a little at a time."""

import time
from collections.abc import Iterator

from worker.datasets.stored import DatasetRecord
from worker.jobs.studies import Studies
from worker.store import keys
from worker.store.job_store import JobStore
from worker.store.records import R, Records

# These figures are judgements. Larger ones clear a backlog sooner, and delay other work more.
_PAGE = 100
"""Jobs that are deleted in one step, during which Redis does nothing else."""
_TURN_SECONDS = 0.5
"""For each kind of object. What is left waits for the next turn."""


def delete_expired(store: JobStore) -> None:
    """Delete the datasets that were made, and the studies and jobs that ended, too long ago."""
    before = store.backend.now() - store.backend.settings.retention_seconds
    for delete in (_delete_datasets, _delete_studies, _delete_jobs):
        deadline = time.monotonic() + _TURN_SECONDS
        for _ in delete(store, before):  # Each yields wherever it may be stopped.
            if time.monotonic() > deadline:
                break


def _made_before(records: Records[R], before: float) -> Iterator[R]:
    while page := records.page("all", before, _PAGE):
        yield from page
        before = page[-1].created


def _delete_datasets(store: JobStore, before: float) -> Iterator[None]:
    datasets = Records(store.backend, DatasetRecord)
    for dataset in _made_before(datasets, before):
        datasets.delete(dataset)
        yield


def _delete_studies(store: JobStore, before: float) -> Iterator[None]:
    studies = Studies(store)
    for record in _made_before(studies.records, before):
        if not record.state:
            continue
        study = studies.advance(record)
        jobs = [job for job in (*study.jobs, study.refit) if job]
        if all((job.finished or 0) < before for job in jobs):
            studies.delete(record)
            yield


def _delete_jobs(store: JobStore, before: float) -> Iterator[None]:
    """A study's jobs are passed over, as they go with their study."""
    studies = Studies(store).records
    passed_over = 0
    while job_ids := store.backend.redis.zrangebyscore(keys.ENDED, 0, before, passed_over, _PAGE):
        jobs = [job for job in store.find_all(job_ids) if job]
        stored_studies = set(filter(studies.find, {job.study for job in jobs if job.study}))
        expired = [job for job in jobs if job.study not in stored_studies]
        passed_over += len(job_ids) - len(expired)
        if expired:
            store.delete(*expired)
            yield
