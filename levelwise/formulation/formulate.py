"""Builds the problem of a job. Whatever can be known to be wrong before a call is refused here."""

import re
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from levelwise.errors import JobError, suggestion
from levelwise.formulation.block import ECHO, Block, Feed
from levelwise.formulation.chains import chained
from levelwise.formulation.formulas.arithmetic import Arithmetic, FormulaRows
from levelwise.formulation.formulas.dimensions import converted
from levelwise.formulation.formulas.inputs import FormulaInputs
from levelwise.formulation.formulas.nodes import picked, widened
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.objective import Fitted, fitted, formula_share, objective_weights, worst_case
from levelwise.formulation.problem import Limited, LinearRows, Problem
from levelwise.formulation.scenarios import Worst
from levelwise.formulation.starts import start_and_bounds, started_order
from levelwise.formulation.units import Conversion
from levelwise.formulation.vectors import broadcast, end_to_end, joined, limits
from levelwise.formulation.wiring import Port, Wiring
from levelwise.model.description import Description, Quantity
from levelwise.model.job import Job, Use
from levelwise.numerics.arrays import Array


def formulate(job: Job, descriptions: Mapping[str, Description], most_unknowns: int | None = None) -> Problem:
    wiring = Wiring(job, descriptions)
    job = wiring.job
    _check_outputs_exist(wiring)
    for name, formula in job.formulas.items():
        if isinstance(formula, Worst):
            wiring.formulas[name] = worst_case(wiring, formula)
            wiring.units[name] = wiring.formulas[name].units
    places = end_to_end({name: wiring.sizes[name] for name in wiring.unknowns})
    size = sum(wiring.sizes[name] for name in places)
    if not size and job.study is None:
        raise JobError("variables: the job has no variable and no coupling, so there is nothing to solve for")
    if most_unknowns is not None and size > most_unknowns:
        raise JobError(f"variables: the job has {size} unknowns, and the limit is {most_unknowns}")
    given = [start_and_bounds(wiring, name) for name in places]
    start, lower, upper = (joined([vectors[k] for vectors in given]) for k in range(3))
    weights = objective_weights(wiring, job.objective)
    fit = {name: fitted(wiring, name, given) for name, given in ((job.objective and job.objective.fit) or {}).items()}
    constraints = {name: _limited(wiring, name) for name in job.constraints}
    arithmetic = _arithmetic(wiring, constraints, weights, fit)
    everyone = [
        _block(wiring, use, descriptions[use.use], places, weights, constraints, arithmetic) for use in job.disciplines
    ]
    everyone = chained(everyone, wiring.makers)
    if echoed := {name: own for name, own in weights.items() if name in places and name not in wiring.producers}:
        everyone.append(_echo(places, echoed))
    linear = _linear_rows(wiring, places, size, constraints)
    blocks = [block for block in everyone if len(block.lower) or block.weights is not None or len(block.read)]
    if not blocks and not len(linear.lower) and arithmetic.is_empty and job.study is None:
        raise JobError("objective: the job has no objective, constraint or coupling, so there is nothing to solve")
    order = started_order(wiring, everyone, places, start)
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
        constraints=constraints,
        linear=linear,
        order=order,
        warnings=wiring.warnings,
        arithmetic=arithmetic,
        weights=weights,
        fit=fit,
    )


def _check_outputs_exist(wiring: Wiring) -> None:
    job = wiring.job
    for name in job.precision:
        if name not in wiring.producers:
            raise JobError(
                f"precision.{name}: no discipline has an output '{name}'; {suggestion(name, wiring.producers)}"
            )
    known = dict.fromkeys([*wiring.producers, *job.variables, *job.formulas])
    aims = [*job.objective.terms, *(job.objective.fit or ())] if job.objective else []
    for worst in job.formulas.values():
        aims += worst.names if isinstance(worst, Worst) else []
    for field, names in (("objective", aims), ("constraints", job.constraints)):
        for name in names:
            if name not in known:
                hint = "it is a parameter, which is fixed" if name in job.parameters else suggestion(name, known)
                if (entry := re.fullmatch(r"(.+)\[(-?\d+)\]", name)) and entry[1] in known:
                    hint = f"for one entry, name '{entry[1]}' and add `indices: [{entry[2]}]`"
                raise JobError(f"{field}.{name}: no discipline has an output '{name}', and it is no variable; {hint}")


def _arithmetic(
    wiring: Wiring, constraints: dict[str, Limited], weights: dict[str, Array], fit: dict[str, Fitted]
) -> Arithmetic:
    named = {name: term.node for name, term in wiring.formulas.items()}
    rows = [
        FormulaRows(name, picked(named[name], limited.entries), limited.lower, limited.upper, limited.entries)
        for name, limited in constraints.items()
        if name in named and len(limited.entries)
    ]
    parameters = {
        name: broadcast(wiring.job.parameter(name).value, leaf.size, f"parameters.{name}")
        for name, leaf in Program(list(named.values())).leaves.items()
        if name in wiring.job.parameters
    }
    return Arithmetic(named, parameters, tuple(rows), formula_share(wiring, weights, fit))


def _limited(wiring: Wiring, name: str) -> Limited:
    size, convert = wiring.output_size(name), wiring.limit_conversion(name)
    lower, upper = limits(wiring.job.constraints[name], size, f"constraints.{name}")
    entries = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    lower, upper = np.sort([convert(lower[entries]), convert(upper[entries])], axis=0)
    return Limited(size, entries, lower, upper, convert.scale)


def _block(
    wiring: Wiring,
    use: Use,
    description: Description,
    places: dict[str, slice],
    weights: dict[str, Array],
    constraints: dict[str, Limited],
    arithmetic: Arithmetic,
) -> Block:
    description = _with_stated_precision(wiring.job, use, description)
    source = {own: use.rename.get(own, own) for own in description.inputs}
    ports = {own: Port(use.name, own, quantity) for own, quantity in description.inputs.items()}
    fed = end_to_end({own: port.quantity.size for own, port in ports.items() if source[own] in places})
    feeds = {own: Feed(source[own], place, wiring.conversion(source[own], ports[own])) for own, place in fed.items()}
    worked_out, formulas = formula_inputs(wiring, use.name, feeds, arithmetic)
    given = fed.keys() | worked_out.keys() | (formulas.nodes.keys() if formulas else set())
    if formulas:
        # A Hessian by the inputs alone would lack the formulas' own curvature.
        description = description.model_copy(update={"hessian": False})
    outputs = end_to_end({use.rename.get(own, own): quantity.size for own, quantity in description.outputs.items()})
    coupled = [name for name in outputs if name in wiring.couplings]
    rows = [_indices(outputs[name]) for name in coupled]
    lowers, uppers = [np.zeros(len(index)) for index in rows], [np.zeros(len(index)) for index in rows]
    for name, place in outputs.items():
        if limited := constraints.get(name):
            rows.append(place.start + limited.entries)
            lowers.append(limited.lower)
            uppers.append(limited.upper)
    shares = [weights.get(name, np.zeros(place.stop - place.start)) for name, place in outputs.items()]
    reads = {name: entries for name, entries in arithmetic.program.reads.items() if name in arithmetic.places}
    return Block(
        name=use.name,
        service=use.use,
        description=description,
        columns=joined([_indices(places[feed.source]) for feed in feeds.values()], int),
        feeds=feeds,
        constants={own: _constant(wiring, source[own], port) for own, port in ports.items() if own not in given}
        | worked_out,
        outputs=outputs,
        row_outputs=joined(rows, int),
        coupled=joined([_indices(places[name]) for name in coupled], int),
        lower=joined(lowers),
        upper=joined(uppers),
        weights=joined(shares) if weights.keys() & outputs.keys() else None,
        read=joined([at.start + np.flatnonzero(reads[name]) for name, at in outputs.items() if name in reads], int),
        formulas=formulas,
        listed=use.listed,
        file_outputs={use.rename.get(own, own): own for own in description.file_outputs},
    )


def formula_inputs(
    wiring: Wiring, discipline: str, feeds: dict[str, Feed], arithmetic: Arithmetic
) -> tuple[dict[str, Array], FormulaInputs | None]:
    """Those that are constant, and the others. `feeds` gains the unknowns that only these read."""
    constants, varying = {}, {}
    for name in arithmetic.named:
        for port in (port for port in wiring.consumers.get(name, ()) if port.discipline == discipline):
            own = port.own_name
            node = widened(converted(arithmetic.named[name], wiring.conversion(name, port)), port.quantity.size)
            is_fixed = (program := Program([node])).leaves.keys() <= arithmetic.parameters.keys()
            if is_fixed and np.isfinite(values := program(arithmetic.parameters)[0]).all():
                constants[own] = values
            else:
                varying[own] = node
    if not varying:
        return constants, None
    places = {feed.source: feed.place for feed in feeds.values()}
    for name, leaf in Program(list(varying.values())).leaves.items():
        if name in arithmetic.parameters:
            constants[f"({name})"] = arithmetic.parameters[name]
        elif name not in places:
            first = max((place.stop for place in places.values()), default=0)
            places[name] = slice(first, first + leaf.size)
            feeds[f"({name})"] = Feed(name, places[name], Conversion())
    return constants, FormulaInputs(varying, places, arithmetic)


def _with_stated_precision(job: Job, use: Use, description: Description) -> Description:
    stated = {own: job.precision.get(use.rename.get(own, own)) for own in description.outputs}
    outputs = {
        own: quantity.model_copy(update={"precision": stated[own] or quantity.precision})
        for own, quantity in description.outputs.items()
    }
    return description.model_copy(update={"outputs": outputs}) if any(stated.values()) else description


def _echo(places: dict[str, slice], weights: dict[str, Array]) -> Block:
    """Methods know the objective as a sum over blocks, so its variables get a block of their own."""
    quantities = {name: Quantity.model_construct(size=len(weight)) for name, weight in weights.items()}
    local = end_to_end({name: len(weight) for name, weight in weights.items()})
    return Block(
        name=ECHO,
        service=ECHO,
        description=Description(
            inputs=quantities, outputs=quantities, jacobian=True, hessian=True, separate_derivatives=True
        ),
        columns=joined([_indices(places[name]) for name in weights], int),
        feeds={name: Feed(name, place, Conversion()) for name, place in local.items()},
        constants={},
        outputs=local,
        row_outputs=joined([], int),
        coupled=joined([], int),
        lower=joined([]),
        upper=joined([]),
        weights=joined(list(weights.values())),
        is_echo=True,
    )


def _constant(wiring: Wiring, name: str, port: Port) -> Array:
    if name not in wiring.job.parameters:
        return broadcast(port.quantity.default, port.quantity.size, f"the default of {port}")
    return wiring.conversion(name, port)(
        broadcast(wiring.job.parameter(name).value, port.quantity.size, f"parameters.{name}")
    )


def _linear_rows(wiring: Wiring, places: dict[str, slice], size: int, constraints: dict[str, Limited]) -> LinearRows:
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
    count = len(lowers)
    for name, limited in constraints.items():
        if name not in wiring.producers and name not in wiring.formulas:
            rows.append(np.arange(count, count := count + len(limited.entries)))
            columns.append(places[name].start + limited.entries)
            values.append(np.ones(len(limited.entries)))
            lowers.append(limited.lower)
            uppers.append(limited.upper)
    matrix = sparse.csr_array((joined(values), (joined(rows, int), joined(columns, int))), shape=(count, size))
    return LinearRows(matrix, joined(lowers), joined(uppers))


def _indices(place: slice) -> Array:
    return np.arange(place.start, place.stop)
