"""End a job at its last checkpoint. The work after that is lost, so nothing may still count it."""

from solvers.run.messages import INTERRUPTED
from solvers.run.trace import TraceRow
from solvers.types import Json, Status
from worker.store.job import Job, Progress, Summary, Update


def ending_at_checkpoint(job: Job, rows: list[TraceRow], status: Status, seconds: float) -> Update:
    """`rows` are the last of the trace, up to the checkpoint. `seconds` is all the time spent."""
    if job.file is None or job.summary is None:
        message = f"Stopped ({status}) during set-up, before any answer. Allow more time."
        summary = Summary(status=status, message=message, polish_steps=0, solve_seconds=seconds)
        has_counted_steps = job.progress is not None and job.progress.iteration > 0
        return Update(summary=summary, progress=Progress() if has_counted_steps else None)

    summary = job.summary.model_copy(deep=True)
    summary.status = status
    summary.message = INTERRUPTED[status]
    summary.solve_seconds = max(seconds, summary.solve_seconds)
    for stage in summary.stages:
        stage.ended = stage.ended or status

    solves = job.progress.solves if job.progress else None
    progress = Progress(iteration=job.saved_iteration, stages=summary.stages, solves=solves)
    if rows:
        last = rows[-1]
        if not solves:  # A running job's rows hold estimates, but a last row has the certificate's.
            last = last._replace(objective=summary.objective, gap=summary.gap)
            rows = [*rows[:-1], last]
        progress.seconds = last.seconds
        progress.relative_residual = last.relative_residual
        progress.objective = last.objective
        progress.gap = last.gap
    return Update(summary=summary, progress=progress, rows=rows)


def restate_statuses(details: Json, status: Status) -> None:
    """A batch's checkpoint calls its unsolved programs cancelled, whatever later ends the job."""
    if status == "time_limit" and "statuses" in details:
        details["statuses"] = [status if one == "cancelled" else one for one in details["statuses"]]
