"""Tests a discipline as a job would use it, for `levelwise discipline check`."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from levelwise.errors import DisciplineError, JobError, suggestion
from levelwise.evaluation.calls.service import Reply, Request, Service
from levelwise.formulation.units import unreadable
from levelwise.model.description import Description
from levelwise.model.registration import Registration
from levelwise.numerics.arrays import Array, largest
from levelwise.protocols import slope_checks
from levelwise.protocols.guard import Guard
from levelwise.protocols.link import AnalysisFailed
from levelwise.protocols.remote import connect, describe

# A check reports trouble where a job would wait it out.
NO_PATIENCE = 1e-9
# Differences with a relative step near 1e-8 keep three digits at this noise.
HARMLESS_NOISE = 1e-11
ELSEWHERE = 1e-3
MOST_SHOWN = 6
FULL_DIGITS = 15


@dataclass(frozen=True)
class Finding:
    topic: str
    status: Literal["passed", "warning", "failed", "skipped"]
    detail: str


def check(registration: Registration, guard: Guard, at: Mapping[str, Any] | None = None) -> list[Finding]:
    """Inputs that `at` leaves out take their defaults, or else 1. Raises JobError for a wrong `at` or registration."""
    try:
        description = describe(registration, guard)
    except DisciplineError as error:
        return [Finding("description", "failed", str(error))]
    impatient = registration.model_copy(update={"patience": NO_PATIENCE})
    with closing(connect(impatient, description, guard)) as service:
        return check_service(service, at)


def check_service(service: Service, at: Mapping[str, Any] | None = None) -> list[Finding]:
    description = service.description
    point, findings = _point(description, at or {}), list(_described(description))
    if description.file_inputs:
        detail = f"it reads the file '{description.file_inputs[0]}'; try it in a job with `study: {{kind: analysis}}`"
        return [*findings, Finding("values", "skipped", detail)]
    began = time.perf_counter()
    try:
        first = service.call(Request(point))
    except DisciplineError as error:
        return [*findings, Finding("values", "failed", str(error))]
    if first.outputs is None:
        detail = f"the analysis failed at this point, so give another with --at NAME=VALUE: {first.failure}"
        return [*findings, Finding("values", "failed", detail)]
    findings.append(Finding("values", "passed", f"all fit the description; {time.perf_counter() - began:.3g} s"))
    findings += [Finding("output", "passed", _shown(name, description, first.outputs[name])) for name in first.outputs]
    findings += [Finding("output", "passed", f"{n}: {f['name']}, {f['size']:,} bytes") for n, f in first.files.items()]
    findings += [Finding("values", "warning", words) for words in first.warnings]
    if not first.outputs:
        return findings
    for topic, test in (("repeatability", _repeats), ("jacobian", _jacobian), ("hessian", _hessian)):
        try:
            findings += [Finding(topic, *verdict) for verdict in test(service, point, first)]
        except (DisciplineError, AnalysisFailed) as error:
            findings.append(Finding(topic, "failed", str(error)))
    return findings


def _point(description: Description, at: Mapping[str, Any]) -> dict[str, Array]:
    for name in at:
        if name not in description.inputs:
            raise JobError(f"the discipline has no input '{name}'; {suggestion(name, description.inputs)}")
    point = {}
    for name, quantity in description.inputs.items():
        given = at.get(name, 1.0 if quantity.default is None else quantity.default)
        try:
            point[name] = np.broadcast_to(np.asarray_chkfinite(given, float), quantity.size).copy()
        except (TypeError, ValueError):
            raise JobError(f"input '{name}' takes one finite number, or {quantity.size}") from None
    return point


def _described(description: Description) -> Iterator[Finding]:
    inputs, outputs = (
        ", ".join(f"{name}[{quantity.size}]" for name, quantity in side.items())
        for side in (description.inputs, description.outputs)
    )
    yield Finding("description", "passed", f"{inputs} -> {outputs}")
    for name, quantity in (description.inputs | description.outputs).items():
        if quantity.units and (reason := unreadable(quantity.units)):
            yield Finding("units", "warning", f"'{name}' connects only to the same spelling: {reason}")


def _shown(name: str, description: Description, values: Array) -> str:
    """So that the user can hold what was read against what the program printed."""
    quantity, texts = description.outputs[name], [repr(value) for value in values.tolist()]
    listed = ", ".join(texts if len(texts) <= MOST_SHOWN else [*texts[: MOST_SHOWN - 1], "...", texts[-1]])
    digits = max(len(text.partition("e")[0].replace(".", "").strip("-0")) for text in texts)
    notes = "all digits" if digits >= FULL_DIGITS else f"{max(digits, 1)} digit{'s' * (digits > 1)}"
    if quantity.precision:
        notes += f"; stated precision {quantity.precision:g}"
    return f"{name} = {listed}{f' {quantity.units}' if quantity.units else ''} ({notes})"


Verdicts = Iterator[tuple[Any, str]]


def _repeats(service: Service, point: dict[str, Array], first: Reply) -> Verdicts:
    """With a call elsewhere in between, which shows up state that is kept from call to call."""
    moved = {name: values + ELSEWHERE * np.where(values == 0, 1, np.abs(values)) for name, values in point.items()}
    service.call(Request(moved))
    again = service.call(Request(point))
    if again.outputs is None:
        raise AnalysisFailed(f"the same point failed the second time: {again.failure}")
    changes = {
        name: largest(again.outputs[name] - values) / (max(largest(values), largest(again.outputs[name])) or 1)
        for name, values in (first.outputs or {}).items()
    }
    worst = max(changes, key=changes.__getitem__)
    if changes[worst] <= HARMLESS_NOISE:
        yield "passed", "the same inputs gave the same outputs"
    else:
        yield (
            "warning",
            f"the same inputs gave '{worst}' a relative change of {changes[worst]:.1e}: noise or kept state",
        )


def _jacobian(service: Service, point: dict[str, Array], first: Reply) -> Verdicts:
    size = sum(values.size for values in point.values())
    if not service.description.jacobian or not size:
        yield "skipped", "none is offered, so a job works from values alone"
        return
    by_entry = size <= slope_checks.MOST_COLUMNS
    faults = (slope_checks.jacobian_entries if by_entry else slope_checks.jacobian_directions)(service, point)
    yield from (("failed", fault) for fault in faults)
    if not faults:
        yield (
            "passed",
            "agrees with differences " + ("in every entry" if by_entry else "along a direction in each input"),
        )


def _hessian(service: Service, point: dict[str, Array], first: Reply) -> Verdicts:
    if service.description.hessian and not service.description.jacobian:
        yield "warning", "it cannot be checked without a Jacobian"
    elif service.description.hessian:
        faults = slope_checks.hessian_directions(service, point)
        yield from (("failed", fault) for fault in faults)
        if not faults:
            yield "passed", "agrees with differences of the Jacobian along a direction in each input"
