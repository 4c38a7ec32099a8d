"""What a run left in its folder: its outputs, or the words with which it failed."""

from pathlib import Path
from typing import Any

from levelwise.evaluation.calls.service import Request
from levelwise.files.calls import NotMade, kept_output
from levelwise.model.files import Files
from levelwise.protocols.executable.config import Config
from levelwise.protocols.executable.parsing import read_output
from levelwise.protocols.executable.printout import Printout, decoded, plain
from levelwise.protocols.executable.process import STDERR, STDOUT
from levelwise.protocols.executable.redaction import Secrets
from levelwise.protocols.lenient_json import parse_json
from levelwise.protocols.link import AnalysisFailed

# The cause is at the end of a log, and a failure's words are cut at 2,000 characters.
QUOTED_CHARACTERS = 1300
_STREAMS = {STDOUT: "stdout", STDERR: "stderr"}


class Results:
    """Its methods raise AnalysisFailed."""

    def __init__(self, config: Config, folder: Path) -> None:
        self._config, self._folder = config, folder
        self.warnings: list[str] = []
        """About outputs that were read, but could be read otherwise."""
        self._texts: dict[str, str] = {}
        self._documents: dict[str, dict[str, Any]] = {}

    def refuse_failure_texts(self) -> None:
        for file in dict.fromkeys([STDOUT, STDERR, *self._config.output_files]) if self._config.fail_if else ():
            if (self._folder / file).is_file():
                printout = Printout(plain(self._text(file)), _STREAMS.get(file, file))
                for text in self._config.fail_if:
                    if (position := printout.text.rfind(plain(text))) >= 0:
                        raise printout.fault(position, f"{text!r} means failure")

    def outputs(self) -> dict[str, Any]:
        outputs = {}
        for name, output in self._config.numbers.items():
            file = output.file or self._config.output_file or STDOUT
            source = _STREAMS.get(file, file)
            if output.in_text:
                stated = output.model_copy(update={"decimal": output.decimal or self._config.decimal})
                others = self._config.numbers.values()
                outputs[name] = read_output(name, stated, self._text(file), source, others, self.warnings.append)
                continue
            nested = self._document(file).get("outputs")
            found = nested if isinstance(nested, dict) else self._document(file)
            if name not in found:
                raise AnalysisFailed(f"output '{name}' is missing from {source}")
            outputs[name] = found[name]
            for entry in found[name] if isinstance(found[name], list) else [found[name]]:
                if isinstance(entry, str | bool):
                    raise AnalysisFailed(f"output '{name}': {source} has {entry!r:.60} in place of a number")
        return outputs

    def files(self, request: Request) -> Files:
        """They are kept for the request's job."""
        for name in self._config.file_outputs.values():
            if not (path := self._folder / name).is_file():
                raise AnalysisFailed(f"the program did not write {name}")
            if not path.resolve().is_relative_to(self._folder.resolve()):
                raise AnalysisFailed(f"{name} is a link that leads out of the run's folder")
        try:
            made = self._config.file_outputs.items()
            return {output: kept_output(request, output, self._folder / name, name) for output, name in made}
        except NotMade as error:
            raise AnalysisFailed(str(error)) from None

    def jacobian(self) -> Any:
        return self._document(self._config.output_file or STDOUT).get("jacobian")

    def last_words(self, secrets: Secrets) -> str:
        """The ends of both streams: many codes fail on standard output, with a harmless note on the other."""
        ends = {_STREAMS[file]: end for file in (STDERR, STDOUT) if (end := _end_of(self._folder / file, secrets))}
        shortest = min(map(len, ends.values())) if len(ends) > 1 else 0
        room = QUOTED_CHARACTERS - min(shortest, QUOTED_CHARACTERS // 2)
        return "".join(f"; {stream}: {end[-room:].lstrip()}" for stream, end in ends.items())

    def _text(self, file: str) -> str:
        if file not in self._texts:
            try:
                self._texts[file] = decoded((self._folder / file).read_bytes())
            except OSError:
                raise AnalysisFailed(f"the program did not write {file}") from None
        return self._texts[file]

    def _document(self, file: str) -> dict[str, Any]:
        if file not in self._documents:
            text = plain(self._text(file))
            # A program may log before it prints its one line of results.
            parsed = (parse_json(part.encode()) for part in (text, text.rstrip().rpartition("\n")[2]))
            if (document := next((one for one in parsed if isinstance(one, dict)), None)) is None:
                source = _STREAMS.get(file, file)
                raise AnalysisFailed(f"{source} holds no JSON object; to read text, give outputs an 'after'")
            self._documents[file] = document
        return self._documents[file]


def _end_of(path: Path, secrets: Secrets) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as log:
        log.seek(max(path.stat().st_size - 8 * QUOTED_CHARACTERS, 0))
        lines = secrets.hidden(plain(decoded(log.read()))).split("\n")
    return "\n".join(" ".join(line.split()) for line in lines if line.strip())
