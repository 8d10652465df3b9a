"""Upload data, submit jobs, follow them and get arrays back."""

import io
import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import httpx
import numpy as np
from numpy.typing import NDArray

from aradmm.encode import encode, encode_changes, exact_array, is_frame, plain, write_binary
from aradmm.transport import AradmmError, Transport

Json = dict[str, Any]
_OPEN = ("queued", "running")
_WAIT_SECONDS = 30
"""The server may hold a request this long for a job or a study to end. It is a judgement."""


class Client:
    """`url` and `api_key` default to ARADMM_URL and ARADMM_API_KEY. A request is retried for
    `patience` seconds while the server is away or its queue is full."""

    def __init__(self, url: str | None = None, api_key: str | None = None, patience: float = 60):
        self._url = url or os.environ.get("ARADMM_URL", "http://127.0.0.1:8000")
        self._key = api_key or os.environ.get("ARADMM_API_KEY")
        self._transport = Transport(self._url, self._key, patience)

    def __deepcopy__(self, _: object) -> Self:
        """Copies of an estimator share their client."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle has no key. Once it is loaded, it takes that of ARADMM_API_KEY."""
        return type(self), (self._url, None, self._transport.patience)

    def _for_a_worker(self) -> tuple[Any, ...]:
        """As `__reduce__`, but the key is included. Only this process's own workers get it."""
        return type(self), (self._url, self._key, self._transport.patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.http.close()

    def upload(self, data: Any, **hints: Any) -> Json:
        """Upload a path, a DataFrame, an array or a sparse matrix, and return its description."""
        is_path = isinstance(data, str | os.PathLike)
        with Path(data).open("rb") if is_path else tempfile.TemporaryFile() as file:
            if not is_path:
                write_binary(data, file)
                file.flush()
            files = {"file": (Path(data).name if is_path else type(data).__name__, file)}
            form = {name: str(value) for name, value in hints.items() if value is not None}
            return self._transport.json("POST", "/v1/datasets", files=files, data=form)

    def delete_dataset(self, dataset_id: str) -> None:
        self._transport.request("DELETE", f"/v1/datasets/{dataset_id}")

    def submit(
        self,
        problem: Mapping[str, Any],
        name: str | None = None,
        *,
        keep: bool | None = None,
        **solver: Any,
    ) -> "Job":
        """Arrays, frames and paths anywhere in `problem` are uploaded, for this job alone.

        By default, a job with such uploads keeps its data, so that it can be rerun or compared.
        """
        with temporary_uploads(self) as uploads:
            body = _body(problem, solver, uploads) | {"name": name} | _keeping(keep, uploads)
            return Job(self, self._transport.json("POST", "/v1/jobs", json=body)["id"])

    def solve(
        self,
        problem: Mapping[str, Any],
        name: str | None = None,
        progress: Callable[[Json], object] | None = None,
        **solver: Any,
    ) -> "Result":
        """Submit and wait. `progress` is called with each row of the trace."""
        job = self.submit(problem, name, **solver)
        if progress is not None:
            for row in job.stream():
                progress(row)
        return job.result()

    def study(
        self,
        problem: Mapping[str, Any],
        vary: Mapping[str, Any],
        folds: Any = None,
        name: str | None = None,
        metric: str | None = None,
        **solver: Any,
    ) -> "Study":
        """Run a study to its end, and return it."""
        extra = plain({"vary": dict(vary), "folds": folds, "name": name})
        extra |= {"metric": metric} if metric else {}
        with temporary_uploads(self) as uploads:
            body = _body(problem, solver, uploads) | extra
            study = self._transport.json("POST", "/v1/studies", json=body)
        return self._ended(study)

    def _ended(self, study: Json) -> "Study":
        while study["state"] in _OPEN:
            study = self._transport.json("GET", f"/v1/studies/{study['id']}", wait=_WAIT_SECONDS)
        return Study(study, self)

    def job(self, job_id: str) -> "Job":
        return Job(self, job_id)


class _Uploads:
    """`client.upload`, which remembers the datasets that it has made."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self.datasets: list[Json] = []

    def __call__(self, data: Any, **hints: Any) -> Json:
        self.datasets.append(self._client.upload(data, **hints))
        return self.datasets[-1]


def _body(problem: Mapping[str, Any], solver: Json, uploads: _Uploads) -> Json:
    if hasattr(problem, "solve_u"):
        raise TypeError("A server runs no caller's code. Give a Splitting to aradmm.solve.")
    solver = _solver_fields(solver)
    return {"problem": encode(dict(problem), uploads), "solver": solver}


def _keeping(keep: bool | None, uploads: _Uploads) -> Json:
    if keep is None:
        return {"keep": True} if uploads.datasets else {}
    return {"keep": keep}


def _solver_fields(solver: Json) -> Json:
    _require_names([solver.get("method")])
    if isinstance(solver.get("warm_start"), Job | Result):
        solver = solver | {"warm_start": solver["warm_start"].id}
    fields: Json = plain(solver)
    return fields


def _require_names(methods: Sequence[object]) -> None:
    if any(map(callable, methods)):
        raise TypeError("A server runs no caller's code. Give your rule to aradmm.solve instead.")


class Study(dict[str, Any]):
    """A study that has ended, as the API describes it."""

    def __init__(self, fields: Json, client: Client) -> None:
        super().__init__(fields)
        self._client = client

    def download(self, filename: str) -> bytes:
        """`runs.csv`, `trace.csv`, `plot.png` or `plot.svg`, as in `plot.png?x=seconds`."""
        path = f"/v1/studies/{self['id']}/{filename}"
        return self._client._transport.request("GET", path).content


@contextmanager
def temporary_uploads(client: Client) -> Iterator[_Uploads]:
    """`client.upload`, for datasets that are deleted afterwards. An accepted job keeps its data."""
    uploads = _Uploads(client)
    try:
        yield uploads
    finally:
        for dataset in uploads.datasets:
            with suppress(AradmmError):
                client.delete_dataset(dataset["id"])


@dataclass(frozen=True)
class Result:
    job: "Job"
    status: str
    message: str
    objective: float | None
    gap: float | None
    iterations: int
    solve_seconds: float
    warnings: list[str]
    feature_names: list[str] | None
    solution: dict[str, NDArray[np.float64]] = field(repr=False)
    polish_steps: int | None = None
    violation: float | None = None
    classes: list[Any] | None = None
    encoding: list[Json] | None = field(default=None, repr=False)
    fills: list[float] | None = field(default=None, repr=False)
    kernel: Json | None = None
    chosen: dict[str, float] | None = None
    path: Json | None = field(default=None, repr=False)
    statuses: list[str] | None = field(default=None, repr=False)
    objectives: list[float | None] | None = field(default=None, repr=False)
    terms: Json | None = field(default=None, repr=False)
    rank: int | None = None
    certificate: str | None = None
    weight: float | None = None
    noise: float | None = None
    noise_norm: float | None = None
    frames: int | None = None
    target_names: list[str] | None = None
    variable_names: list[str] | None = field(default=None, repr=False)
    row_names: list[str] | None = field(default=None, repr=False)
    stages: list[Json] = field(default_factory=list)
    solved_by: str | None = None
    notes: list[str] = field(default_factory=list, repr=False)
    quality: Json | None = None
    feature_spreads: list[float] | None = field(default=None, repr=False)
    has_offset: bool | None = None
    offset_columns: Json | None = field(default=None, repr=False)
    channel_weights: list[float] | None = None
    png_scale: dict[str, float] | None = field(default=None, repr=False)
    has_original: bool | None = field(default=None, repr=False)
    conflict: Json | None = field(default=None, repr=False)
    relaxations: list[Json] | None = field(default=None, repr=False)
    feature_rows: list[int] | None = field(default=None, repr=False)
    confusion: list[list[int]] | None = field(default=None, repr=False)

    @property
    def id(self) -> str:
        return self.job.id

    @cached_property
    def trace(self) -> dict[str, list[float | None]]:
        """Its columns, as a result in this process has them. They are fetched on first use."""
        return self.job._trace_columns()


class Job:
    def __init__(self, client: Client, job_id: str) -> None:
        self.id = job_id
        self._client = client
        self._transport = client._transport
        self._path = f"/v1/jobs/{job_id}"

    def __repr__(self) -> str:
        return f"Job({self.id!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._client, self.id)

    def info(self) -> Json:
        return self._transport.json("GET", self._path)

    def wait(self, timeout: float | None = None) -> Json:
        """Return the job once it has ended. After `timeout`, raise TimeoutError; it runs on."""
        deadline = time.monotonic() + (np.inf if timeout is None else timeout)
        while True:
            left = max(deadline - time.monotonic(), 0)
            job = self._transport.json("GET", self._path, wait=min(left, _WAIT_SECONDS))
            if job["state"] not in _OPEN:
                return job
            if time.monotonic() >= deadline:
                raise TimeoutError(f"Job {self.id} is still {job['state']}.")

    def stream(self) -> Iterator[Json]:
        """Each row of the trace as it comes, to the job's end, across broken connections."""
        after = 0
        event = ""
        while True:
            self.info()  # waits for the server to be back, or raises
            events = self._transport.http.stream("GET", f"{self._path}/events?after={after}")
            with suppress(httpx.TransportError), events as response:
                for line in response.iter_lines():
                    kind, _, text = line.partition(": ")
                    if kind == "event":
                        event = text
                    if kind == "data" and event == "end":
                        return
                    if kind == "data" and event == "trace":
                        row = json.loads(text)
                        after = row["iteration"]
                        yield row
            time.sleep(0.2)

    def result(self, timeout: float | None = None) -> Result:
        """Waits for the end. Raises AradmmError if the job failed."""
        if error := self.wait(timeout)["error"]:
            raise AradmmError(f"{error['title']}: {error['detail']}")
        return self._result_of(self._transport.json("GET", f"{self._path}/result"))

    def _result_of(self, reply: Json) -> Result:
        reply["solution"] = {
            name: np.load(io.BytesIO(self.download(f"{name}.npy")), allow_pickle=False)
            if isinstance(value, dict)
            else np.array(value, dtype=float)
            for name, value in reply["solution"].items()
        }
        return Result(
            self, **{name: reply[name] for name in reply.keys() & Result.__dataclass_fields__}
        )

    def rerun(
        self,
        changes: Mapping[str, Any] | None = None,
        name: str | None = None,
        *,
        keep: bool | None = None,
        **solver: Any,
    ) -> Result:
        """Solve this job's problem with some changes, as a new job. A short one is one request."""
        with temporary_uploads(self._client) as uploads:
            body = {"changes": encode_changes(changes or {}, uploads), "name": name}
            body |= {"solver": _solver_fields(solver)} | _keeping(keep, uploads)
            reply = self._transport.json(
                "POST", f"{self._path}/rerun", wait=_WAIT_SECONDS, json=body
            )
        job = Job(self._client, reply["id"])
        has_answer = "solution" in (reply["result"] or ())
        return job._result_of(reply["result"]) if has_answer else job.result()

    def trace(self) -> dict[str, NDArray[np.float64]]:
        """Return the trace's columns, with NaN where a value was not computed."""
        columns = self._trace_columns()
        return {name: np.array(values, dtype=float) for name, values in columns.items()}

    def _trace_columns(self) -> Json:
        return self._transport.json("GET", f"{self._path}/trace")

    def download(self, filename: str) -> bytes:
        """One array of the solution as a file, such as `coef.csv` or `image.png`."""
        return self._transport.request("GET", f"{self._path}/result/{filename}").content

    def predict(self, data: Any, offset: Any = None, exposure: Any = None) -> Json:
        """Predict for new rows.

        A path, a DataFrame or a list of dictionaries is read by column name, and anything else as a
        matrix of features. An offset or an exposure is a column's name, or a number for each row.
        """
        by_name = is_frame(data) or isinstance(data, str | os.PathLike)
        data = Path(data) if isinstance(data, str) else data
        given = {"offset": offset, "exposure": exposure}
        with temporary_uploads(self._client) as upload:
            rows = encode({name: one for name, one in given.items() if one is not None}, upload)
            if isinstance(data, list) and data and isinstance(data[0], dict):
                body = {"data": rows | {"records": plain(data)}}
            else:
                body = {"data": rows | encode({"dataset" if by_name else "X": data}, upload)}
            reply = self._transport.json("POST", f"{self._path}/predict", json=body)
        arrays = reply.keys() & {"predictions", "scores", "probabilities"}
        return reply | {name: exact_array(reply[name]) for name in arrays}

    def compare(self, methods: Sequence[str] | None = None, **solver: Any) -> Study:
        """Run several methods on this job's problem under one stopping test, once it has ended."""
        body: Json = {"solver": _solver_fields(solver)}
        if methods is not None:
            _require_names(methods)
            body["methods"] = plain(methods)
        self.wait()
        return self._client._ended(self._transport.json("POST", f"{self._path}/compare", json=body))

    def cancel(self) -> Json:
        return self._transport.json("POST", f"{self._path}/cancel")

    def delete(self) -> None:
        self._transport.request("DELETE", self._path)
