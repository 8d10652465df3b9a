"""Every error as RFC 9457 problem details."""

import errno
import json
from collections.abc import Mapping, Sequence
from http import HTTPMethod, HTTPStatus
from typing import Any

import redis
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Match, Mount

from solvers.errors import InvalidInput, TooLarge, explain
from worker.errors import Conflict, Damaged, Forbidden, NewerFormat, NotFound, OverQuota, QueueFull
from worker.logs import log
from worker.settings import listed

MEDIA_TYPE = "application/problem+json"
_RETRY = {"Retry-After": "2"}
_REFUSALS: dict[type[Exception], int] = {
    Forbidden: 403,
    NotFound: 404,
    Conflict: 409,
    Damaged: 409,
    NewerFormat: 409,
    QueueFull: 429,
    OverQuota: 507,
}


class FieldError(BaseModel):
    field: str
    message: str


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []


def problem(
    status: int,
    detail: str,
    errors: Sequence[tuple[str, str]] = (),
    headers: Mapping[str, str] | None = None,
) -> Response:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": _clean(detail),
        "errors": [{"field": _clean(field), "message": _clean(text)} for field, text in errors],
    }
    return Response(json.dumps(body, ensure_ascii=False), status, headers, MEDIA_TYPE)


def _clean(text: str) -> str:
    return text.encode(errors="replace").decode()


def _invalid(status: int, errors: Sequence[tuple[str, str]]) -> Response:
    return problem(status, "; ".join(str(InvalidInput(*pair)) for pair in errors), errors)


def _allowed_methods(request: Request, refusal: HTTPException) -> list[str]:
    """Those of every route on the request's path. The refusal names only the first route's."""
    allowed = set(listed((refusal.headers or {}).get("Allow", "")))
    for method in HTTPMethod:
        scope = dict(request.scope) | {"method": method.value}
        # The static files' mount matches every method, and then refuses most.
        routes = (route for route in request.app.routes if not isinstance(route, Mount))
        if any(route.matches(scope)[0] == Match.FULL for route in routes):
            allowed.add(method.value)
    if "GET" in allowed and not request.url.path.endswith("/events"):
        allowed.add("HEAD")  # `Front` answers it as a GET, unless that would never end.
    return sorted(allowed)


async def answer(request: Request, error: Exception) -> Response:
    if status := _REFUSALS.get(type(error)):
        return problem(status, str(error), headers=_RETRY if status == 429 else None)
    match error:
        case InvalidInput():
            return _invalid(
                413 if isinstance(error, TooLarge) else 422, [(error.field, error.reason)]
            )
        case RequestValidationError():
            return _invalid(422, explain(error.errors()))
        case HTTPException(status_code=HTTPStatus.METHOD_NOT_ALLOWED):
            allowed = ", ".join(_allowed_methods(request, error))
            return problem(405, f"This path takes {allowed}.", headers={"Allow": allowed})
        case HTTPException():
            return problem(error.status_code, str(error.detail), headers=error.headers)
        case OSError(errno=errno.EMFILE | errno.ENFILE):
            return problem(
                503, "The server has too many connections. Try again shortly.", headers=_RETRY
            )
        case MemoryError():
            return problem(413, "This takes more memory than the server has for it. Use less data.")
        case ClientDisconnect():
            return problem(400, "The request was cut short.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT) | redis.exceptions.OutOfMemoryError():
            return problem(507, "The server's disk or its Redis is full. Delete jobs or datasets.")
        case redis.RedisError():
            log.warning("Redis: %s", error)
            return problem(
                503,
                "Redis is not reachable, or not the primary. Try again shortly.",
                headers=_RETRY,
            )
    log.error(
        "request=%s %s %r failed",
        request.scope.get("aradmm.request"),
        request.method,
        request.url.path,
        exc_info=error,
    )
    return problem(500, "The server hit a fault of its own; its log has the details.")


def install(app: FastAPI) -> None:
    # Starlette raises again whatever only the handler of `Exception` has answered.
    expected = InvalidInput, RequestValidationError, HTTPException, ClientDisconnect, OSError
    for kind in (*_REFUSALS, *expected, redis.RedisError, MemoryError, Exception):
        app.add_exception_handler(kind, answer)


def documented() -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDetails"}}}
    return {
        "4XX": {"description": "Refused; `detail` names the cause.", "content": content},
        "5XX": {
            "description": "Redis is down (503) or the disk is full (507).",
            "content": content,
        },
    }
