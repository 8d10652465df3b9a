"""`aradmm solve`: upload a file, show progress, print a summary and write the answer."""

import json
import math
import re
import shlex
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from aradmm.client import Client, Job, Json, Result, temporary_uploads
from aradmm.commands.summary import (
    EXIT_BAD_INPUT,
    EXIT_FAILED,
    EXIT_NO_SERVER,
    EXIT_NO_SOLUTION,
    EXIT_NOT_CONVERGED,
    say,
    summarise,
)
from aradmm.transport import AradmmError, Unreachable
from solvers.inputs.fields import StoredData
from solvers.inputs.names import Names
from solvers.problems import PROBLEMS
from solvers.problems.learning.fields import CrossValidation
from worker.datasets.reading import Hints
from worker.jobs.request import Solver

_EXIT_CODES = {"converged": 0, "infeasible": EXIT_NO_SOLUTION, "unbounded": EXIT_NO_SOLUTION}
_SUFFIXES = (".json", ".npz", ".npy", ".csv", ".png", ".tif", ".tiff")
_BARE_POINT = re.compile(r"-?(\.\d+|\d+\.)")
"""It matches a number such as .5, which JSON does not take."""
_MEASUREMENTS = ("psf", "operator", "angles", "background")
_FILES = (*_MEASUREMENTS, "mask")
"""The fields whose value may be a file's name."""


class _Suggestion(NamedTuple):
    problem: str
    settings: list[str]
    """These FIELD=VALUE pairs leave the user nothing to choose."""
    explanation: str = ""


class _Groups(NamedTuple):
    """The values of `--set`, by the part of the request that each belongs to."""

    problem: Json
    data: Json
    solver: Json
    hints: Json


def solve_file(
    settings: list[str],
    file: Path,
    problem: str | None,
    target: list[str] | None,
    output: Path | None,
    url: str | None,
    api_key: str | None,
) -> int:
    job = None
    try:
        if output is not None and (output.suffix not in _SUFFIXES or not output.parent.is_dir()):
            raise ValueError(
                f"--output must be in a folder that exists, and end in {', '.join(_SUFFIXES)}"
            )
        with Client(url, api_key) as client, temporary_uploads(client) as upload:
            known = _fields_by_problem(client, problem)
            dataset = upload(file, **_upload_hints(settings, problem, known))
            if problem is None:
                problem, usual, why = _suited(dataset, target, settings)
                say(f"Solving {', '.join([problem, *usual])}{why}", sys.stderr)
                settings = usual + settings
            fields, data, solver, _ = _grouped(settings, problem, known)
            for note in dataset["notes"]:
                say(note, sys.stderr)
            if target:
                names = dataset["columns"] or ()
                data["target"] = [int(t) if t.isdecimal() and t not in names else t for t in target]
            if "data" in known[problem] and not data.keys() & {"offset", "exposure"}:
                _require_varying(dataset, target or ["y"])
            source = known[problem][1]  # The field after `type` is the one that takes a file.
            fields |= {"type": problem, source: {"dataset": dataset["id"]} | data}
            job = client.submit(fields, file.name, keep=True, **solver)
            try:
                _follow(job, solver.get("tol") or 1e-6)
                result = job.result()
            except KeyboardInterrupt:
                job.cancel()
                raise
            summarise(result, relax_was_given=bool(fields.get("relax")))
            suffix = ".json"
            if dataset["kind"] == "image" and source == "image":
                suffix = ".tif" if dataset["format"] == "tiff" else ".png"
            _write(result, output or Path(f"{file.stem}.result{suffix}"))
        return _EXIT_CODES.get(result.status, EXIT_NOT_CONVERGED)
    except (AradmmError, OSError, ValueError) as error:
        say(f"aradmm: {error}", sys.stderr)
        if isinstance(error, Unreachable):
            return EXIT_NO_SERVER
        return EXIT_BAD_INPUT if job is None else EXIT_FAILED


def _upload_hints(settings: list[str], problem: str | None, known: dict[str, list[str]]) -> Json:
    """The settings that say how to read the file."""
    if problem:
        return _grouped(settings, problem, known).hints
    # The problem will be chosen from the upload. Until then any will do, as only hints are parsed.
    hints = [one for one in settings if one.partition("=")[0] in Hints.model_fields]
    return _grouped(hints, "elastic_net", known).hints


def _fields_by_problem(client: Client, wanted: str | None) -> dict[str, list[str]]:
    """The server is asked only for a problem that is not built in, as a plug-in may add it."""
    known = {name: list(problem.model_fields) for name, problem in PROBLEMS.items()}
    if wanted is not None and wanted not in known:
        with suppress(Unreachable):
            offered = client._transport.json("GET", "/v1/problems")["problems"]
            known = {one["type"]: list(one["schema"]["properties"]) for one in offered}
        if wanted not in known:
            raise ValueError(f"--problem must be one of {', '.join(known)}")
    return known


def _column_name(dataset: Json, given: str) -> str:
    """As the file spells it, if `given` is a column's name or position."""
    columns: list[str] = dataset["columns"] or []
    if (at := Names(columns).find(given)) is not None:
        return columns[at]
    return columns[int(given)] if given.isdecimal() and int(given) < len(columns) else given


def _require_varying(dataset: Json, targets: list[str]) -> None:
    names = [_column_name(dataset, target) for target in targets]
    if set(names) <= set(dataset.get("constants", ())):
        raise ValueError(f"the target {names[0]!r} has one value in every row; choose another")


def _suited(dataset: Json, target: list[str] | None, settings: list[str]) -> _Suggestion:
    """The problem that suits a file, for a command without `--problem`."""
    fixed = {"image": "tv_denoising", "program": "quadratic_program", "cones": "composite"}
    named = {setting.partition("=")[0] for setting in settings}
    is_beyond_denoising = dataset["kind"] == "image" and named & {"loss", "lower", "upper"}
    if named & {*_MEASUREMENTS} or is_beyond_denoising:
        return _Suggestion("tv_restoration", [] if "tol" in named else ["tol=1e-4"])
    if dataset["kind"] in fixed:
        return _Suggestion(fixed[dataset["kind"]], [])
    if not target:
        raise ValueError("give --problem, or for a table, the --target to predict")

    usual = ["standardize=true", "impute=true"]
    if "date" in (dataset["column_types"] or ()):
        usual.append("dates=true")
    if len(target) > 1:
        return _Suggestion("low_rank_least_squares", ["nuclear=auto", *usual])
    usual = ["l1=auto", *usual]
    if any(setting.startswith("loss=") for setting in settings):
        return _Suggestion("elastic_net", usual, ". That is a regression, as a loss was set.")
    return _regression_or_classifier(dataset, _column_name(dataset, target[0]), usual)


def _regression_or_classifier(dataset: Json, target: str, usual: list[str]) -> _Suggestion:
    """The explanation also says how to get the other of the two, where the target allows that."""
    columns = dataset["columns"] or []
    if target in dataset["labels"]:
        problem = "logistic_regression"
        reason = f"a classifier, as {target!r} looks like classes"
        if columns and dataset["column_types"][columns.index(target)] == "category":
            return _Suggestion(problem, usual, f". That is {reason}. --problem names any other.")
        other = "a regression, add --set loss=squared (or poisson, for a count)"
    else:
        problem = "elastic_net"
        reason = f"a regression, as {target!r} looks like a quantity"
        if columns:
            other = f"a classifier, add --set {shlex.quote(f'categorical={target}')}"
        else:
            other = "a classifier, add --problem logistic_regression --set l1=auto"
    explanation = f". That is {reason}. For {other}; --problem names any other."
    return _Suggestion(problem, usual, explanation)


def _grouped(settings: list[str], problem: str, known: dict[str, list[str]]) -> _Groups:
    """Each FIELD=VALUE goes to the first of the problem, its data, the solver, the upload
    and `cv` that has such a field. What goes to `cv` is returned inside the problem."""
    models = StoredData, Solver, Hints, CrossValidation
    field_names = [known[problem], *(list(model.model_fields) for model in models)]
    groups: list[Json] = [{} for _ in field_names]
    fields, data, solver, hints, cv = groups
    for setting in settings:
        name, equals, text = setting.removeprefix("cv.").partition("=")
        owners = [group for group, names in zip(groups, field_names, strict=True) if name in names]
        if not (owners and equals):
            raise ValueError(
                f"--set {setting}: {problem} and its solver have no field {name!r} to set"
            )
        value = _parsed_value(name, text)
        if name == "offset" and isinstance(value, str | int):  # It names a column of the data.
            data[name] = value
        else:
            owners[0][name] = value
    if fields.get("loss") == "huber" and not fields.get("distributed"):
        fields.setdefault("delta", "auto")
    if cv:
        fields["cv"] = cv
    return _Groups(fields, data, solver, hints)


def _parsed_value(name: str, text: str) -> Any:
    """What is not JSON is a list of columns, a file's path or plain text, as the field suggests."""
    with suppress(ValueError):
        return float(text) if _BARE_POINT.fullmatch(text) else json.loads(text)
    if name in ("features", "exclude"):
        return text.split(",")
    return Path(text) if name in _FILES else text


def _follow(job: Job, tolerance: float) -> None:
    """Show progress until the job ends: the digits that the gap has reached, out of those of the
    tolerance, or the share of a search's solves that are done."""
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("waiting", total=-math.log10(tolerance))
        solves = None
        for row in job.stream():
            # The count is read again once it is reached, as a search may have added solves.
            if solves is None or 0 < solves <= row["iteration"]:
                solves = job.info()["progress"]["solves"] or 0
            if solves:
                text = f"solve {row['iteration']} of {solves}"
                bar.update(task, completed=row["iteration"], total=solves, description=text)
            elif row["gap"] is not None:
                digits = max(-math.log10(row["gap"] + 1e-300), 0)
                bar.update(
                    task,
                    completed=digits,
                    description=f"step {row['iteration']}, gap {row['gap']:.0e}",
                )


def _write(result: Result, path: Path) -> None:
    """A format that holds one array gets the solution's first."""
    if path.suffix == ".json":
        fields = {name: value for name, value in vars(result).items() if name != "job"}
        path.write_text(json.dumps(fields | {"job": result.id}, default=np.ndarray.tolist))
    elif path.suffix == ".npz":
        np.savez(path, allow_pickle=False, **result.solution)
    elif result.solution:
        path.write_bytes(result.job.download(next(iter(result.solution)) + path.suffix))
        if path.suffix == ".png" and (scale := result.png_scale):
            say(f"The PNG shows {scale['black']:.6g} as black and {scale['white']:.6g} as white.")
    else:
        return
    say(f"Wrote {path}")
