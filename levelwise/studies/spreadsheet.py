"""Reads cases or measurements from a CSV file, as spreadsheets of any locale save it. What is ambiguous is refused."""

import csv
import io
import math
import re
import warnings
from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from levelwise.errors import JobError, suggestion
from levelwise.jobfile.decoding import decode, fault

LARGEST_FILE = 64 * 2**20
SEPARATORS = ",;\t|"
# The separator is told from so many characters.
SNIFFED = 65536
_NO_SEPARATOR = "\x1f"
_MISSING = ("nan", "na", "n/a", "#n/a", "null", "-")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ENTRY = re.compile(r"(.+?) ?\[(\d{1,8})\]")
# By decimal mark. Thousands may be set apart by the other mark, a space or an apostrophe.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?P<gap>[{other} '’])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_LIKE_A_NUMBER = re.compile(r"[-+=(<>~$€£ ]*[.,]?\d|#[A-Z]|(?i:[-+]?inf|nan|n/a|true|false)$")
_REMARKS = re.compile(r"(?i)remarks?|comments?|notes?|description|label|name|case")
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None, "\ufeff": None})

Case = dict[str, float | list[float]]
Fault = Callable[[int, str], JobError]


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read_cases(path: Path, known: Container[str] = (), tell: Callable[[str], object] = warnings.warn) -> list[Case]:
    """A row of names, and then a row for each case. An empty cell leaves that value as the job has it.

    A column of text is left out, and `tell` hears of it, unless the job has its name among the `known`.
    """
    (text, declared), at = _text(path), partial(fault, str(path))
    separator = declared or max(SEPARATORS, key=partial(_fit, text[:SNIFFED]))
    header, rows = _table(_rows(text, separator, at))
    if header is None or not rows:
        raise at(rows[0].line if rows else 1, "expected a row of names, and then a row of numbers for each case")
    remarks = {
        k: header.cells[k] for k in _text_columns(header, rows) if header.cells[k].partition("[")[0] not in known
    }
    header, *rows = (_without(row, remarks) for row in (header, *rows))
    columns = _columns(header, rows, at)
    mark = _decimal_mark(header, rows, separator, at)
    cases = [_case(row, columns, mark, at) for row in rows]
    for name in remarks.values():
        tell(f"{path}: the column {name!r:.80} holds text, and is left out")
    return cases


def _text_columns(header: _Row, rows: list[_Row]) -> list[int]:
    """Not one of numbers that are written wrongly, such as 12 kg or #N/A, nor the only column."""
    found = []
    for k, name in enumerate(header.cells):
        cells = [row.cells[k] for row in rows if k < len(row.cells) and row.cells[k]]
        prose = sum(not _LIKE_A_NUMBER.match(cell) for cell in cells)
        mostly = 2 * prose > len(cells) and not any(map(_is_number, cells))
        if name and (mostly or (_REMARKS.fullmatch(name) and not all(map(_is_number, cells)))):
            found.append(k)
    return found if len(found) < _filled(header) else []


def _without(row: _Row, columns: Container[int]) -> _Row:
    """The others keep their places, by which messages name them."""
    return _Row(row.line, ["" if k in columns else cell for k, cell in enumerate(row.cells)])


def read_column(path: Path, name: str) -> list[float | None]:
    """The numbers under a heading, with None for each that is missing. The other columns may hold anything."""
    (text, declared), at = _text(path), partial(fault, str(path))
    separator, header = _heading(text[:SNIFFED], declared, name, path)
    lines = [row for row in _rows(text, separator, at, keeps_empty=True) if row.line > header.line]
    # An empty line is a missing number only in a file of one column, where it cannot be written otherwise.
    rows = [row for row in lines if len(row.cells) > 1 or any(row.cells) or len(header.cells) == 1]
    rows = [_Row(row.line, row.cells or [""]) for row in rows if not (row.cells and _is_comment(row))]
    while rows and not any(rows[-1].cells):
        rows.pop()
    if header.cells.count(name) > 1:
        raise at(header.line, f"{name!r:.80} heads two columns")
    column, width = header.cells.index(name), len(header.cells)
    for row in rows:
        if any(row.cells[width:]) or any(header.cells[len(row.cells) :]):
            raise at(row.line, f"it has {len(row.cells)} cells, but the header has {width}")
        row.cells[:] = [
            cell if _is_number(cell) or (k == column and cell.casefold() not in _MISSING) else ""
            for k, cell in enumerate(row.cells)
        ]
    if not any(row.cells[column] for row in rows):
        raise at(header.line, f"there is no number under {name!r:.80}")
    mark = _decimal_mark(header, rows, separator, at)
    return [_number(row.cells[column], mark) for row in rows]


def _heading(text: str, declared: str | None, name: str, path: Path) -> tuple[str, _Row]:
    """The separator, and the first row that has this name in a cell of its own."""
    headings: list[str] = []
    for separator in declared or _NO_SEPARATOR + SEPARATORS:
        try:
            rows = _rows(text, separator, partial(fault, ""))
        except JobError:
            continue
        for row in rows:
            row.cells[0] = row.cells[0].removeprefix("# ")
            if name in row.cells:
                return separator, row
        header = _table(rows)[0] or next(iter(rows), None)
        headings = max(headings, [cell for cell in header.cells if cell] if header else [], key=len)
    hint = next((f"did you mean '{cell}'?" for cell in headings if cell.startswith(f"{name} ")), None)
    raise JobError(f"{path}: it has no column {name!r:.80}; {hint or suggestion(name, headings)}")


def _text(path: Path) -> tuple[str, str | None]:
    """With the separator, if the first line declares one."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise JobError(f"{path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise JobError(f"{path}: it is larger than {LARGEST_FILE // 2**20} MB; split the cases over several jobs")
    if data.startswith(_WORKBOOKS):
        raise JobError(f"{path}: this is a workbook; save its sheet as CSV")
    text = decode(data, str(path))
    declared = re.match(r'"?sep=(.)"?(?=\n)', text)
    return (text[declared.end() :], declared[1]) if declared else (text, None)


def _rows(text: str, separator: str, at: Fault, keeps_empty: bool = False) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [_Row(reader.line_num, [cell.translate(_TYPOGRAPHY).strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise at(reader.line_num, f"this is not CSV ({error})") from None
    return [row for row in rows if keeps_empty or any(row.cells)]


def _table(rows: list[_Row]) -> tuple[_Row | None, list[_Row]]:
    """The header is the fullest row above the first that is mostly numbers. A title may stand above it."""
    first = next((k for k, row in enumerate(rows) if 2 * sum(map(_is_number, row.cells)) > _filled(row)), len(rows))
    header = max(
        rows[:first],
        key=lambda row: (not any(map(_is_number, row.cells)), _filled(row), not _is_comment(row)),
        default=None,
    )
    return header, [row for row in rows if row.line > (header.line if header else 0) and not _is_comment(row)]


def _fit(text: str, separator: str) -> tuple[int, int, bool]:
    """How well a separator explains the text: the rows of numbers under a header, and its width."""
    try:
        header, rows = _table(_rows(text, separator, partial(fault, "")))
    except JobError:
        header = None
    if header is None:
        return 0, 0, False
    remarks = _text_columns(header, rows)
    rows = [_without(row, remarks) for row in rows]
    fitting = sum(0 < _filled(row) <= _filled(header) and all(map(_is_number, filter(None, row.cells))) for row in rows)
    # A file of one column has no separator, and then a semicolon should not suggest a locale.
    return fitting if len(header.cells) > 1 or separator not in text else 0, _filled(header), separator != ";"


def _columns(header: _Row, rows: list[_Row], at: Fault) -> dict[str, int | list[int]]:
    """Each name's column, or a vector's columns in order."""
    names = [header.cells[0].removeprefix("# "), *header.cells[1:]]
    # pandas writes its row numbers in a first column with no name.
    numbered = not names[0] and [row.cells[0] for row in rows] == list(map(str, range(len(rows))))
    width = max(k for k, name in enumerate(names) if name) + 1
    for row in rows:
        if len(row.cells) < width:
            raise at(row.line, f"it has {len(row.cells)} cells, but the header has {width}")
        for k, cell in enumerate(row.cells[numbered:], numbered):
            if cell and not (k < width and names[k]):
                raise at(row.line, f"column {k + 1} holds {cell!r:.40}, but has no name in line {header.line}")
    entries: dict[str, dict[int | None, int]] = {}
    for k, written in enumerate(names):
        name, index = (entry[1], int(entry[2])) if (entry := _ENTRY.fullmatch(written)) else (written, None)
        own = entries.setdefault(name, {})
        if name and own and (index in own or None in own or index is None):
            raise at(header.line, f"{written!r:.80} is given by two columns")
        own[index] = k
    entries.pop("", None)
    for name, own in entries.items():
        if None not in own and (missing := [index for index in range(len(own)) if index not in own]):
            raise at(header.line, f"there is no column {name}[{missing[0]}]; entries are counted from 0")
    return {name: own[None] if None in own else [own[k] for k in range(len(own))] for name, own in entries.items()}


def _decimal_mark(header: _Row, rows: list[_Row], separator: str, at: Fault) -> str:
    """The one under which every cell is a number."""
    against: dict[str, tuple[int, str]] = {}
    doubt = None
    for row in rows:
        for name, cell in zip(header.cells, row.cells, strict=False):
            readings = {mark: _number(cell, mark) for mark in _NUMBERS} if cell else {}
            if cell and set(readings.values()) == {None}:
                raise at(row.line, f"{cell!r:.40} under {name!r:.80} is not a plain number; make it one, or remove it")
            against = {mark: (row.line, cell) for mark, value in readings.items() if value is None} | against
            # Spreadsheets that write a point for thousands also separate cells by semicolons.
            if readings.get(".") != readings.get(",") and ("," in cell or separator == ";"):
                doubt = doubt or (row.line, cell)
    if len(against) == 2:
        (first, one), (second, other) = sorted(against.values())
        raise at(second, f"{other!r} has another decimal mark than {one!r} in line {first}; use one throughout")
    if doubt and not against:
        line, cell = doubt
        readings = {mark: _number(cell, mark) for mark in _NUMBERS}
        raise at(
            line,
            f"{cell!r} may be {readings['.']:g} or {readings[',']:g}; save the numbers with no mark between "
            "thousands, and with more or fewer decimals than three",
        )
    return "," if "." in against else "."


def _case(row: _Row, columns: dict[str, int | list[int]], mark: str, at: Fault) -> Case:
    case: Case = {}
    for name, own in columns.items():
        places = own if isinstance(own, list) else [own]
        values = [value for k in places if (value := _number(row.cells[k], mark)) is not None]
        if 0 < len(values) < len(places):
            raise at(row.line, f"some entries of '{name}' are empty; give all of them, or none")
        if values:
            case[name] = values if isinstance(own, list) else values[0]
    return case


def _number(cell: str, mark: str) -> float | None:
    if not (found := _NUMBERS[mark].fullmatch(cell)):
        return None
    value = float((cell.replace(found["gap"], "") if found["gap"] else cell).replace(mark, "."))
    return value if math.isfinite(value) else None


def _is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def _is_comment(row: _Row) -> bool:
    """Not a spreadsheet's error, such as #N/A."""
    return row.cells[0] == "#" or row.cells[0].startswith("# ")


def _filled(row: _Row) -> int:
    return sum(map(bool, row.cells))
