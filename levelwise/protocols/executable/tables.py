"""Reads a table's column by its name, wherever that column stands."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from levelwise.protocols.executable.config import Output
from levelwise.protocols.executable.following import value_of
from levelwise.protocols.executable.layouts import NUMERIC, WIDE, Layout, Name, aligned_layout, counted_layouts, split
from levelwise.protocols.executable.printout import Printout
from levelwise.protocols.executable.rows import MOST_HEADER_LINES, PAGE_HEADING, Row, is_blank, is_heading, rows_of
from levelwise.protocols.executable.tokens import Notation, tokens
from levelwise.protocols.link import AnalysisFailed

PAGE_TOP = 2
"""A header within so many lines of a form feed continues the table before it."""
LONGEST_PREAMBLE = 20
_SUMMARY = re.compile(r"[^\w\n]*(?:(?:grand |sub)?totals?|sum|mean|average)\b", re.IGNORECASE)

Table = tuple[int, list[Row]]
"""Where its header begins, and its rows."""


def read_column(output: Output, printout: Printout, label: int | None, every: bool = False) -> list[float]:
    """From the first table at or after the label, or else from the last table that has the column, or from `every`."""
    name = (output.column or "").strip()
    for any_case in (False, True):
        found = _Tables(Name(name, any_case), printout, label or 0, output.occurrence != "all").found(
            backwards=label is None
        )
        if tables := list(found)[::-1] if every else list(islice(found, 1)):
            if any_case:
                printout.warn(tables[0][0], f"the column {name!r} was found only in other letter case")
            return [_value(output, printout, *row) for table in tables for row in _chosen(output, printout, *table)]
    if label is not None:
        raise printout.fault(label, f"no table from here on has the column {name!r}")
    raise AnalysisFailed(f"{printout.source} has no table with the column {name!r}")


class _Tables:
    def __init__(self, name: Name, printout: Printout, start: int, looks_back: bool) -> None:
        """With `looks_back`, a table may begin before `start`, which is then in a heading that each page repeats."""
        self._name, self._printout, self._start = name, printout, printout.line_around(start)[0]
        self._spans = list(printout.lines(0 if looks_back else self._start))
        self._lines = [printout.text[slice(*span)] for span in self._spans]
        self._headers = [index for index, line in enumerate(self._lines) if name.may_end_in(line)]

    def found(self, backwards: bool) -> Iterator[Table]:
        """A sentence that holds the name, such as a footer, is passed over. A table that is empty or broken is not."""
        passed: list[tuple[str, Table | AnalysisFailed]] = []
        seen, any_found = set[int](), False
        for index in reversed(self._headers) if backwards else self._headers:
            if index in seen or self._spans[index][0] < self._start or not (table := self._table(index, seen)):
                continue
            words = " ".join(["", *self._lines[index].split(), ""])
            has_values = isinstance(table, tuple) and any(NUMERIC.match(cell) for _, cell in table[1])
            if not has_values and self._may_be_a_sentence(index):
                passed.append((words, table))
                continue
            # What holds all of a header's names is a header too.
            yield _raised(next((other for theirs, other in passed if words in theirs), table))
            passed, any_found = [], True
        if passed and not any_found:
            yield _raised(passed[0][1])

    def _table(self, index: int, seen: set[int]) -> Table | AnalysisFailed | None:
        try:
            if not (layouts := self._layouts(index)):
                return None
            pages = self._pages(index)
            seen.update(pages)
            ends = [*pages[1:], len(self._spans)]
            parts = (self._spans[first + 1 : end] for first, end in zip(pages, ends, strict=True))
            return self._spans[pages[0]][0], [row for part in parts for row in rows_of(layouts, self._printout, part)]
        except AnalysisFailed as failure:
            return failure

    def _may_be_a_sentence(self, index: int) -> bool:
        line = self._lines[index]
        has_number = any(map(NUMERIC.match, re.split(r"[\s,;|]+", line)))
        cells = [cell for mark in (WIDE, *",;|") for cell in split(line, mark)]
        return has_number or not self._name.places(cells)

    def _layouts(self, index: int) -> list[Layout]:
        counted = list(counted_layouts(self._name, self._printout, *self._spans[index]))
        lines, most = self._lines, MOST_HEADER_LINES - 1
        following = (lines[k] for k in range(index + 1, len(lines)) if not is_blank(lines[k]))
        nearest = list(islice(following, MOST_HEADER_LINES))
        below = list(takewhile(is_heading, nearest))
        if len(below) == len(nearest) or any(layout.cells(nearest[len(below)]) for layout in counted):
            return counted
        above = takewhile(
            lambda line: not is_blank(line) and is_heading(line), lines[max(index - most, 0) : index][::-1]
        )
        aligned = aligned_layout(self._name, list(above)[::-1], lines[index], below, nearest[len(below)])
        return [aligned] if aligned and is_heading(lines[index]) else counted

    def _pages(self, index: int) -> list[int]:
        """The table's header on each of its pages."""
        words = self._lines[index].split()
        same = [header for header in self._headers if self._lines[header].split() == words]
        first = last = same.index(index)
        while first and self._goes_on(same[first - 1], same[first]):
            first -= 1
        while last + 1 < len(same) and self._goes_on(same[last], same[last + 1]):
            last += 1
        return same[first : last + 1]

    def _goes_on(self, earlier: int, header: int) -> bool:
        """Whether a new page only repeats the headings of the one before. Another load case has other headings."""
        lines = self._lines
        at_top = any("\f" in line for line in lines[max(header - PAGE_TOP, 0) : header + 1])
        if at_top and self._spans[earlier][0] >= self._start:
            return True
        breaks = [k for k in range(earlier + 1, header) if PAGE_HEADING.search(lines[k])]
        if len(breaks) != 1 or header - breaks[0] > LONGEST_PREAMBLE:
            return False
        before = takewhile(
            lambda line: not PAGE_HEADING.search(line), lines[max(earlier - LONGEST_PREAMBLE, 0) : earlier][::-1]
        )
        # Text that follows a form feed on its line is a heading too, unless it counts the pages.
        top = breaks[0] + bool(re.search(r"(?i)\bpage\b", lines[breaks[0]]))
        return _wording(lines[top:header]) <= _wording(before)


def _wording(lines: Iterable[str]) -> set[str]:
    return {" ".join(line.removeprefix("0").split()) for line in lines} - {""}


def _raised(table: Table | AnalysisFailed) -> Table:
    if isinstance(table, AnalysisFailed):
        raise table
    return table


def _chosen(output: Output, printout: Printout, header: int, rows: list[Row]) -> list[Row]:
    counted = bool({"skip", "stride"} & output.model_fields_set)
    if counted:
        rows = rows[output.skip :: output.stride][: output.size]
    elif output.size == 1:
        rows = rows[-1:]
    if rows and not counted and _SUMMARY.match(printout.text, rows[-1][0]):
        raise printout.fault(rows[-1][0], "the last row sums up the others; say with skip which row to begin at")
    if len(rows) != output.size:
        advice = "; to take some of them, say with skip where they begin" if len(rows) > output.size else ""
        raise printout.fault(header, f"the table gives {len(rows)} rows, not {output.size}{advice}")
    return rows


def _value(output: Output, printout: Printout, start: int, cell: str) -> float:
    found = tokens(cell, Notation(output.decimal, output.units))
    found = [token for token in found if token.kind != "word" or token.text != output.units]
    if len(found) != 1 or found[0].repeats > 1 or not cell.startswith(found[0].text):
        raise printout.fault(start, f"expected one number in the column {output.column!r}, not {cell!r:.60}")
    return value_of(found[0]._replace(position=start), printout)
