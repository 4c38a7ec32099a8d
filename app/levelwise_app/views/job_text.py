"""A job as a person would write it in YAML: a line for each name."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

# What needs no quotes, in any version of YAML.
_BARE = re.compile(r"(?!(null|true|false|yes|no|on|off)$)[a-z_][\w.]*(?: [\w.]+)*", re.IGNORECASE | re.ASCII)
WIDEST_LINE = 100


def job_text(job: Mapping[str, Any]) -> str:
    variables = {
        name: dict(sorted(variable.items(), key=_place)) for name, variable in job.get("variables", {}).items()
    }
    disciplines = [use["use"] if use.keys() == {"use"} else use for use in job["disciplines"]]
    sections = {**job, "disciplines": disciplines} | ({"variables": variables} if variables else {})
    if formulas := job.get("formulas"):
        sections["formulas"] = {name: one["formula"] if len(one) == 1 else one for name, one in formulas.items()}
    if objective := job.get("objective"):
        sections["objective"] = _by_name(objective)
    if objectives := (job.get("study") or {}).get("objectives"):
        sections["study"] = job["study"] | {"objectives": [_by_name(objective) for objective in objectives]}
    return "".join(
        f"{line}\n" for key, value in sections.items() if value is not None for line in _lines(key, value, "")
    )


def _lines(key: str, value: Any, indent: str) -> Iterator[str]:
    head, line = f"{indent}{_flow(key)}:", _flow(value)
    is_table = not indent and key in ("variables", "parameters", "constraints", "linear", "formulas", "scenarios")
    if not value or (not is_table and len(head + line) < WIDEST_LINE):
        yield f"{head} {line}"
    elif isinstance(value, Mapping):
        yield head
        for name, entry in value.items():
            yield from [f"  {_flow(name)}: {_flow(entry)}"] if is_table else _lines(name, entry, indent + "  ")
    elif isinstance(value, list) and isinstance(value[0], Mapping | str):
        yield head
        yield from (f"{indent}  - {_flow(entry)}" for entry in value)
    else:
        yield f"{head} {line}"


def _flow(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str):
        return value if _BARE.fullmatch(value) else '"' + "".join(map(_quoted, value)) + '"'
    return repr(value).removesuffix(".0") if isinstance(value, float) else json.dumps(value)


def _place(pair: tuple[str, Any]) -> int:
    """A variable's start comes first, unless it is so long that it would hide the bounds."""
    key, value = pair
    return 0 if key != "start" else 1 if isinstance(value, list) and len(value) > 2 else -1


def _by_name(objective: Mapping[str, Any]) -> dict[str, Any]:
    """`minimize: mass`, where the model has `minimize: {mass: 1}`."""
    return {
        key: next(iter(value)) if key in ("minimize", "maximize") and value and [*value.values()] == [1] else value
        for key, value in objective.items()
    }


def _quoted(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"
