"""The client. Its methods return the routes' JSON as dictionaries; `wait` returns a Result, as `solve()` does."""

import math
import os
import time
import uuid
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self
from urllib.parse import quote

import httpx

from levelwise.client import ServerError
from levelwise.client.connection import Connection, Json
from levelwise.errors import JobError

if TYPE_CHECKING:
    from levelwise.jobfile.model import JobSource
    from levelwise.model.result import Result

LONG_POLL_SECONDS = 30.0
JOBS_PER_PAGE = 200


class Client:
    """`url` and `token` default to LEVELWISE_URL and LEVELWISE_TOKEN.

    A wrong job or registration raises JobError, and any other refusal ServerError. Once the server has answered,
    trouble with it is waited out for `patience` seconds.
    """

    def __init__(self, url: str | None = None, token: str | None = None, *, patience: float = 300.0) -> None:
        self._server = Connection(url, token, patience)
        self.url = self._server.url
        self._origins: dict[int, str] = {}
        """The job behind each living Result that `wait` gave, by the Result's id."""

    def ready(self) -> bool:
        """Whether the server answers, and has its store and a worker."""
        try:
            return self._server.send_once("GET", "/readyz").is_success
        except httpx.RequestError:
            return False

    def add_discipline(self, name: str, url: str, *, replace: bool = False, **settings: Any) -> Json:
        """`settings` are the registration's other fields, such as `protocol`, `timeout` and `headers`."""
        registration = {"name": name, "url": url, **settings}
        if replace:
            return self._json("PUT", _path("disciplines", name), json=registration)
        return self._json("POST", "/v1/disciplines", json=registration, repeatable=False)

    def disciplines(self) -> list[Json]:
        return list(self._json("GET", "/v1/disciplines")["disciplines"])

    def discipline(self, name: str) -> Json:
        return self._json("GET", _path("disciplines", name))

    def health(self, name: str) -> Json:
        """Whether a discipline answers now, and its counts over all jobs."""
        return self._json("GET", _path("disciplines", name) + "/health")

    def run_files(self, name: str, run: str) -> bytes:
        """A zip archive of the files and logs of an executable's failed run, which its failure names."""
        return self._server.send("GET", _path("disciplines", name) + f"/runs/{quote(run, safe='')}").content

    def remove_discipline(self, name: str) -> None:
        self._server.send("DELETE", _path("disciplines", name))

    def submit(
        self,
        job: "JobSource",
        *,
        start_from: "str | Result | None" = None,
        replace: bool = False,
        idempotency_key: str | None = None,
    ) -> Json:
        """Queue a job document or a job file, and register the disciplines under its `register`.

        `start_from` is an earlier job's id, or a Result. The job starts at its variables, and learns from its calls
        if this server has them. `replace` lets `register` move a name to another address.
        A lost reply never queues the job twice; give your own `idempotency_key` to keep that across your own restarts.
        """
        if idempotency_key is not None and not (idempotency_key.isascii() and idempotency_key.isprintable()):
            raise JobError("idempotency key: use ASCII letters, digits and punctuation")
        headers = {"Idempotency-Key": (idempotency_key or "").strip() or uuid.uuid4().hex}
        document = self._prepared(job, start_from, replace)
        earlier = start_from if isinstance(start_from, str) else self._origins.get(id(start_from))
        params = {"replace": replace, "earlier": earlier or ""}
        return self._json("POST", "/v1/jobs", json=document, params=params, headers=headers)

    def check(self, job: "JobSource", *, start_from: "str | Result | None" = None, replace: bool = False) -> Json:
        """A dry run of `submit`: returns the job's wiring, and changes nothing."""
        return self._checked(self._prepared(job, start_from, replace), replace)

    def jobs(self, status: str | None = None, limit: int | None = None, *, search: str = "") -> list[Json]:
        """Newest first. `search` is part of a name or an id, in any case."""
        found: list[Json] = []
        params: Json = {"status": status or "", "search": search}
        while limit is None or len(found) < limit:
            wanted = JOBS_PER_PAGE if limit is None else min(limit - len(found), JOBS_PER_PAGE)
            page = self._json("GET", "/v1/jobs", params=params | {"limit": wanted})
            found += page["jobs"]
            if page["next"] is None:
                break
            params["before"] = page["next"]
        return found

    def job(self, job_id: str) -> Json:
        return self._json("GET", _path("jobs", job_id))

    def document(self, job_id: str) -> Json:
        """The job as it was submitted."""
        return self._json("GET", _path("jobs", job_id) + "/document")

    def wiring(self, job_id: str) -> Json:
        return self._json("GET", _path("jobs", job_id) + "/wiring")

    def rows(self, job_id: str) -> list[Json]:
        """A study's designs so far, each once and as it last stood."""
        return list(self._json("GET", _path("jobs", job_id) + "/rows")["rows"])

    def design_job(self, job_id: str, design: int) -> Json:
        """The job that gives one design of a study."""
        return self._json("GET", _path("jobs", job_id) + "/draft", params={"design": design})

    def wait(self, job_id: str, timeout: float | None = None) -> "Result":
        """The result, whatever its outcome, once the job has ended. After `timeout` seconds, raises TimeoutError."""
        from levelwise.model.result import Result

        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            seconds = min(max(deadline - time.monotonic(), 0), LONG_POLL_SECONDS)
            job = self._json("GET", _path("jobs", job_id), params={"wait": f"{seconds:.3f}"})
            if job["result"] is not None:
                result = Result.model_validate(job["result"])
                self._origins[id(result)] = job_id
                weakref.finalize(result, self._origins.pop, id(result), None)
                return result
            if time.monotonic() >= deadline:
                raise TimeoutError(f"job {job_id} is still {job['status']} after {timeout:g} s")

    def cancel(self, job_id: str) -> Json:
        return self._json("POST", _path("jobs", job_id) + "/cancel")

    def resume(self, job_id: str, *, refresh: bool = False, retry_failed: bool = False, **limits: float | None) -> Json:
        """`limits` are new values for `max_iterations`, `max_calls` and `max_seconds`.

        `refresh` takes the disciplines' addresses and credentials anew from the registry.
        `retry_failed` runs a study's failed designs again, and pays for no other.
        """
        body = {"options": limits, "refresh": refresh} | ({"retry_failed": retry_failed} if retry_failed else {})
        return self._json("POST", _path("jobs", job_id) + "/resume", json=body, repeatable=False)

    def delete(self, job_id: str) -> None:
        self._server.send("DELETE", _path("jobs", job_id))

    def events(self, job_id: str, after: int = 0, *, follow: bool = False) -> Iterator[Json]:
        """The events so far; with `follow`, by long polling until the job ends."""
        return self._pages(_path("jobs", job_id) + "/events", after, follow)

    def iterates(self, job_id: str, after: int = 0, *, follow: bool = False) -> Iterator[Json]:
        return self._pages(_path("jobs", job_id) + "/iterates", after, follow)

    def calls(self, job_id: str, after: int = 0, *, follow: bool = False) -> Iterator[Json]:
        return self._pages(_path("jobs", job_id) + "/calls", after, follow)

    def designs(self, job_id: str, after: int = 0, *, follow: bool = False) -> Iterator[Json]:
        return self._pages(_path("jobs", job_id) + "/designs", after, follow)

    def stream(self, job_id: str, after: int = 0) -> Iterator[Json]:
        """Every event until the job ends, over a WebSocket that reconnects with no gap or repeat."""
        from levelwise.client.stream import streamed_events

        return streamed_events(self._server, _path("jobs", job_id), after)

    def event(self, job_id: str, seq: int) -> Json:
        """One event, with the large vectors that lists of events leave out."""
        return self._json("GET", _path("jobs", job_id) + f"/events/{seq}")

    def csv(self, job_id: str, table: Literal["iterates", "calls", "designs"] = "iterates") -> str:
        return self._server.send("GET", _path("jobs", job_id) + f"/{table}", params={"format": "csv"}).text

    def report(self, job_id: str) -> str:
        """One HTML page about a job that has ended."""
        return self._server.send("GET", _path("jobs", job_id) + "/report").text

    def save_files(self, job_id: str, folder: str | os.PathLike[str], *, design: int | None = None) -> list[Path]:
        """Writes the result's files there, with a study's in `design-N/`; or those of one design alone."""
        from levelwise.files.export import checked_folder, layout, write_files

        if (job := self.job(job_id))["result"] is None:
            raise JobError(f"job {job_id} is {job['status']}, and has no files to hand over yet")
        files, path = layout(job["result"], design), _path("jobs", job_id)
        return write_files(
            files, checked_folder(folder), lambda file: self._server.chunks(f"{path}/files/{file['sha256']}")
        )

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def _prepared(self, job: "JobSource", start_from: "str | Result | None", replace: bool) -> Json:
        from levelwise.client.starts import take_starts
        from levelwise.jobfile.model import read_job

        document = read_job(job).document()
        if start_from is not None:
            take_starts(document, start_from, self, lambda draft: self._checked(draft, replace))
        return document

    def _checked(self, document: Json, replace: bool) -> Json:
        return self._json("POST", "/v1/jobs/check", json=document, params={"replace": replace})

    def _json(self, method: str, path: str, **request: Any) -> Json:
        document = self._server.json(method, path, **request)
        if not isinstance(document, dict):
            raise ServerError(f"{self.url} is not a levelwise server: it answered {document!r:.40}", 200)
        return document

    def _pages(self, path: str, after: int, follow: bool) -> Iterator[Json]:
        while True:
            page = self._json("GET", path, params={"after": after, "wait": LONG_POLL_SECONDS if follow else 0})
            yield from page["events"]
            if page["ended"] or (not follow and page["next"] == after):
                return
            after = page["next"]


def _path(collection: str, key: str) -> str:
    if not isinstance(key, str) or not key.strip("."):
        raise JobError(f"{collection}: expected {'an id' if collection == 'jobs' else 'a name'}, not {key!r:.60}")
    return f"/v1/{collection}/{quote(key, safe='', errors='replace')}"
