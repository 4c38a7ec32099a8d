"""A result as CSV: a row for each number."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import Any

from levelwise.model.scatter import Law
from levelwise_app.api.tables import safe_cell
from levelwise_app.cli.reports import units_of
from levelwise_app.views.verdicts import best_design

Json = Mapping[str, Any]

HEADER = ("kind", "name", "index", "value", "units", "active", "multiplier", "sensitivity", "precision")


def result_csv(result: Json, wiring: Json, job: Json) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in [HEADER, *_rows(result, wiring, job)])
    return text.getvalue()


def _rows(result: Json, wiring: Json, job: Json) -> Iterator[tuple[object, ...]]:
    units = units_of(wiring, job)
    for name in ("objective", "uncertainty", "violation", "optimality"):
        if result[name] is not None:
            yield "result", name, 0, result[name], None, None, None, None, None
    sizes = {name: port["size"] for entry in wiring["disciplines"] for name, port in entry["inputs"].items()}
    parameters = {name: _entries(given, sizes.get(name, 1)) for name, given in job.get("parameters", {}).items()}
    parameters |= best_design(result).get("parameters", {})
    variables = {name: values for name, values in result["variables"].items() if name not in result["outputs"]}
    for kind, quantities in (("parameter", parameters), ("variable", variables), ("output", result["outputs"])):
        for name, values in quantities.items():
            slopes, precision = result["sensitivities"].get(name), result["precision"].get(name)
            for index, value in enumerate(values):
                side, multiplier = _limit(result, name, index)
                yield kind, name, index, value, units.get(name), side, multiplier, slopes and slopes[index], precision
    if statistics := result.get("statistics"):
        yield "result", "failure_probability", 0, statistics["failure_probability"], None, None, None, None, None
        for name, own in statistics["outputs"].items():
            for kind, unit in (("mean", units.get(name)), ("std", units.get(name)), ("failure_probability", None)):
                yield from ((kind, name, k, value, unit, *[None] * 4) for k, value in enumerate(own[kind] or ()))


def _entries(given: Any, size: int) -> list[float]:
    value = given
    if isinstance(given, Mapping):
        value = given["value"] if "value" in given else Law.parse(given).nominal
    values = value if isinstance(value, list) else [value]
    return values * size if len(values) == 1 else values


def _limit(result: Json, name: str, index: int) -> tuple[str | None, float | None]:
    """The constraint or bound on which the entry rests, and its multiplier."""
    for group in ("constraints", "bounds") if result["active"] else ():
        if (sides := result["active"][group].get(name)) and sides[index]:
            return sides[index], result["multipliers"] and result["multipliers"][group][name][index]
    return None, None
