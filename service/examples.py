"""The submissions that the OpenAPI schema offers to try."""

from solvers.problems import PROBLEMS
from solvers.types import Json

_UPLOAD_FIRST = "Upload the file to **POST /v1/datasets** first, and put its `id` in place of ID."
_TABLE = {"dataset": "ID", "target": "price", "impute": True}
_WITH_UPLOADS = {
    "an uploaded table": {"type": "elastic_net", "data": _TABLE, "l1": "auto", "standardize": True},
    "an uploaded program": {"type": "quadratic_program", "model": {"dataset": "ID"}},
    "an uploaded picture": {"type": "tv_denoising", "image": {"dataset": "ID"}},
}


def submissions() -> Json:
    """It is called after the plug-ins are loaded, so that their problems are among them."""
    examples: Json = {
        name: {"summary": name, "value": {"problem": {"type": name} | problem.example}}
        for name, problem in PROBLEMS.items()
    }
    solver = {"method": "aradmm", "tol": 1e-4, "time_limit": 60}
    examples["with a solver"] = {
        "summary": "with a solver",
        "value": examples["elastic_net"]["value"] | {"solver": solver, "name": "By ARADMM"},
    }
    for name, problem in _WITH_UPLOADS.items():
        value = {"problem": problem}
        examples[name] = {"summary": name, "description": _UPLOAD_FIRST, "value": value}
    return examples
