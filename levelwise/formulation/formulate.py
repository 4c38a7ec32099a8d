"""Builds the problem of a job. Whatever can be known to be wrong before a call is refused here."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from levelwise.errors import JobError, suggestion
from levelwise.formulation.block import Block, Feed
from levelwise.formulation.problem import LinearRows, Problem
from levelwise.formulation.starts import plan_first_pass, start_and_bounds
from levelwise.formulation.vectors import broadcast, end_to_end, joined, limits
from levelwise.formulation.wiring import Port, Wiring
from levelwise.model.description import Description
from levelwise.model.job import Job, Use
from levelwise.numerics.arrays import Array


def formulate(job: Job, descriptions: Mapping[str, Description], most_unknowns: int | None = None) -> Problem:
    wiring = Wiring(job, descriptions)
    _check_outputs_exist(wiring)
    places = end_to_end({name: wiring.sizes[name] for name in wiring.unknowns})
    size = sum(wiring.sizes[name] for name in places)
    if not size:
        raise JobError("variables: the job has no variable and no coupling, so there is nothing to solve for")
    if most_unknowns is not None and size > most_unknowns:
        raise JobError(f"variables: the job has {size} unknowns, and the limit is {most_unknowns}")
    start, lower, upper = map(joined, zip(*(start_and_bounds(wiring, name) for name in places), strict=True))
    weights = _objective_weights(wiring)
    everyone = [_block(wiring, use, descriptions[use.use], places, weights) for use in job.disciplines]
    blocks = [block for block in everyone if len(block.lower) or block.weights is not None]
    if not blocks and not job.linear:
        raise JobError("objective: the job has no objective, constraint or coupling, so there is nothing to solve")
    first_pass = plan_first_pass(wiring, blocks, places, start)
    return Problem(
        job=job,
        descriptions=descriptions,
        unknowns=places,
        couplings=wiring.couplings,
        units=wiring.units,
        start=np.clip(start, lower, upper),
        lower=lower,
        upper=upper,
        blocks=blocks,
        bystanders=[block for block in everyone if block not in blocks],
        linear=_linear_rows(wiring, places, size),
        first_pass=first_pass,
        warnings=wiring.warnings,
    )


def _check_outputs_exist(wiring: Wiring) -> None:
    job = wiring.job
    terms = (job.objective.minimize or job.objective.maximize or {}) if job.objective else {}
    for field, names in (("objective", terms), ("constraints", job.constraints)):
        for name in names:
            if name in wiring.producers:
                continue
            hint = suggestion(name, wiring.producers)
            if name in job.variables:
                remedy = "bound it under variables" if field == "constraints" else "have a discipline output it"
                hint = f"it is a variable, so {remedy}"
            raise JobError(f"{field}.{name}: no discipline has an output '{name}'; {hint}")


def _objective_weights(wiring: Wiring) -> dict[str, Array]:
    objective = wiring.job.objective
    if objective is None:
        return {}
    terms, weights = objective.minimize or objective.maximize or {}, {}
    for name, weight in terms.items():
        size = wiring.producers[name].quantity.size
        if size > 1 and len(terms) == 1 and weight == 1:
            raise JobError(f"objective.{name}: the output has {size} entries; to sum them, give a list of weights")
        weights[name] = broadcast(weight, size, f"objective.{name}") * (-1 if objective.maximize else 1)
    return weights


def _block(
    wiring: Wiring, use: Use, description: Description, places: dict[str, slice], weights: dict[str, Array]
) -> Block:
    source = {own: use.rename.get(own, own) for own in description.inputs}
    ports = {own: Port(use.name, own, quantity) for own, quantity in description.inputs.items()}
    fed = end_to_end({own: port.quantity.size for own, port in ports.items() if source[own] in places})
    outputs = end_to_end({use.rename.get(own, own): quantity.size for own, quantity in description.outputs.items()})
    coupled = [name for name in outputs if name in wiring.couplings]
    rows = [_indices(outputs[name]) for name in coupled]
    lowers, uppers = [np.zeros(len(index)) for index in rows], [np.zeros(len(index)) for index in rows]
    for name, place in outputs.items():
        if name in wiring.job.constraints:
            lower, upper = limits(wiring.job.constraints[name], place.stop - place.start, f"constraints.{name}")
            limited = np.isfinite(lower) | np.isfinite(upper)
            rows.append(_indices(place)[limited])
            lowers.append(lower[limited])
            uppers.append(upper[limited])
    shares = [weights.get(name, np.zeros(place.stop - place.start)) for name, place in outputs.items()]
    return Block(
        name=use.name,
        service=use.use,
        description=description,
        columns=joined([_indices(places[source[own]]) for own in fed], int),
        feeds={own: Feed(source[own], place, wiring.conversion(source[own], ports[own])) for own, place in fed.items()},
        constants={own: _constant(wiring, source[own], port) for own, port in ports.items() if own not in fed},
        outputs=outputs,
        row_outputs=joined(rows, int),
        coupled=joined([_indices(places[name]) for name in coupled], int),
        lower=joined(lowers),
        upper=joined(uppers),
        weights=joined(shares) if weights.keys() & outputs.keys() else None,
    )


def _constant(wiring: Wiring, name: str, port: Port) -> Array:
    if name not in wiring.job.parameters:
        return broadcast(port.quantity.default, port.quantity.size, f"the default of {port}")
    return wiring.conversion(name, port)(
        broadcast(wiring.job.parameters[name], port.quantity.size, f"parameters.{name}")
    )


def _linear_rows(wiring: Wiring, places: dict[str, slice], size: int) -> LinearRows:
    rows, columns, values, lowers, uppers = [], [], [], [], []
    for position, row in enumerate(wiring.job.linear):
        field = f"linear.{position}"
        for name, coefficients in row.terms.items():
            if name not in places:
                raise JobError(f"{field}.terms: '{name}' is not a variable or a coupling; {suggestion(name, places)}")
            entries = broadcast(coefficients, wiring.sizes[name], f"{field}.terms.{name}")
            present = np.flatnonzero(entries)
            rows.append(np.full(len(present), position))
            columns.append(places[name].start + present)
            values.append(entries[present])
        lower, upper = limits(row, 1, field)
        lowers.append(lower)
        uppers.append(upper)
    matrix = sparse.csr_array((joined(values), (joined(rows, int), joined(columns, int))), shape=(len(lowers), size))
    return LinearRows(matrix, joined(lowers), joined(uppers))


def _indices(place: slice) -> Array:
    return np.arange(place.start, place.stop)
