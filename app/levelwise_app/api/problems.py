"""Every error leaves as an RFC 9457 problem document."""

import json
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from levelwise.errors import DisciplineError, JobError
from levelwise_worker.room import is_shortage
from levelwise_worker.store.errors import (
    Conflict,
    KeyReused,
    NewerFormat,
    NotFound,
    QueueFull,
    ShelfUnavailable,
    Unavailable,
)

MEDIA_TYPE = "application/problem+json"
STATUS_BY_ERROR: dict[type[Exception], int] = {
    JobError: 422,
    DisciplineError: 422,
    KeyReused: 422,
    NotFound: 404,
    Conflict: 409,
    QueueFull: 429,
    Unavailable: 503,
    ShelfUnavailable: 503,
    NewerFormat: 503,
}
RETRY_SECONDS = {429: "5", 503: "1"}


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="Names the field or discipline at fault.")


def problem(status: int, detail: str) -> Response:
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "detail": detail}
    headers = {"Retry-After": RETRY_SECONDS[status]} if status in RETRY_SECONDS else None
    return Response(json.dumps(document), status, headers, MEDIA_TYPE)


def add_problem_handlers(app: FastAPI) -> None:
    for kind in (*STATUS_BY_ERROR, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _routing_problem(request, error)
    if isinstance(error, RequestValidationError):
        return problem(422, "; ".join(map(_parameter_fault, error.errors())))
    return problem_of(error)


def problem_of(error: Exception) -> Response:
    if is_shortage(error):
        return problem(503, "the server is short of memory or threads; try again, or with a smaller job")
    for kind, status in STATUS_BY_ERROR.items():
        if isinstance(error, kind):
            return problem(status, str(error))
    return problem(500, f"the server met an unexpected {type(error).__name__}; its log has the details")


def _routing_problem(request: Request, error: HTTPException) -> Response:
    detail, path, headers = error.detail, request.scope["path"][:200], error.headers or {}
    if detail == HTTPStatus.NOT_FOUND.phrase:
        detail = f"there is no route {path}; /docs lists them"
    elif detail == HTTPStatus.METHOD_NOT_ALLOWED.phrase:
        detail = f"{path} does not take {request.method}"
        headers = {"Allow": ", ".join(_allowed_methods(request))}
    response = problem(error.status_code, detail)
    response.headers.update(headers)
    return response


def _allowed_methods(request: Request) -> list[str]:
    """Each method is a route of its own, and the router names only the first that it meets."""
    routes = [route for route in iter_route_contexts(request.app.routes) if route.methods]
    pattern = next((route.path for route in routes if route.path_regex.match(request.scope["path"])), None)
    methods = {method for route in routes if route.path == pattern for method in route.methods or ()}
    # A folder of static files lists none.
    return sorted(methods or ("GET", "HEAD"))


def _parameter_fault(fault: dict[str, Any]) -> str:
    return f"{fault['loc'][-1]}: {fault['msg']}"
