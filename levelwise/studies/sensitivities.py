"""How the optimal objective changes with a parameter, without solving again.

At an optimum that is the slope of the Lagrangian by the parameter, with the design held still (the envelope theorem).
"""

from dataclasses import replace

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.evaluation.calls.service import Request
from levelwise.evaluation.derivatives.probing import Site, irregular, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.evaluation.sources import chains
from levelwise.formulation.block import Block, Feed
from levelwise.formulation.chains import linked
from levelwise.formulation.formulate import formula_inputs
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import broadcast, end_to_end, joined
from levelwise.formulation.wiring import Wiring
from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array, dense, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, Stationarity, stationarity
from levelwise.studies.differences import is_rough, relative_step, sizes_at, with_jacobians
from levelwise.studies.partials import Partials
from levelwise.studies.ties import Ties

# A limit within this share of the unknowns' sizes is taken to be active: on a clean code, and on a rough one.
CONTACT, ROUGH_CONTACT = 1e-6, 2e-3
# The two sides of a tie are worth a warning if they differ by this share.
SAME_SLOPE = 1e-2
# Where a method has eliminated more couplings than this, their Jacobian is not measured only to look for ties.
MOST_COUPLINGS = 50


def check_sensitivities(problem: Problem) -> None:
    job = problem.job
    for name in job.sensitivities:
        if name not in job.parameters:
            hint = "it is a variable or a coupling" if name in problem.unknowns else suggestion(name, job.parameters)
            raise JobError(f"sensitivities: '{name}' is not under parameters; {hint}")
    if job.sensitivities and not problem.has_objective:
        raise JobError("sensitivities: they are those of the optimal objective, and the job has no objective")


def sensitivities(
    evaluator: Evaluator, verdict: Verdict, precision: dict[str, float]
) -> tuple[dict[str, list[float]], list[str]]:
    """Those that the job asks for and that exist, and warnings of the others."""
    # Where a `max` is tied, only the multipliers of its rows say how much each side counts.
    verdict = verdict.smooth or verdict
    assert verdict.point and verdict.stationarity
    point, problem = verdict.point, verdict.point.problem
    if problem is not evaluator.problem:
        evaluator = Evaluator(problem, evaluator.gateway, evaluator.accuracy)
    known, ties = _multipliers(evaluator, point, verdict.stationarity, precision)
    wiring = Wiring(problem.job, problem.descriptions)
    places = end_to_end({name: wiring.sizes[name] for name in problem.job.sensitivities})
    values = {name: broadcast(problem.job.parameter(name).value, wiring.sizes[name], name) for name in places}
    p, sizes = joined(list(values.values())), joined([_sizes(value) for value in values.values()])

    # Weighted sums of the rows and the objective: the Lagrangian, and then each shift of it that a tie allows.
    by_row = -np.column_stack([known.row_multipliers, ties.shifts]).T
    by_objective = np.eye(len(by_row), 1)
    by_result = np.hstack([by_row[:, problem.formula_rows], by_objective])
    through_formulas, weights = [point.derived.weights(one, True) for one in by_result], {}
    for k, (block, rows) in enumerate(zip(problem.blocks, problem.row_slices, strict=False)):
        own = np.array([one[k] for one in through_formulas])
        own[0] += 0 if block.weights is None else block.weights
        np.add.at(own.T, block.row_outputs, by_row[:, rows].T)
        if own.any() and not block.is_echo and (varied := _by_parameters(block, point.x, point, wiring, places)).feeds:
            weights[varied] = own

    # The parameters become the unknowns of a problem of their own, in which the optimum is constant.
    arithmetic, free = problem.arithmetic, np.full(len(p), np.inf)
    read = {name: place for name, place in places.items() if name in arithmetic.parameters}
    direct = arithmetic.program.jacobian({**point.derived.known, **arithmetic.parameters}, read, len(p))
    slopes, at_kink = (direct.T @ by_result.T).T, np.zeros(len(p), bool)
    varying = Evaluator(replace(problem, start=p, lower=-free, upper=free, blocks=list(weights)), evaluator.gateway)
    for block, (jacobian, kinks) in zip(weights, _jacobians(varying, weights, sizes, precision), strict=True):
        np.add.at(slopes.T, block.columns, (weights[block] @ jacobian).T)
        at_kink[block.columns[kinks]] = True

    found, warnings = dict[str, list[float]](), []
    for name, place in places.items():
        rise, caution = _of_a_rise(slopes[:, place], bool(at_kink[place].any()), known, ties)
        found |= {} if rise is None else {name: (problem.sign * rise + 0.0).tolist()}
        warnings += [f"The sensitivity to '{name}' is {caution}"] * bool(caution)
    return found, warnings


def _of_a_rise(slopes: Array, at_kink: bool, known: Stationarity, ties: Ties) -> tuple[Array | None, str]:
    """Of the minimized objective, and what must be said of it."""
    if not np.isfinite(slopes).all():
        return None, "left out: the analysis fails when it is changed."
    if at_kink:
        return None, "left out: an output has a kink there. Solve again with another value instead."
    fall, rise = slopes[0] + np.transpose([ties.extremes(entry[1:], known) for entry in slopes.T])
    if not np.isfinite(rise).all():
        return None, "left out: several limits tie at the optimum, and cannot all hold if it rises."
    if (rise - fall > SAME_SLOPE * np.abs(rise)).any():
        return rise, "that of a rise: several limits tie at the optimum, so that of a fall differs."
    return rise, ""


def _multipliers(
    evaluator: Evaluator, point: Point, known: Stationarity, precision: dict[str, float]
) -> tuple[Stationarity, Ties]:
    problem, couplings = point.problem, point.problem.coupling_places[0]
    sizes, tolerance = sizes_at(problem, point.x), problem.job.options.feasibility_tolerance
    is_coarse = any(is_rough(block, precision) and not block.description.jacobian for block in problem.blocks)
    jacobian = known.jacobian
    # That of a problem whose couplings were eliminated does not fit.
    if is_coarse or jacobian is None or jacobian.shape != (len(problem.row_lower), problem.size):
        if not is_coarse and (len(couplings) == len(problem.row_lower) or len(couplings) > MOST_COUPLINGS):
            return known, Ties.none(problem.size, len(problem.row_lower))
        point = Point(problem, point.x, with_jacobians(evaluator, point.x, precision))
        jacobian = point.jacobian
    contact = ROUGH_CONTACT if is_coarse else CONTACT
    near = np.where(known.row_multipliers, 10, 1) * contact * row_maxima(scaled(jacobian, columns=sizes))
    rows = Contact.of(point.constraints, problem.row_lower, problem.row_upper, np.maximum(near, tolerance))
    bounds = Contact.of(point.x, problem.lower, problem.upper, contact * sizes)
    if is_coarse:
        # The models of a rough code are good enough to find the optimum, but give its multipliers only roughly.
        known = stationarity(point.gradient, jacobian, rows, bounds, sizes, 0.0)
    return known, Ties.among(jacobian, rows, bounds, sizes, contact)


def _jacobians(
    evaluator: Evaluator, weights: dict[Block, Array], sizes: Array, precision: dict[str, float]
) -> list[tuple[Array, Array]]:
    """Of each block by the parameters that it reads, and which of those are at a kink."""
    problem, p = evaluator.problem, evaluator.problem.start
    requests = [(block, p, Request(block.inputs(p), jacobian=block.description.jacobian)) for block in weights]
    replies, bases = chains.ask(evaluator.gateway, requests), evaluator.probe([(block, p) for block in weights])
    partials, jacobians, checks = list[Partials](), list[Array](), []
    for base, reply in zip(bases, replies, strict=True):
        assert base is not None
        block, errors = base.block, np.zeros(len(base.outputs))
        for name, place in block.outputs.items():
            errors[place] = precision.get(name, 0.0)
        site = Site(problem, base, np.arange(len(errors)), sizes[block.columns])
        judged = irregular(len(weights[block])) @ weights[block]
        partials.append(Partials(site, judged, errors, relative_step(base, precision)))
        jacobians.append(given := dense(block.flat_jacobian(reply.jacobian or {}, p)).copy())
        # A Jacobian that was written for the variables may well leave a parameter out.
        stated = [np.r_[feed.place] for feed in block.feeds.values() if given[:, feed.place].any()]
        checks.append(partials[-1].trusted(given, joined(stated, int)))
    trusted = run_together(evaluator.probe, checks)
    wanted = [(j, k) for j, block in enumerate(weights) for k in np.setdiff1d(range(len(block.columns)), trusted[j])]
    columns = run_together(evaluator.probe, [partials[j].column(k) for j, k in wanted])
    for (j, k), column in zip(wanted, columns, strict=True):
        jacobians[j][:, k] = column
    return [(jacobian, own.at_kink) for jacobian, own in zip(jacobians, partials, strict=True)]


def _by_parameters(block: Block, x: Array, point: Point, wiring: Wiring, places: dict[str, slice]) -> Block:
    ports = {
        port.own_name: (name, port)
        for name in places
        for port in wiring.consumers.get(name, ())
        if port.discipline == block.name
    }
    fed = end_to_end({own: port.quantity.size for own, (_, port) in ports.items()})
    feeds = {own: Feed(name, fed[own], wiring.conversion(name, port)) for own, (name, port) in ports.items()}
    problem = point.problem
    held = {name: values for name, values in problem.arithmetic.parameters.items() if name not in places}
    held |= {name: point.x[place] for name, place in problem.unknowns.items()}
    _, formulas = formula_inputs(wiring, block.name, feeds, replace(problem.arithmetic, parameters=held))
    columns = joined([np.r_[places[feed.source]] for feed in feeds.values()], int)
    links = {
        own: replace(link, maker=_by_parameters(link.maker, x[block.columns], point, wiring, places))
        for own, link in block.links.items()
    }
    return linked(replace(block, columns=columns, feeds=feeds, constants=block.inputs(x), formulas=formulas), links)


def _sizes(values: Array) -> Array:
    return np.where(values != 0, np.abs(values), largest(values) or 1.0)
