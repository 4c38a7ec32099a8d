"""What a program printed, as plain text whose lines can be named in a failure."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from levelwise.jobfile.decoding import line_at
from levelwise.protocols.link import AnalysisFailed

LONGEST_QUOTE = 120
_TERMINAL_CODES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[ -/]+[0-~])")
_VALUE = re.compile(r"[-+]?(?<![\w^])(?:\d[\d.,]*|\.\d+)(?:[eEdD][-+]?\d+)?")
_LOOKALIKES = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", ""))
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def decoded(data: bytes) -> str:
    """UTF-8, or UTF-16 as PowerShell writes it. Other bytes are taken as Windows' Western code page."""
    # JSON tells UTF-16 and UTF-32 by their mark or their zero bytes, and so does for any text that begins in ASCII.
    if not (encoding := json.detect_encoding(data)).startswith("utf-8") and data[:4].strip(b"\0"):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def plain(text: str, keep_returns: bool = False) -> str:
    """With Unix line ends and one kind of minus, and without colour codes or invisible characters."""
    text = _TERMINAL_CODES.sub("", text).translate(_LOOKALIKES)
    return text if keep_returns else re.sub(r"\r*\n|\r", "\n", text)


def masked(text: str) -> str:
    """With # for each number, and single spaces."""
    return " ".join(_VALUE.sub("#", text).split())


class TooFew(AnalysisFailed):
    """What stands there is in order, but it ends before the output has all its numbers."""


@dataclass(frozen=True)
class Printout:
    text: str
    source: str
    stop: int | None = None
    """Where the block ends that is being read."""
    warnings: list[str] = field(default_factory=list)

    def lines(self, start: int = 0, end: int | None = None) -> Iterator[tuple[int, int]]:
        """Where each line begins and ends."""
        end = (self.stop or len(self.text)) if end is None else end
        while (stop := self.text.find("\n", start, end)) >= 0:
            yield start, stop
            start = stop + 1
        yield start, end

    def line_around(self, position: int) -> tuple[int, int]:
        return next(self.lines(self.text.rfind("\n", 0, position) + 1, len(self.text)))

    def fault(self, position: int, cause: str, kind: type[AnalysisFailed] = AnalysisFailed) -> AnalysisFailed:
        """Names the file and the line, and quotes the text around the position."""
        return kind(f"{self.source}, line {line_at(self.text, position)}, {self._around(position)!r}: {cause}")

    def warn(self, position: int, doubt: str) -> None:
        """Without the line's number and values, so that every run says it in the same words."""
        self.warnings.append(f"{self.source}, {masked(self._around(position))!r}: {doubt}")

    def _around(self, position: int) -> str:
        start, end = self.line_around(position)
        start = max(start, min(position - LONGEST_QUOTE // 2, end - LONGEST_QUOTE))
        return self.text[start : min(end, start + LONGEST_QUOTE)].strip()
