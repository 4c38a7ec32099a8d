"""Requests and replies as the server reads and writes them."""

from typing import Any

import numpy as np
import orjson
from starlette.requests import Request as HttpRequest
from starlette.responses import Response

from levelwise.errors import suggestion
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.model.description import Description
from levelwise.protocols.native.arrays import pack_blocks, pack_vectors, unpack
from levelwise.protocols.replies import MalformedReply, checked_files, checked_vectors

# A request may take this much, plus the longest way to write each number of its inputs and weights.
SPARE_BYTES = 2**20
BYTES_PER_NUMBER = 64


class Refusal(Exception):
    def __init__(self, status: int, detail: str) -> None:
        super().__init__(detail)
        self.status = status


async def read_body(http: HttpRequest, description: Description) -> dict[str, Any]:
    numbers = sum(quantity.size for quantity in [*description.inputs.values(), *description.outputs.values()])
    body, largest = bytearray(), SPARE_BYTES + BYTES_PER_NUMBER * numbers
    async for chunk in http.stream():
        body += chunk
        if len(body) > largest:
            raise Refusal(413, f"the request is above {largest} bytes, more than the inputs can need")
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise Refusal(400, f"the request is not JSON: {error}") from None
    if not isinstance(document, dict) or not isinstance(document.get("inputs"), dict):
        raise Refusal(400, "the request must be an object whose 'inputs' map names to lists of numbers")
    return document


def request_in(document: dict[str, Any], description: Description) -> Request:
    for kind in ("jacobian", "hessian"):
        if document.get(kind) and not getattr(description, kind):
            raise Refusal(400, f"this discipline gives no {kind}")
    defaults = {
        name: np.broadcast_to(quantity.default, quantity.size)
        for name, quantity in description.inputs.items()
        if name not in document["inputs"] and quantity.default is not None
    }
    try:
        files = checked_files(description.file_inputs, document["inputs"], "input")
    except MalformedReply as error:
        raise Refusal(400, str(error)) from None
    numbers = {name: entry for name, entry in document["inputs"].items() if name not in files}
    inputs, weights = _vectors(defaults | numbers, description.inputs, "input"), None
    if document.get("hessian"):
        if not isinstance(document.get("weights"), dict):
            raise Refusal(400, "a request for the hessian needs 'weights', by output")
        zeros = {name: np.zeros(quantity.size) for name, quantity in description.outputs.items()}
        weights = _vectors(zeros | document["weights"], description.outputs, "weight")
    return Request(inputs, document.get("values") is not False, bool(document.get("jacobian")), weights, files)


def reply_document(reply: Reply, binary: bool) -> dict[str, Any]:
    document: dict[str, Any] = {}
    if reply.failure is not None:
        document["detail"] = reply.failure.encode(errors="replace").decode()
    if reply.warnings:
        document["warnings"] = [words.encode(errors="replace").decode() for words in reply.warnings]
    if reply.outputs is not None:
        document["outputs"] = pack_vectors(reply.outputs, binary) | reply.files
    for kind, blocks in (("jacobian", reply.jacobian), ("hessian", reply.hessian)):
        if blocks is not None:
            document[kind] = pack_blocks(blocks, binary)
    return document


def json_response(status: int, document: dict[str, Any], headers: dict[str, str] | None = None) -> Response:
    headers = {"cache-control": "no-store", **(headers or {})}
    if status == 401:
        headers["www-authenticate"] = "Bearer"
    return Response(orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY), status, headers, "application/json")


def _vectors(raw: dict[str, Any], quantities: dict[str, Any], kind: str) -> dict[str, Any]:
    for name in raw:
        if name not in quantities:
            raise Refusal(400, f"unknown {kind} {name!r:.80}; {suggestion(name, quantities)}")
    try:
        vectors = checked_vectors(quantities, {name: unpack(entry, 0) for name, entry in raw.items()}, kind)
    except MalformedReply as error:
        raise Refusal(400, str(error)) from None
    for name, values in vectors.items():
        if not np.isfinite(values).all():
            raise Refusal(400, f"{kind} '{name}' is not finite")
    return vectors
