"""Calls an executable: a fresh folder, a run, and its outputs."""

import logging
import signal
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from levelwise.errors import DisciplineError, JobError
from levelwise.evaluation.calls.service import Reply, Request
from levelwise.files.calls import place_inputs
from levelwise.jobfile import read_document
from levelwise.model.description import Description
from levelwise.model.fields import explain
from levelwise.protocols.executable.archive import packed
from levelwise.protocols.executable.config import Config
from levelwise.protocols.executable.folder import Preparation
from levelwise.protocols.executable.redaction import Secrets
from levelwise.protocols.executable.results import Results
from levelwise.protocols.executable.sites import Cluster, ThisMachine
from levelwise.protocols.fingerprints import Files, digest_of, request_digest
from levelwise.protocols.link import AnalysisFailed
from levelwise.protocols.replies import checked_reply
from levelwise.protocols.tickets import Runner, Ticket

RUN_NAME_LENGTH = 12

log = logging.getLogger(__name__)


class ExecutableService(Runner):
    def __init__(self, path: Path) -> None:
        self._path, self._config_file = path.absolute(), Files([path.absolute()])
        document, home = read_document(path), path.resolve().parent
        try:
            self._config = config = Config.parse(document)
            self._preparation = Preparation(config, path.resolve())
            fingerprint = digest_of(config.bearing_on_results(), self._preparation.digest)
            stated = config.model_dump(include={"version", "jacobian"}) | config.quantities()
            stated["surroundings"] = self._preparation.surroundings.digest
            stated["conditions"] = digest_of(config.bearing_on_failures())
            self.description = Description.model_validate(
                {"name": config.name or path.stem, "fingerprint": fingerprint, **stated}
            )
            self._site: ThisMachine | Cluster = ThisMachine(config)
            if config.slurm is not None:
                root = home / Path(str(config.slurm.get("folder", ".levelwise-calls"))).expanduser()
                self._site = Cluster(config, root, fingerprint, path.name)
        except ValidationError as error:
            raise JobError(f"{path}: {explain(error)}") from None
        except JobError as error:
            raise JobError(f"{path}: {error}") from None
        self.concurrency, self._secrets = config.runs_at_once, Secrets(config.environment)
        self._successor: ExecutableService | None = None

    def current(self) -> "ExecutableService":
        latest = self._successor or self
        if latest._config_file.edited() or latest._preparation.edited():
            try:
                self._successor = latest = ExecutableService(self._path)
                latest.ignores_edits = self.ignores_edits
            except JobError as error:
                raise DisciplineError(f"its files were edited, and cannot be served as they are: {error}") from None
        return latest

    def unwatched(self) -> dict[str, list[str]]:
        return self._preparation.unwatched()

    def left_running(self) -> list[tuple[Request, Ticket]]:
        return self._site.left_running()

    def withdraw(self, job: str) -> None:
        self._site.withdraw(job)

    def call(self, request: Request) -> Reply:
        reply = self._reply(request, ticket := Ticket(), served=False)
        ticket.release()
        return reply

    def run(self, request: Request, ticket: Ticket) -> Reply:
        return self._reply(request, ticket, served=True)

    def _reply(self, request: Request, ticket: Ticket, served: bool) -> Reply:
        run = ticket.key or digest_of(self.description.identity(), request_digest(request))
        with self._site.folder(run) as folder:
            results = Results(self._config, folder)
            try:
                self._execute(folder, request, ticket)
                results.refuse_failure_texts()
                raw: dict[str, Any] = {
                    "outputs": results.outputs(),
                    "jacobian": results.jacobian() if request.jacobian else None,
                }
                raw["outputs"] |= results.files(request) if request.values else {}
                reply = replace(
                    checked_reply(self.description, request, raw), warnings=(*ticket.warnings, *results.warnings)
                )
            except AnalysisFailed as failure:
                reply = Reply(failure=str(failure))
            except BaseException:
                if self._config.keep != "all":
                    self._site.abandon(folder)
                raise
            if reply.failure is None:
                kept = self._site.clear(folder, self._config.keep == "all", ticket)
                if self._config.keep == "all":
                    log.warning("A run of %s is kept in %s", self.description.name, kept)
                return reply
            notes, last_words, keep = [], results.last_words(self._secrets), self._config.keep != "none"
            if served:
                ticket.run, ticket.files = digest_of(run)[:RUN_NAME_LENGTH], packed(folder, self._secrets)
                notes.append(f" (run {ticket.run})")
            kept = self._site.clear(folder, keep, ticket)
            notes += [f" (kept in {kept})"] if keep else []
            return replace(reply, failure="".join([self._secrets.hidden(reply.failure), *notes, last_words]))

    def _execute(self, folder: Path, request: Request, ticket: Ticket) -> None:
        programs = [Path(name).name for name, *_ in self._config.steps]
        watching = (self if self.ignores_edits else self.current())._preparation
        try:
            with watching.surroundings.running() as went_all_the_way:
                step, status = self._site.execute(folder, partial(self._fill, folder, request), request, ticket)
                if status == 0:
                    went_all_the_way()
        except OSError as error:
            self._refuse_edit()
            raise DisciplineError(f"{' or '.join(programs)} could not be started: {error}") from None
        program = programs[step] + (f" (command {step + 1} of {len(programs)})" if len(programs) > 1 else "")
        if not self.ignores_edits and watching.edited(in_place=True):
            self._site.clear(folder, False, ticket)
            ticket.release()
            edited = next(iter(watching.surroundings.edited()), "its program")
            raise DisciplineError(f"{edited} was edited while it ran, so the result was dropped")
        if status is None:
            raise AnalysisFailed(f"{program} was stopped at its timeout of {self._config.timeout:g} s")
        if status < 0:
            raise AnalysisFailed(f"{program} was ended by signal {-status} ({signal.strsignal(-status)})")
        if status > 0:
            raise AnalysisFailed(f"{program} exited with status {status}")

    def _fill(self, folder: Path, request: Request) -> tuple[list[list[str]], Path, Mapping[str, str]]:
        commands, stdin = self._preparation.fill(folder, request.inputs)
        place_inputs(request, {name: folder / file for name, file in self._config.file_inputs.items()})
        # After the copies are made, so that no edit can slip in between.
        self._refuse_edit()
        return commands, stdin, self._config.environment | {"LEVELWISE_JACOBIAN": str(int(request.jacobian))}

    def _refuse_edit(self) -> None:
        if self.ignores_edits:
            return
        now = self.current().description
        if change := self.description.edit_in(now.fingerprint, now.surroundings):
            raise DisciplineError(f"{change} since the job began; bring the old one back, or start a new job")
