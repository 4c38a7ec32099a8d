"""The rows below a table's header, and where they end."""

import re

from levelwise.protocols.executable.following import RULE
from levelwise.protocols.executable.layouts import NUMERIC, UNITS, Layout, split
from levelwise.protocols.executable.printout import Printout
from levelwise.protocols.executable.tokens import Notation, tokens

Row = tuple[int, str]
"""Where it begins, and its cell in the column."""

MOST_HEADER_LINES = 3
# Fortran's printers took a line's first character as an order: 1 for a new page, and 0 for a blank line.
PAGE_HEADING = re.compile(r"\f|^1(?!\S).*\bPAGE +\d+", re.IGNORECASE)
_CARRIAGE_CONTROL = re.compile(r"[01](?!\S)")


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;"\xa0') or line.lstrip().startswith("#") or bool(RULE.fullmatch(line) and "--" in line)


def is_heading(line: str) -> bool:
    """A further line of a header holds neither a number nor a word of failure."""
    return not any(map(NUMERIC.match, re.split(r"[\s,;|]+", line))) and not _tells_of_failure(
        re.sub(r"(?i)\bno\b", "", line)
    )


def rows_of(layouts: list[Layout], printout: Printout, lines: list[tuple[int, int]]) -> list[Row]:
    """A line of other text ends the table."""
    rows: list[Row] = []
    kinds: list[bool] = []
    after_blank, ended, indented, header_lines = False, None, True, 1
    for start, end in lines:
        line = printout.text[start:end]
        if is_blank(line):
            after_blank = bool(rows)
            continue
        layout, cells = next(((one, cells) for one in layouts if (cells := one.cells(line))), (layouts[0], None))
        controlled = rows and indented and layout.is_spaced and _CARRIAGE_CONTROL.match(line)
        if (controlled and not cells and _is_text(line[1:])) or PAGE_HEADING.match(line.lstrip("\f")):
            ended = ended or start
            continue
        numeric = [bool(NUMERIC.match(cell)) for cell in cells or split(line, layout.delimiter)]
        if not rows and not cells and layout.is_spaced and header_lines < MOST_HEADER_LINES and _goes_on(line):
            header_lines += 1
            continue
        failed = not all(numeric) and _tells_of_failure(line)
        # Words may by chance be as many as the columns, as in 'Elapsed 5'.
        if cells and layout.is_spaced and kinds[:1] == [True] and not (numeric[0] or after_blank):
            if numeric[layout.place] and ended is None:
                raise printout.fault(start, "this may be a row of the table, or text after it")
            cells = None if any(numeric) or ended is None else cells
        if ended is not None:
            if cells and numeric == kinds:
                raise printout.fault(ended, "this line interrupts the table, whose rows go on below it")
            if cells and not any(numeric):
                break
        elif cells and (any(numeric) or (failed and not is_heading(line)) or (rows and not after_blank)):
            if after_blank and numeric[0] != kinds[0]:
                break
            rows.append((start, cells[layout.place]))
            layouts, kinds, after_blank, indented = [layout], kinds or numeric, False, indented and line[0] == " "
        elif _is_broken_row(line, numeric, kinds, after_blank) or (failed and not after_blank and (rows or not cells)):
            raise printout.fault(start, f"this row does not have the header's {layout.width} cells")
        elif cells and rows:
            break
        elif rows:
            ended = start
        elif not cells and not UNITS.search(line.strip()):
            break
    return rows


def _goes_on(line: str) -> bool:
    """The second line of a header is set out in columns, as a sentence is not."""
    return is_heading(line) and "  " in line


def _is_text(line: str) -> bool:
    return not line.strip() or (not NUMERIC.match(line.strip()) and not _tells_of_failure(line))


def _tells_of_failure(line: str) -> bool:
    return any(token.kind == "gap" and re.search("[A-Za-z]", token.text) for token in tokens(line, Notation()))


def _is_broken_row(line: str, numeric: list[bool], kinds: list[bool], after_blank: bool) -> bool:
    """As against a footer, such as 'Elapsed time 5 s'."""
    if numeric[:1] == [True]:
        return not after_blank or all(numeric)
    labelled = not kinds or not kinds[0]
    footer = kinds[-1:] == [True] and sum(numeric) == 1 and re.search(r"[=:]|\d +(?:s|sec\w*|min\w*)\W*$", line, re.I)
    return labelled and not after_blank and any(numeric) and not footer
