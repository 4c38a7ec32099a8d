"""How the optimal objective changes with a parameter, without solving again.

At an optimum that is the slope of the Lagrangian by the parameter, with the design held still (the envelope theorem).
"""

from dataclasses import replace

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.evaluation.calls.service import Request
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Point
from levelwise.formulation.block import Block, Feed
from levelwise.formulation.formulate import formula_inputs
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import broadcast, end_to_end, joined
from levelwise.formulation.wiring import Wiring
from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array, dense, largest, row_maxima, scaled
from levelwise.numerics.optimality import Contact, stationarity
from levelwise.studies.differences import central_differences, is_rough, relative_step, sizes_at, with_jacobians

# On a rough code, a limit within this share of the unknowns' sizes is taken to be active.
CONTACT = 2e-3


def check_sensitivities(problem: Problem) -> None:
    job = problem.job
    for name in job.sensitivities:
        if name not in job.parameters:
            hint = "it is a variable or a coupling" if name in problem.unknowns else suggestion(name, job.parameters)
            raise JobError(f"sensitivities: '{name}' is not under parameters; {hint}")
    if job.sensitivities and not problem.has_objective:
        raise JobError("sensitivities: they are those of the optimal objective, and the job has no objective")


def sensitivities(evaluator: Evaluator, verdict: Verdict, precision: dict[str, float]) -> dict[str, list[float] | None]:
    """Those that the job asks for. None where the analysis fails on both sides of the parameter's value."""
    # Where a `max` is tied, only the multipliers of its rows say how much each side counts.
    verdict = verdict.smooth or verdict
    assert verdict.point and verdict.stationarity
    problem, multipliers = verdict.point.problem, verdict.stationarity.row_multipliers
    if problem is not evaluator.problem:
        evaluator = Evaluator(problem, evaluator.gateway, evaluator.accuracy)
    if any(is_rough(block, precision) and not block.description.jacobian for block in problem.blocks):
        multipliers = _measured_multipliers(evaluator, verdict.point.x, precision, multipliers)
    wiring = Wiring(problem.job, problem.descriptions)
    places = end_to_end({name: wiring.sizes[name] for name in problem.job.sensitivities})
    values = {name: broadcast(problem.job.parameter(name).value, wiring.sizes[name], name) for name in places}
    p, sizes = joined(list(values.values())), joined([_sizes(value) for value in values.values()])

    # The parameters become the unknowns of a problem of their own, in which the optimum is constant.
    weights, derived, arithmetic = {}, verdict.point.derived, problem.arithmetic
    by_result = np.append(-multipliers[problem.formula_rows], 1)
    for block, rows, own in zip(problem.blocks, problem.row_slices, derived.weights(by_result, True), strict=False):
        own += 0 if block.weights is None else block.weights
        np.subtract.at(own, block.row_outputs, multipliers[rows])
        if own.any() and not block.is_echo and (varied := _by_parameters(block, verdict.point, wiring, places)).feeds:
            weights[varied] = own
    free = np.full(len(p), np.inf)
    evaluator = Evaluator(replace(problem, start=p, lower=-free, upper=free, blocks=list(weights)), evaluator.gateway)

    given, wanted = {**derived.known, **arithmetic.parameters}, []
    total = (
        arithmetic.program.jacobian(given, {n: at for n, at in places.items() if n in arithmetic.parameters}, len(p)).T
        @ by_result
    )
    requests = [(block, Request(block.inputs(p), jacobian=block.description.jacobian)) for block in weights]
    replies, bases = evaluator.gateway.ask(requests), evaluator.probe([(block, p) for block in weights])
    for base, reply in zip(bases, replies, strict=True):
        assert base is not None
        block, slopes = base.block, dense(base.block.flat_jacobian(reply.jacobian or {}, p))
        total[block.columns] += weights[block] @ slopes
        # A Jacobian that was written for the variables may well leave a parameter out.
        silent = [block.columns[feed.place] for feed in block.feeds.values() if not slopes[:, feed.place].any()]
        columns = joined(silent, int)
        wanted.append((base, columns, sizes[columns] * relative_step(base, precision)))
    for (base, columns, _), slopes in zip(wanted, central_differences(evaluator, wanted), strict=True):
        total[columns] += weights[base.block] @ slopes
    total = problem.sign * total + 0.0
    return {name: total[place].tolist() if np.isfinite(total[place]).all() else None for name, place in places.items()}


def _measured_multipliers(evaluator: Evaluator, x: Array, precision: dict[str, float], estimates: Array) -> Array:
    """The models of a rough code are good enough to find the optimum, but give its multipliers only roughly."""
    problem, sizes = evaluator.problem, sizes_at(evaluator.problem, x)
    point = Point(problem, x, with_jacobians(evaluator, x, precision))
    near = np.where(estimates, 10, 1) * CONTACT * row_maxima(scaled(point.jacobian, columns=sizes))
    rows = Contact.of(point.constraints, problem.row_lower, problem.row_upper, near)
    bounds = Contact.of(x, problem.lower, problem.upper, CONTACT * sizes)
    return stationarity(point.gradient, point.jacobian, rows, bounds, sizes, 0.0).row_multipliers


def _by_parameters(block: Block, point: Point, wiring: Wiring, places: dict[str, slice]) -> Block:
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
    return replace(block, columns=columns, feeds=feeds, constants=block.inputs(point.x), formulas=formulas)


def _sizes(values: Array) -> Array:
    return np.where(values != 0, np.abs(values), largest(values) or 1.0)
