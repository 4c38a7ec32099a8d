"""A job's history: in pages, as CSV, and as a stream."""

import asyncio
import re
from collections.abc import Iterator
from contextlib import aclosing
from typing import Annotated, Any, Literal

import orjson
from fastapi import APIRouter, Path, Query, Request, Response, WebSocket, WebSocketDisconnect
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from levelwise.model.events import Event
from levelwise_app.api.backend import Backend, Services
from levelwise_app.api.openapi import CSV_REPLY, refusals
from levelwise_app.api.replies import EventPage
from levelwise_app.api.routes.parameters import After, JobId, OfDesign, Wait
from levelwise_app.api.tables import csv_chunks
from levelwise_app.views.stored_job import StoredJob
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound
from levelwise_worker.store.events import Kind, Page, lacks_outputs

PAGE_EVENTS = 1000
MOST_PAGE_EVENTS = 10_000
SUBPROTOCOL = "levelwise"
# Close codes from 4000 are an application's own; ours are 4000 plus the HTTP status.
CLOSE_NORMAL, CLOSE_NOT_FOUND, CLOSE_BAD_PARAMETER = 1000, 4404, 4422

router = APIRouter(prefix="/v1/jobs/{id}", tags=["Events"])
Limit = Annotated[int | None, Query(ge=1, description="A page has 1000 by default and 10000 at most; CSV has all.")]
Format = Annotated[Literal["json", "csv"] | None, Query(description="`Accept: text/csv` also asks for CSV.")]


@router.get("/events", response_model=EventPage, responses=refusals(404))
async def list_events(
    job_id: JobId, backend: Services, after: After = 0, limit: Limit = None, wait: Wait = 0
) -> Response:
    """With `wait`, answers as soon as there is an event or the job has ended."""
    return await _page(backend, job_id, None, after, limit, wait)


@router.get("/events/{seq}", response_model=Event, responses=refusals(404))
def get_event(job_id: JobId, seq: Annotated[int, Path(ge=1)], backend: Services) -> Response:
    """One event whole, with the vectors that pages and streams list under `omitted`."""
    return Response(orjson.dumps(backend.store.events.whole(job_id, seq)), media_type="application/json")


def _add_history(kind: Kind) -> None:
    async def history(
        request: Request,
        job_id: JobId,
        backend: Services,
        after: After = 0,
        limit: Limit = None,
        wait: Wait = 0,
        format: Format = None,
        design: OfDesign = None,
    ) -> Response:
        if format == "csv" or (format is None and "text/csv" in request.headers.get("accept", "")):
            return await _table(backend.store, job_id, kind, after, limit, design)
        return await _page(backend, job_id, kind, after, limit, wait, design)

    router.get(
        f"/{kind}s",
        name=f"list_{kind}s",
        description=f"The {kind} events alone. CSV has every vector whole, and does not wait.",
        response_model=EventPage,
        responses=CSV_REPLY | refusals(404),
    )(history)


_add_history("iterate")
_add_history("call")
_add_history("design")


async def _page(
    backend: Backend,
    job_id: str,
    kind: Kind | None,
    after: int,
    limit: int | None,
    wait: float,
    design: int | None = None,
) -> Response:
    def read() -> Page:
        return backend.store.events.page(job_id, after, min(limit or PAGE_EVENTS, MOST_PAGE_EVENTS), kind, design)

    page = await backend.feeds.poll(job_id, read, lambda page: bool(page.events) or page.ended, wait)
    document = {"events": [orjson.Fragment(event) for event in page.events], "next": page.next, "ended": page.ended}
    return Response(orjson.dumps(document), media_type="application/json")


async def _table(store: Store, job_id: str, kind: Kind, after: int, limit: int | None, design: int | None) -> Response:
    summary = await run_in_threadpool(store.jobs.summary, job_id)
    last, chosen = summary.events, []
    if kind == "design" and not after and design is None:
        chosen = await run_in_threadpool(lambda: StoredJob(store, job_id).exported_rows()[:limit])

    def events() -> Iterator[dict[str, Any]]:
        if chosen:
            yield from chosen
            return
        reached, count = after, 0
        while reached < last:
            page = store.events.page(job_id, reached, PAGE_EVENTS, kind, design)
            for event in map(orjson.loads, page.events):
                if event["seq"] > last or count == limit:
                    return
                count += 1
                partial = event["omitted"] or (kind == "call" and lacks_outputs(event))
                yield store.events.whole(job_id, event["seq"]) if partial else event
            reached = page.next

    headers = {"Content-Disposition": f'attachment; filename="{job_id}-{kind}s.csv"'}
    return StreamingResponse(csv_chunks(kind, events), media_type="text/csv", headers=headers)


@router.websocket("/stream")
async def stream_events(socket: WebSocket, job_id: JobId, backend: Services) -> None:
    await socket.accept(SUBPROTOCOL if SUBPROTOCOL in socket.scope["subprotocols"] else None)
    sender, listener = asyncio.create_task(_send(socket, backend, job_id)), asyncio.create_task(_until_gone(socket))
    try:
        done, _ = await asyncio.wait([sender, listener], return_when=asyncio.FIRST_COMPLETED)
    finally:
        sender.cancel()
        listener.cancel()
    errors = [task.exception() for task in done]
    # A send that races with the client's leaving fails, and that is no fault.
    if listener not in done and errors[0] and not isinstance(errors[0], WebSocketDisconnect):
        raise errors[0]


async def _send(socket: WebSocket, backend: Backend, job_id: str) -> None:
    after = socket.query_params.get("after", "0")
    try:
        if not re.fullmatch("[0-9]{1,13}", after):
            await socket.close(CLOSE_BAD_PARAMETER, "after: expected a whole number, at least 0")
            return
        async with aclosing(backend.feeds.follow(job_id, int(after))) as batches:
            async for batch in batches:
                for event in batch:
                    await socket.send_text(event)
    except NotFound:
        await socket.close(CLOSE_NOT_FOUND, "there is no such job")
    else:
        await socket.close(CLOSE_NORMAL)


async def _until_gone(socket: WebSocket) -> None:
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass
