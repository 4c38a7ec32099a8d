"""Bytes to text, as editors on every system save it, and errors that name a line of it."""

import codecs
import re

from levelwise.errors import JobError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes around the first character, which is ASCII, tell the encoding.
_ZEROS = {
    rb"\0\0\0[^\0]": "utf-32-be",
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0[^\0]": "utf-16-be",
    rb"[^\0]\0": "utf-16-le",
}
# What a word processor or a web page puts in place of the character that was typed.
_LOOKALIKES = {"“": '"', "”": '"', "‘": "'", "’": "'", "−": "-", "–": "-", "\xa0": " "}


def decode(data: bytes, source: str) -> str:
    """The text, with Unix line ends. A legacy code page cannot be told from another, so it is refused."""
    marked = (name for mark, name in _MARKS.items() if data.startswith(mark))
    unmarked = (name for pattern, name in _ZEROS.items() if re.match(pattern, data))
    encoding = next(marked, None) or next(unmarked, "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _unix(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        cause = f"byte 0x{data[error.start]:02X} is not valid {encoding.upper()}; save the file as UTF-8"
        raise fault(source, line, cause) from None
    return _unix(text.lstrip("\ufeff"))


def fault(source: str, line: int, cause: str) -> JobError:
    return JobError(f"{source}, line {line}: {cause}")


def syntax_fault(text: str, source: str, line: int, cause: str) -> JobError:
    """A parser often notices a wrong character one line late."""
    nearby = list(enumerate(text.split("\n"), 1))[max(line - 2, 0) : line]
    for number, written in reversed(nearby):
        if odd := next((character for character in written if character in _LOOKALIKES), None):
            cause += f"; line {number} has {odd!r} (U+{ord(odd):04X}), which may stand for {_LOOKALIKES[odd]!r}"
            break
    return fault(source, line, cause[0].lower() + cause[1:])


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def _unix(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
