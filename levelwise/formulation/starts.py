"""Starts and bounds of the unknowns, and of the couplings that a cycle must guess."""

from collections.abc import Container, Sequence

import numpy as np

from levelwise.errors import JobError
from levelwise.formulation.block import Block
from levelwise.formulation.order import Order, call_order
from levelwise.formulation.vectors import broadcast, chosen, limits
from levelwise.formulation.wiring import Wiring
from levelwise.model.job import Variable
from levelwise.model.study import Cases, Grid
from levelwise.numerics.arrays import Array


def start_and_bounds(wiring: Wiring, name: str) -> tuple[Array, Array, Array]:
    variable, size, field = wiring.job.variables.get(name, Variable()), wiring.sizes[name], f"variables.{name}"
    if variable.indices and name in wiring.couplings:
        raise JobError(f"{field}.indices: '{name}' is a coupling, so its producer sets every entry")
    free = chosen(variable.indices, size, field)
    start = _start(wiring, name, variable, free)
    lower, upper = limits(variable, size, field)
    if variable.indices:
        held = np.setdiff1d(np.arange(size), free)
        lower[held] = upper[held] = start[held]
    if ((start < lower) | (start > upper)).any():
        wiring.warnings.append(f"The start of '{name}' lies outside its bounds, and is moved onto them.")
    return np.clip(start, lower, upper), lower, upper


def _start(wiring: Wiring, name: str, variable: Variable, free: Array) -> Array:
    size, field = wiring.sizes[name], f"variables.{name}"
    if variable.start is None and name not in wiring.couplings:
        if (default := _declared_default(wiring, name)) is not None:
            return default
        if variable.indices is None and (stand_in := _stand_in(wiring, name, variable)) is not None:
            return stand_in
        raise JobError(f"{field}: give it a 'start'")
    if isinstance(variable.start, list) and len(variable.start) == len(free) < size:
        if (start := _declared_default(wiring, name)) is None:
            raise JobError(f"{field}.start: give all {size} entries, as no discipline has a default for the fixed ones")
        start[free] = variable.start
        return start
    return broadcast(variable.start, size, f"{field}.start")


def _stand_in(wiring: Wiring, name: str, variable: Variable) -> Array | None:
    """A start for a variable whose values come from a catalogue, or from the job's study."""
    size, study = wiring.sizes[name], wiring.job.study
    lower, upper = limits(variable, size, f"variables.{name}")
    if variable.choices:
        return np.clip(np.full(size, sorted(variable.choices)[len(variable.choices) // 2]), lower, upper)
    if study is not None and np.isfinite([lower, upper]).all():
        return (lower + upper) / 2
    cases: Sequence[Container[str]] = (
        [study.over] if isinstance(study, Grid) else study.cases if isinstance(study, Cases) else [{}]
    )
    return np.clip(np.zeros(size), lower, upper) if all(name in case for case in cases) else None


def started_order(wiring: Wiring, blocks: list[Block], places: dict[str, slice], start: Array) -> Order:
    """The call order. Where a cycle is cut at a coupling with no start, its default is written into `start`."""
    missing = [name for name in wiring.couplings if np.isnan(start[places[name]]).any()]
    defaults = {name: default for name in missing if (default := _declared_default(wiring, name)) is not None}
    sizes = {name: wiring.sizes[name] for name in wiring.couplings}
    order = call_order(blocks, sizes, wiring.couplings.difference(missing), defaults)
    for name in (name for level in order for stage in level for name in stage.feedback if name in defaults):
        start[places[name]] = defaults[name]
    return order


def _declared_default(wiring: Wiring, name: str) -> Array | None:
    for port in wiring.consumers.get(name, []):
        if port.quantity.default is not None:
            return wiring.conversion(name, port).inverse(broadcast(port.quantity.default, port.quantity.size, name))
    return None
