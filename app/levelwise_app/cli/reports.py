"""Results and wirings as lines of text."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from levelwise_app.cli.study_report import design_lines
from levelwise_app.cli.terminal import number, table
from levelwise_app.views.verdicts import best_design

Json = Mapping[str, Any]

MOST_ENTRIES_SHOWN = 6
MOST_LIMITS_SHOWN = 12
MOST_ESTIMATES_SHOWN = 30


def outcome_line(outcome: str, message: str) -> str:
    """Starts with the outcome, once, though the message may start with it too."""
    return f"{outcome}: {re.sub(rf'^{outcome}[:;] ', '', message, flags=re.IGNORECASE)}"


def units_of(wiring: Json, job: Json) -> dict[str, str | None]:
    """Of each quantity, as the job and its result state it."""
    ports = [entry[side] for side in ("inputs", "outputs") for entry in reversed(wiring["disciplines"])]
    units = {
        name: port["units"]
        for named in [*ports, wiring["unknowns"], wiring.get("formulas", {})]
        for name, port in named.items()
    }
    stated = job.get("parameters", {}).items()
    return units | {name: given["units"] for name, given in stated if isinstance(given, Mapping) and given.get("units")}


def result_lines(result: Json, wiring: Json, job: Json) -> Iterator[str]:
    yield from ("", outcome_line(result["outcome"], result["message"]))
    units = units_of(wiring, job)
    many = result["designs"] and (job.get("study") or {}).get("kind") != "analysis"
    if many:
        yield from design_lines(result["designs"], job, units)
    if not many or result["variables"]:
        yield from ("", f"the best is design {best['design']}") if many and (best := best_design(result)) else ("",)
        yield from _point_lines(result, units)
    if statistics := result.get("statistics"):
        # It brings in SciPy, which other commands start without.
        from levelwise_app.cli.scatter_report import scatter_lines

        yield from scatter_lines(statistics, units)
    kinds = list(dict.fromkeys(kind for counts in result["calls"].values() for kind in counts))
    reused = {name: sum(counts.values()) for name, counts in result["reused"].items()}
    header = ("calls to", *(f">{kind}" for kind in kinds), ">reused" if any(reused.values()) else "")
    calls = [
        (name, *(counts.get(kind, 0) for kind in kinds), reused.get(name, 0) if header[-1] else "")
        for name, counts in result["calls"].items()
    ]
    yield from _section(header, calls)


def _point_lines(result: Json, units: Mapping[str, str | None]) -> Iterator[str]:
    figures = {"objective": ".10g", "uncertainty": ".1e", "violation": ".2e", "optimality": ".2e"}
    yield from (f"{key:<11} {number(result[key], form)}" for key, form in figures.items() if result[key] is not None)
    if not result["designs"]:
        yield f"iterations  {result['iterations']}"

    def row(name: str, values: Sequence[float]) -> tuple[str, str]:
        return name, f"{vector(values)} {units.get(name) or ''}"

    varied = [row(name, values) for name, values in best_design(result).get("parameters", {}).items()]
    yield from _section(("parameter", "value"), varied)
    design = [row(name, values) for name, values in result["variables"].items() if name not in result["outputs"]]
    yield from _section(("variable", "value"), design)
    errors = {name: format(error, ".1e") for name, error in result["precision"].items()}
    outputs = [(*row(name, values), errors.get(name, "")) for name, values in result["outputs"].items()]
    yield from _section(("output", "value", "precision" if errors else ""), outputs)
    limits = list(_active_limits(result))
    # Away from an optimum, a limit that is passed counts as active too.
    title = "active limit" if result["multipliers"] else "active or broken limit"
    yield from _section((title, "side", ">multiplier"), limits[:MOST_LIMITS_SHOWN])
    if len(limits) > MOST_LIMITS_SHOWN:
        yield f"and {len(limits) - MOST_LIMITS_SHOWN} more; --json has them all"
    yield from _governing_lines(result.get("governing"))
    yield from _fit_lines(result.get("fit"), result["variables"], units)
    slopes = [
        (name, f"{vector(values, '.6g')} per {units.get(name) or 'unit'}")
        for name, values in result["sensitivities"].items()
    ]
    yield from _section(("parameter", "change of the objective"), slopes)


def _governing_lines(governing: Json | None) -> list[str]:
    if not governing:
        return []
    named = [("objective", governing["objective"]), *governing["constraints"].items()]
    return _section(("worst case of", "scenario"), [(name, ", ".join(own)) for name, own in named if own])


def _fit_lines(fit: Json | None, variables: Json, units: Mapping[str, str | None]) -> Iterator[str]:
    if not fit:
        return
    rows = []
    for name, residuals in fit["residuals"].items():
        misses, unit = [miss for miss in residuals if miss is not None], fit["units"].get(name) or ""
        spread, worst = math.hypot(*misses) / math.sqrt(len(misses)), max(misses, key=abs)
        rows.append((name, len(misses), f"{spread:.3g} {unit}", f"{worst:.3g} {unit}"))
    yield from _section(("fitted", ">points", "rms residual", "largest"), rows)
    estimates = [
        (
            name if len(errors) == 1 else f"{name}[{index}]",
            f"{value:.6g} {units.get(name) or ''}",
            "not determined" if error is None else f"{error:.2g}",
        )
        for name, errors in fit["std_errors"].items()
        for index, (value, error) in enumerate(zip(variables[name], errors, strict=True))
    ]
    yield from _section(("estimate", "value", "standard error"), estimates[:MOST_ESTIMATES_SHOWN])
    if len(estimates) > MOST_ESTIMATES_SHOWN:
        yield f"and {len(estimates) - MOST_ESTIMATES_SHOWN} more; --json has them all"


def wiring_lines(wiring: Json) -> Iterator[str]:
    size, unknowns = wiring["size"], wiring["unknowns"]
    coupled = sum(unknown["size"] for unknown in unknowns.values() if unknown["coupling"])
    yield f"method       {wiring['method']}"
    if size.get("designs") is not None:
        yield f"designs      {size['designs']:,}"
    yield f"unknowns     {size['unknowns']} ({coupled} in couplings)"
    yield f"constraints  {size['equalities']} equalities, {size['inequalities']} inequalities"
    yield f"sweep order  {' -> '.join(wiring['order'])}"
    yield from _section(
        ("unknown", ">size", "units", "start", "lower", "upper"),
        [
            (
                name,
                unknown["size"],
                unknown["units"] or "-",
                *(_setting(unknown, key) for key in ("start", "lower", "upper")),
            )
            for name, unknown in unknowns.items()
        ],
    )
    producers = {coupling["name"]: coupling["producer"] for coupling in wiring["couplings"]}
    for entry in wiring["disciplines"]:
        notes = [f"is {entry['use']}"] * (entry["use"] != entry["name"])
        notes.append("gives derivatives" if entry["jacobian"] else "gives no derivatives")
        notes += ["is called once, at the end"] * (not entry["swept"])
        yield from ("", f"{entry['name']} ({', '.join(notes)})")
        for name, port in entry["inputs"].items():
            yield f"  in   {_port(name, port)} <- {producers.get(name, port['source'])}"
        for name, port in entry["outputs"].items():
            readers: list[str] = next(
                (coupling["consumers"] for coupling in wiring["couplings"] if coupling["name"] == name), []
            )
            yield f"  out  {_port(name, port)}" + (f" -> {', '.join(readers)}" if readers else "")
        for file in wiring.get("files", ()):
            if entry["name"] in file["consumers"]:
                yield f"  in   {file['name']} (a file) <- {file['producer']}"
            elif entry["name"] == file["producer"]:
                yield f"  out  {file['name']} (a file)" + f" -> {', '.join(file['consumers'])}" * bool(
                    file["consumers"]
                )
    formulas = [(quantity(name, own), ", ".join(own["reads"])) for name, own in wiring.get("formulas", {}).items()]
    yield from _section(("formula", "depends on"), formulas)
    yield from (f"warning: {warning}" for warning in wiring["warnings"])


def vector(values: Sequence[float | None], form: str = ".8g") -> str:
    if len(values) > MOST_ENTRIES_SHOWN:
        first, second, last = (number(values[index], ".6g") for index in (0, 1, -1))
        return f"[{first}, {second}, ..., {last}] ({len(values)})"
    return number(values[0], form) if len(values) == 1 else f"[{', '.join(number(value, '.6g') for value in values)}]"


def quantity(name: str, described: Json) -> str:
    """`name`, `name[20]` or `name[20] (N/m)`."""
    if described.get("kind") == "file":
        return f"{name} (a file)"
    size, units = described["size"], described.get("units")
    return name + (f"[{size}]" if size > 1 else "") + (f" ({units})" if units else "")


def _port(name: str, port: Json) -> str:
    return quantity(name, port) + (f", its {port['own_name']}" if port["own_name"] != name else "")


def _setting(unknown: Json, key: str) -> str:
    values = unknown[key]
    if values is None:
        return "..."
    if key == "start" and None in values:
        return "first pass"
    return vector(values[:1] if len(set(values)) == 1 else values)


def _section(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    return ["", *table(header, rows)] if rows else []


def _active_limits(result: Json) -> Iterator[tuple[str, str, str]]:
    active, multipliers = result.get("active"), result.get("multipliers")
    if not active:
        return

    def groups(limits: Json) -> list[tuple[str, list[Any]]]:
        return [*limits["constraints"].items(), ("linear", limits["linear"]), *limits["bounds"].items()]

    # A variable that a study has set is held by equal bounds, which the job never stated.
    if result["designs"]:
        free = {
            name: [side if side != "equals" else None for side in sides] for name, sides in active["bounds"].items()
        }
        active = {**active, "bounds": free}
    worths = [worth for _, worth in groups(multipliers)] if multipliers else None
    for position, (name, sides) in enumerate(groups(active)):
        for index, side in enumerate(sides):
            if side:
                label = name if len(sides) == 1 else f"{name}[{index}]"
                yield label, side, number(worths[position][index] if worths else None, ".6g")
