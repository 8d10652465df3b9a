"""The study that compares the kinds of ADMM on a finished job's problem."""

from typing import Annotated

from pydantic import Field

from solvers.errors import InvalidInput, explained
from solvers.inputs.fields import Model
from solvers.run.comparison import shared_solver
from solvers.run.options import Method
from worker.errors import Conflict
from worker.jobs.intake import with_changes
from worker.jobs.loading import stored_body
from worker.jobs.request import Solver
from worker.jobs.study import StatedStudy, StudyRequest
from worker.store.job_store import JobStore

_TIME_LIMIT = 60
"""Each method gets so many seconds. It is a judgement, which keeps a slow one from holding up the
rest."""
_MOST_NAME_CHARACTERS = 200
"""The job's name is cut to this length, so that the study's is well within the limit on names."""


class ComparisonRequest(Model):
    methods: Annotated[list[Method], Field(min_length=1)] = [
        "vanilla",
        "relaxed",
        "residual_balancing",
        "aadmm",
        "aradmm",
        "aradmm_plus",
    ]
    solver: Solver = Solver()
    """For every run, without a `method`. By default each stops on the gap, counted exactly, or
    after 2000 iterations or 60 seconds."""


def comparison(store: JobStore, owner: str, job_id: str, request: ComparisonRequest) -> StatedStudy:
    solver = request.solver.model_dump(exclude_unset=True)
    if "method" in solver:
        raise InvalidInput("solver.method", "a comparison takes a list of them, as `methods`")
    job = store.get(owner, job_id)
    if not store.answer(job) or job.summary is None:
        raise Conflict("The job was stopped before it had an answer, so there is no fit to repeat.")
    problem = with_changes(stored_body(store.backend.root, job), job.changes)["problem"]
    if problem.get("batch") is not None:
        raise Conflict("A batch is many programs. Submit one of them, and compare on that.")
    # Each method fits once, with the weights that the job's cross-validation chose.
    without_search = {name: value for name, value in problem.items() if name != "cv"}
    title = job.name or job.type or ""
    has_gap = job.summary.certificate != "residuals"
    body = {
        "name": f"{title[:_MOST_NAME_CHARACTERS]}, by method",
        "problem": without_search | (job.summary.chosen or {}),
        "solver": {"time_limit": _TIME_LIMIT} | shared_solver(solver, has_gap),
        "vary": {"solver.method": list(dict.fromkeys(request.methods))},
    }
    with explained():  # The job's plug-in may have been changed or removed.
        return StatedStudy(StudyRequest.model_validate(body), body, job)
