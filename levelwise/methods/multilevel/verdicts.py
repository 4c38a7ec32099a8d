"""Why a run did not converge, in words that an engineer can act on."""

import numpy as np

from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.problem import entry_label
from levelwise.methods.multilevel.search import Search
from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array, largest, row_maxima

MOST_NAMED = 6
# Noise is blamed from this share of an output's range on; rounding alone stays far below it.
NOTABLE_NOISE = 1e-12


def no_slopes(evaluator: Evaluator) -> Verdict:
    if not evaluator.door.failures:
        return Verdict("failed", "A variable's bounds are too close for a difference; widen them, or make them equal.")
    name, words = evaluator.door.failures[-1]
    return Verdict("failed", f"Discipline '{name}' gives no slopes at the start, so choose another start: {words}")


def runaway(search: Search) -> Verdict:
    name = search.problem.unknown_label(int(search.growth.argmax()))
    if not search.problem.has_objective or largest(_weighted_excess(search)) > 1e-4:
        return Verdict("stalled", f"Stalled: '{name}' grows without limit while the constraints do not hold; bound it.")
    return Verdict("unbounded", f"Unbounded: the objective keeps improving as '{name}' grows without limit; bound it.")


def is_plainly_infeasible(search: Search) -> bool:
    """The rows in conflict have been seen to be linear, so no other place can do better."""
    conflict, surrogate = _conflict(search), search.surrogate
    rough = surrogate.by_row([np.minimum(model.roughness, 1.0) for model in surrogate.models])[conflict]
    sloped = row_maxima(search.local.constraints.slopes)[conflict] > 0
    return bool(sloped.all() and not rough.any() and not search.local.model.curvatures()[conflict].any())


def infeasible(search: Search) -> Verdict:
    problem, x, conflict = search.problem, search.x, _conflict(search)
    pull = search.local.constraints.slopes.T @ _weighted_excess(search)
    held = np.where(pull > 0, x <= problem.lower, x >= problem.upper) & (np.abs(pull) > 1e-2 * largest(pull))
    rows = _listed([problem.row_label(row) for row in conflict])
    bounds = f" within the bounds of {_listed([problem.unknown_label(int(j)) for j in np.flatnonzero(held)])}"
    message = f"Infeasible: no point was found that satisfies {rows}{bounds if held.any() else ''}; "
    return Verdict("infeasible", message + "relax a limit, or try another start.")


def stalled(search: Search) -> Verdict:
    unknown = "an output may have a kink or a jump here, or the tolerances are finer than rounding allows."
    message = f"Stalled: {cause(search) or unknown}"
    if search.x is not search.measured_x:
        return Verdict("stalled", message)
    return Verdict("stalled", message, search.inquiry.evaluator.point(search.x), search.standing.stationarity)


def cause(search: Search) -> str:
    """Of a stall; empty if none is known."""
    if search.is_hemmed_in_by_failures:
        name, words = search.inquiry.evaluator.door.failures[-1]
        return f"failing analyses of '{name}' block the way, so add a constraint that keeps clear of them ({words})."
    noisiest, found = NOTABLE_NOISE, ""
    for model in search.surrogate.models:
        shares = model.noise / (model.magnitudes(search.sizes[model.block.columns]) + model.noise + 1e-300)
        if largest(shares) > noisiest:
            noisiest, k = largest(shares), int(shares.argmax())
            label = entry_label(model.block.outputs, int(model.used[k]))
            found = (
                f"noise of about {model.noise[k]:.0e} in '{label}' of discipline '{model.block.name}' hides further "
                "progress, so have it give more digits, or loosen the tolerances."
            )
    for model, source in search.inquiry.sources.items():
        if source.wrong_outputs.size and not found:
            label = entry_label(model.block.outputs, int(source.wrong_outputs[0]))
            found = f"'{label}' of discipline '{model.block.name}' has a suspect derivative, or a kink here."
    return found


def _weighted_excess(search: Search) -> Array:
    return search.standing.beyond * search.local.weights[:-1]


def _conflict(search: Search) -> Array:
    """The violated rows, worst first."""
    sizes = np.abs(_weighted_excess(search))
    return np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-4 * largest(sizes))]


def _listed(names: list[str]) -> str:
    shown = [f"'{name}'" for name in names[:MOST_NAMED]]
    shown += [f"{len(names) - MOST_NAMED} more"] if len(names) > MOST_NAMED else []
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
