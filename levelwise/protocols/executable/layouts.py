"""The ways in which a line may be a table's header, and where a named column then is in its rows."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from levelwise.protocols.executable.printout import Printout

# Cells that hold spaces are told apart by wider ones.
WIDE, NARROW = r"\s{2,}|\t", r"\s+"
UNITS = re.compile(r"\s*(?:\([^()]*\)|\[[^][]*\])$")
NUMERIC = re.compile(r"[-+]?[.,]?\d|[-+]?(?:nan|inf)|\*{3}", re.IGNORECASE)
_NO_HEADER = re.compile(r"=|\s[-+]?\d*\.\d")
_TWO_NUMBERS = re.compile(r"[-+.\d]\S* [-+]?\.?\d")
# Fixed columns leave no room before a minus, as in 1.0E-03-2.0E-03.
_TOUCHING = re.compile(r"[.,]\d*(?:[eEdD][-+]\d+)?(?=-\d*[.,]\d)")
_VECTOR = re.compile(r"\((?=[-+.\d][^()\s]* +[-+.\d])([^()]*)\)")
_CELL, _WIDE_CELL = re.compile(r"\S+"), re.compile(r"\S+(?: \S+)*")


@dataclass(frozen=True)
class Layout:
    """One way to split the header, and where the column then is."""

    delimiter: str
    width: int
    place: int
    span: tuple[int, int] | None = None
    """The characters in which the cell must lie, if the names do not tell its place."""

    @property
    def is_spaced(self) -> bool:
        return self.delimiter in (WIDE, NARROW)

    def cells(self, line: str) -> list[str] | None:
        """None unless the line has as many cells as the header."""
        if self.span and not any(_overlap(cell, self.span) for cell in _cell_spans(line)[self.place : self.place + 1]):
            return None
        if self.is_spaced:
            line = _TOUCHING.sub(r"\g<0>  ", _VECTOR.sub(r" \1 ", line))
        for delimiter in (WIDE, NARROW) if self.is_spaced else (self.delimiter,):
            cells = split(line, delimiter)
            merged = delimiter == WIDE and any(map(_TWO_NUMBERS.match, cells))
            if len(cells) >= self.width and not any(cells[self.width :]) and not merged:
                return cells[: self.width]
        return None


@dataclass(frozen=True)
class Name:
    text: str
    any_case: bool = False

    def folded(self, text: str) -> str:
        text = text.replace("\xa0", " ")
        return text.lower() if self.any_case else text

    def may_end_in(self, line: str) -> bool:
        return self.folded(self.text).rpartition(" ")[2] in self.folded(line)

    def places(self, cells: list[str]) -> list[int]:
        """A unit in brackets may follow the name."""
        wanted, cells = self.folded(self.text), list(map(self.folded, cells))
        names = cells if wanted in cells else [UNITS.sub("", cell) for cell in cells]
        return [place for place, name in enumerate(names) if name == wanted]


def counted_layouts(name: Name, printout: Printout, start: int, end: int) -> Iterator[Layout]:
    """For rows that have a cell for each name."""
    line = printout.text[start:end].replace("\xa0", " ")
    # A '#' before the header marks a comment, or names the column of row numbers.
    forms = dict.fromkeys([line, line.lstrip("#%! ")])
    marked = [(mark, form) for mark in "\t;|," if mark in line for form in forms]
    spaced = [(gap, form) for gap in (WIDE, NARROW) for form in forms]
    spaced += [(NARROW, re.sub(r"\s+(?=[(\[])", "", form)) for form in forms]
    # OpenFOAM brackets the names of a vector's components.
    spaced += [(NARROW, re.sub(r"(?<!\S)\(([^()]+ [^()]+)\)", r"\1", form)) for form in forms]
    found = unique = False
    for delimiter, header in marked + ([] if _NO_HEADER.search(line) else spaced):
        if found and delimiter in (WIDE, NARROW):
            return
        cells = split(header, delimiter)
        # Commas between padded cells are no columns.
        if delimiter in (WIDE, NARROW) and any(cell in (",", ";") for cell in cells):
            continue
        while cells and not cells[-1]:
            cells.pop()
        if len(places := name.places(cells)) > 1 and not unique:
            raise printout.fault(start, f"two columns are named {name.text!r}")
        if len(places) == 1:
            unique = True
            found |= delimiter not in (WIDE, NARROW)
            yield Layout(delimiter, len(cells), places[0])


def aligned_layout(name: Name, above: list[str], header: str, below: list[str], row: str) -> Layout | None:
    """For a header of several lines, or with more or fewer names than cells: the name stands over its numbers."""
    lines = [*above, header, *below]
    if _NO_HEADER.search(header) or any("\t" in line for line in [*lines, row]):
        return None
    cells = _cell_spans(row)
    titles = [list(_WIDE_CELL.finditer(line.replace("\xa0", " "))) for line in lines]
    over = [[[title for title in line if _overlap(title.span(), cell)] for line in titles] for cell in cells]
    if 2 * sum(map(any, over)) <= len(cells):
        return None
    names = []
    for stack in over:
        own = stack[len(above)]
        # A title over two cells, or over two titles, names a group of columns.
        group = len(own) != 1 or sum(own[0] in other[len(above)] for other in over) > 1
        group = group or any(
            sum(_overlap(own[0].span(), one.span()) for one in line) > 1 for line in titles[len(above) :]
        )
        words = [title[0] for line in stack[: len(above) + 1] for title in line]
        names.append([] if group else [" ".join(words[k:]) for k in range(len(words))] + [words[-1].strip("()[]")])
    places = [place for place, choices in enumerate(names) if name.places(choices)]
    return Layout(NARROW, len(cells), places[0], cells[places[0]]) if len(places) == 1 else None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter in (WIDE, NARROW):
        return [cell.strip("\"'") for cell in re.split(delimiter, line.strip())]
    try:
        return [
            cell.strip().strip('"') for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _cell_spans(row: str) -> list[tuple[int, int]]:
    cuts = [0, *(found.end() for found in _TOUCHING.finditer(row)), len(row)]
    return [found.span() for part in pairwise(cuts) for found in _CELL.finditer(row, *part)]


def _overlap(one: tuple[int, int], other: tuple[int, int]) -> bool:
    return max(one[0], other[0]) < min(one[1], other[1])
