"""What can be solved, and how."""

import inspect
from functools import cache
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from service.context import Caller
from service.schemas import Reply
from solvers.algorithms.admm.rules import RULES
from solvers.problems import PROBLEMS
from solvers.types import Json
from worker.jobs.request import Solver

router = APIRouter(prefix="/v1", tags=["Catalogue"])
Schema = Annotated[Json, Field(serialization_alias="schema")]


class ProblemInfo(Reply):
    type: str
    description: str
    formula: str
    json_schema: Schema
    example: Json
    """A `problem` that runs as it stands."""


class Problems(Reply):
    problems: list[ProblemInfo]


class MethodInfo(Reply):
    name: str
    description: str
    formula: str
    example: Json
    """A `solver`."""


class Methods(Reply):
    methods: list[MethodInfo]
    json_schema: Schema


@cache
def _problems() -> list[ProblemInfo]:
    return [
        ProblemInfo(
            type=name,
            description=inspect.getdoc(problem) or "",
            formula=problem.formula,
            json_schema=problem.model_json_schema(),
            example={"type": name} | problem.example,
        )
        for name, problem in PROBLEMS.items()
    ]


@router.get("/problems")
def list_problems(_: Caller) -> Problems:
    return Problems(problems=_problems())


@router.get("/methods")
def list_methods(_: Caller) -> Methods:
    methods = [
        MethodInfo(
            name=name,
            description=inspect.getdoc(rule) or "",
            formula=rule.formula,
            example={"method": name},
        )
        for name, rule in RULES.items()
    ]
    return Methods(methods=methods, json_schema=Solver.model_json_schema())
