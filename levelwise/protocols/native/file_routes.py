"""The `files` extension, as a discipline's server answers it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

import orjson
from starlette.requests import Request as HttpRequest
from starlette.responses import Response, StreamingResponse

from levelwise.files.depot import CHUNK, CannotKeep, Holding, Mismatch
from levelwise.model.files import SHA256
from levelwise.protocols.native.documents import Refusal, json_response

LONGEST_LIST = 64 * 2**20
BINARY = "application/octet-stream"


async def respond(http: HttpRequest, name: str, holding: Holding) -> Response:
    if (http.method, name) == ("POST", "release"):
        return await _release(http, holding)
    if not SHA256.fullmatch(name):
        raise Refusal(404, "a file goes by its SHA-256 digest, in lower case")
    if http.method == "PUT":
        return await _receive(http, name, holding)
    if http.method not in ("GET", "HEAD"):
        raise Refusal(405, "a file takes GET, HEAD and PUT")
    with suppress(FileNotFoundError):
        if path := await asyncio.to_thread(holding.find, name):
            headers = {"content-length": str(path.stat().st_size), "cache-control": "no-store"}
            return StreamingResponse(holding.read(name) if http.method == "GET" else [], 200, headers, BINARY)
    raise Refusal(404, "there is no such file here")


async def _receive(http: HttpRequest, digest: str, holding: Holding) -> Response:
    if not (stated := http.headers.get("content-length", "")).isdecimal() or "transfer-encoding" in http.headers:
        raise Refusal(411, "a file needs its Content-Length")
    chunks = _gathered(http.stream())
    try:
        with holding.receiving(digest[:12], int(stated), digest) as draft:
            async for chunk in chunks:
                await asyncio.to_thread(draft.write, chunk)
            await asyncio.to_thread(draft.sync)
    except Mismatch as error:
        raise Refusal(409, str(error)) from None
    except CannotKeep as error:
        # Or the sender would see only a broken connection.
        async for _ in chunks:
            pass
        return json_response(507, {"detail": str(error), "retry": False})
    return Response(status_code=204)


async def _gathered(pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    chunk = bytearray()
    async for piece in pieces:
        chunk += piece
        if len(chunk) >= CHUNK:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


async def _release(http: HttpRequest, holding: Holding) -> Response:
    body = bytearray()
    async for chunk in http.stream():
        body += chunk
        if len(body) > LONGEST_LIST:
            raise Refusal(413, f"the list is above {LONGEST_LIST} bytes")
    with suppress(orjson.JSONDecodeError):
        match orjson.loads(body):
            case {"only": list(digests)}:
                await asyncio.to_thread(holding.release, set(map(str, digests)))
                return Response(status_code=204)
            case {"except": list(digests)}:
                await asyncio.to_thread(holding.release_all_but, set(map(str, digests)))
                return Response(status_code=204)
    raise Refusal(400, "expected an object with a list of digests under 'only' or 'except'")
