"""A job's answer: as JSON, as files, and applied to new rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from service import downloads, turns
from service.bodies import JsonRoute
from service.context import Caller, Context
from service.program_tables import rows_table, variables_table
from service.result_view import result_view
from service.routes.paging import Limit
from service.schemas import Predictions, ResultView, TableView
from solvers.errors import InvalidInput
from solvers.inputs.allowance import allowing
from solvers.inputs.fields import Array, Model
from solvers.problems import PROBLEMS
from solvers.problems.learning.problem import Learning
from worker.datasets.predict import NewRows, Predictor
from worker.datasets.source import StoredSource
from worker.errors import Conflict
from worker.jobs.intake import Inputs
from worker.workload import weigh

router = APIRouter(prefix="/v1/jobs/{job_id}", tags=["Results"], route_class=JsonRoute)


class PredictRequest(Model):
    data: NewRows
    offset: Array | None = None
    """Each row's offset, where a problem has it: the same as `data.offset`."""

    @property
    def rows(self) -> NewRows:
        if self.offset is not None and self.data.offset is not None:
            raise InvalidInput("offset", "give this or data.offset, not both")
        return (
            self.data
            if self.offset is None
            else self.data.model_copy(update={"offset": self.offset})
        )


Rows = Annotated[PredictRequest, Body(examples=[{"data": {"X": [[2.5, 3, 0.2]]}}])]
Search = Annotated[str, Query(max_length=1000, description="Part of a name, in either case.")]
Largest = Annotated[
    str | None, Query(description="A column to sort by, with the largest absolute value first.")
]


@router.get("/result")
@turns.computing
def get_result(job_id: str, caller: Caller) -> ResultView:
    return result_view(caller.store, caller.job(job_id))


@router.get("/result/rows.csv", **downloads.documented("csv"))
@turns.computing
def download_rows(job_id: str, caller: Caller) -> Response:
    """A quadratic program's rows: `name`, `value`, `lower`, `upper`, `slack` and `price`. The price
    is the change in the objective for each unit that the binding bound rises."""
    table = rows_table(caller.store.answer(caller.job(job_id)))
    return downloads.table_file("rows", table.whole())


@router.get("/result/variables.csv", **downloads.documented("csv"))
@turns.computing
def download_variables(job_id: str, caller: Caller) -> Response:
    """Its variables: `name`, `value`, `lower`, `upper` and `reduced_cost`, in the same sense."""
    table = variables_table(caller.store.answer(caller.job(job_id)))
    return downloads.table_file("variables", table.whole())


@router.get("/result/rows")
@turns.computing
def search_rows(
    job_id: str, caller: Caller, search: Search = "", largest: Largest = None, limit: Limit = 50
) -> TableView:
    """Some lines of `rows.csv`."""
    return rows_table(caller.store.answer(caller.job(job_id))).searched(search, largest, limit)


@router.get("/result/variables")
@turns.computing
def search_variables(
    job_id: str, caller: Caller, search: Search = "", largest: Largest = None, limit: Limit = 50
) -> TableView:
    """Some lines of `variables.csv`."""
    table = variables_table(caller.store.answer(caller.job(job_id)))
    return table.searched(search, largest, limit)


@router.get("/result/{name}.{extension}", **downloads.documented("npy", "csv", "png", "tif"))
@turns.computing
def download_array(
    job_id: str,
    name: str,
    extension: downloads.Extension,
    caller: Caller,
    frame: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    """One array of `solution`. A job on a picture also has its input, as `original`. A PNG of a
    volume or a video shows one `frame`. A TIFF has them all, in the type of the uploaded file."""
    return downloads.array_file(caller.store.answer(caller.job(job_id)), name, extension, frame)


@router.post("/predict", response_model=Predictions)
@turns.computing
def predict(job_id: str, body: Rows, caller: Caller) -> Response:
    """Apply a learning job's model. Where the rows have the target, it is scored too."""
    with _predictor(caller, job_id) as predictor:
        arrays, metrics, warnings = predictor.predict(body.rows)
    shown = {name: value for name, value in metrics.items() if name in Predictions.model_fields}
    return downloads.json_object(arrays, shown | {"warnings": warnings})


@router.post("/predict.csv", **downloads.documented("csv"))
@turns.computing
def download_predictions(job_id: str, body: Rows, caller: Caller) -> Response:
    """The rows again, each with its prediction. One that was dropped has none."""
    with _predictor(caller, job_id) as predictor:
        return downloads.table_file("predictions", predictor.table(body.rows))


@contextmanager
def _predictor(caller: Context, job_id: str) -> Iterator[Predictor]:
    """Within it, the rows may take as much memory as a job."""
    job = caller.job(job_id)
    model, problem = caller.store.answer(job), PROBLEMS.get(job.type or "")
    if problem is None or not issubclass(problem, Learning) or not model:
        raise Conflict(f"This {job.type or 'cancelled'} job has no fitted model to predict with.")
    with allowing(caller.store.backend.settings.memory_limit, weigh):
        yield Predictor(problem, model, StoredSource(Inputs(caller.store, caller.owner).open))
