"""A job as the store has it at one moment. Each part is read when it is first needed, and reading blocks."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import orjson
from pydantic import BaseModel, Field

from levelwise import engine
from levelwise.formulation.problem import Problem
from levelwise.model.result import Design, Result
from levelwise_app.api.wiring import optimizes
from levelwise_app.views.verdicts import CUT_OFF, best_design, verdict
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound
from levelwise_worker.store.events import Kind, lacks_outputs
from levelwise_worker.store.views import JobState, Submission

EVENTS_AT_ONCE = 5000

Json = dict[str, Any]


class Row(Design):
    verdict: str = Field(description="`feasible`, `infeasible`, `not needed`, `cut off`, or else its outcome.")
    kept: bool = Field(description="The result lists it.")


class Rows(BaseModel):
    rows: list[Row]
    best: int | None = Field(description="The design whose values are the result's own.")
    next: int = Field(description="The `after` that gives the rows which change from now on.")


class StoredJob:
    def __init__(self, store: Store, job_id: str) -> None:
        self._store, self.id, summary = store, job_id, store.jobs.summary(job_id)
        # A running study's saved result grows with its rows, and its page asks several times a second.
        self.state = store.jobs.get(job_id) if summary.has_ended else JobState(**vars(summary))
        self.result = self.state.result

    @cached_property
    def submission(self) -> Submission:
        return self._store.jobs.submission(self.id)

    @cached_property
    def problem(self) -> Problem:
        return engine.prepare(self.submission.job, self.submission.descriptions)

    @property
    def final(self) -> Result:
        """The result of a job that is known to have ended."""
        assert self.result is not None
        return self.result

    @property
    def optimizes(self) -> bool:
        return optimizes(self.submission.job)

    @property
    def has_designs(self) -> bool:
        """It has rows, and is more than the analysis of one design."""
        return self.state.study != "analysis" and bool(self.all_rows)

    @cached_property
    def all_rows(self) -> list[Json]:
        return self.rows()

    @cached_property
    def best(self) -> Json:
        """The row of the result's own design, if it has one."""
        result = self.result
        return dict(best_design(vars(result) | {"designs": map(vars, result.designs)})) if result else {}

    def events(self, kind: Kind, after: int = 0, design: int | None = None) -> Iterator[Json]:
        """Without their long vectors."""
        while after < self.state.events:
            page = self._store.events.page(self.id, after, EVENTS_AT_ONCE, kind, design)
            yield from (event for event in map(orjson.loads, page.events) if event["seq"] <= self.state.events)
            after = page.next

    def whole(self, event: Json) -> Json:
        is_partial = event["omitted"] or (event["type"] == "call" and lacks_outputs(event))
        return self._store.events.whole(self.id, event["seq"]) if is_partial else event

    def rows(self, after: int = 0, design: int | None = None) -> list[Json]:
        """A study's designs by number, each once and as it last stood. `after` skips older ones while the job runs."""
        listed = {row.design: vars(row) for row in (self.result.designs if self.result else ())}
        ended = {event["design"]: event for event in self.events("design", 0 if self.result else after, design)}
        numbers = ended.keys() | (listed.keys() if design is None else listed.keys() & {design})
        return [self._row(listed.get(number), ended.get(number)) for number in sorted(numbers)]

    def exported_rows(self) -> list[Json]:
        """A finished study's are those that its result lists, in that order."""
        rows = self.all_rows
        if self.state.status != "finished" or not self.result or not self.result.designs:
            return rows
        by_number = {row["design"]: row for row in rows}
        return [by_number[row.design] for row in self.result.designs]

    def point(self, design: int | None) -> Result | Design | None:
        """The result, or one design of it."""
        if design is None:
            return self.result
        if not (rows := self.rows(design=design)):
            raise NotFound(f"job {self.id} has no design {design} so far")
        return Design.model_construct(**rows[0])

    def _row(self, listed: Json | None, event: Json | None) -> Json:
        if listed is None:
            assert event is not None
            row = vars(Design.model_construct(**self.whole(event)))
            return row | {"verdict": verdict(row), "kept": False}
        # The result also lists a design that was under way, with the best point that it had reached.
        has_ended = event is not None and event["outcome"] == listed["outcome"]
        return listed | {"verdict": verdict(listed) if has_ended else CUT_OFF, "kept": True}
