"""Events as CSV: one row each, one column per number."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

LEADING_COLUMNS = {
    "iterate": "seq,time,iteration,accepted,estimated,objective,violation,optimality,radius",
    "call": "seq,time,iteration,discipline,values,jacobian,hessian,seconds,failure",
    "design": "design,outcome,feasible,objective,violation,message",
}
NAMED_GROUPS = {
    "iterate": ("variables", "violation_by_block", "substeps", "radii"),
    "call": ("inputs", "outputs"),
    "design": ("parameters", "variables", "outputs", "sensitivities"),
}
ROW_COLUMNS = ("verdict", "kept")
CHUNK_CHARACTERS = 65536
# A spreadsheet runs a cell that starts with one of these signs, and may start a cell at a semicolon or a tab.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[ \"]*[=+\-@])")

Event = dict[str, Any]


def csv_chunks(kind: str, events: Callable[[], Iterable[Event]]) -> Iterator[str]:
    """Reads the events twice, first for the columns, so that a long history is never in memory."""
    columns = dict.fromkeys(LEADING_COLUMNS[kind].split(","))
    for event in events():
        columns |= dict.fromkeys(_cells(kind, event))
    # Columns that later releases added go last, so that the earlier ones keep their places.
    if kind == "design":
        columns = dict.fromkeys(sorted(columns, key=ROW_COLUMNS.__contains__))
    else:
        columns = dict.fromkeys(sorted(columns, key=lambda column: column.startswith(("outputs.", "reused", "design"))))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(safe_cell, columns))
    for event in events():
        cells = _cells(kind, event)
        writer.writerow(safe_cell(cells.get(column)) for column in columns)
        if text.tell() >= CHUNK_CHARACTERS:
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    yield text.getvalue()


def _cells(kind: str, event: Event) -> dict[str, Any]:
    cells = {column: event.get(column) for column in LEADING_COLUMNS[kind].split(",")}
    if kind == "call":
        cells["reused"] = event.get("reused", False)
    cells |= {column: event[column] for column in ROW_COLUMNS if column in event}
    if event.get("design") is not None:
        cells["design"] = event["design"]
    cells |= {f"objectives[{index}]": value for index, value in enumerate(event.get("objectives", ()))}
    for group in NAMED_GROUPS[kind]:
        for name, value in event.get(group, {}).items():
            if isinstance(value, list) and len(value) > 1:
                cells |= {f"{group}.{name}[{index}]": entry for index, entry in enumerate(value)}
            else:
                cells[f"{group}.{name}"] = value[0] if isinstance(value, list) else value
    return cells


def safe_cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
