"""A symmetry of the start can keep every step out of the one direction that leads down. This looks there."""

from collections.abc import Callable

import numpy as np

from levelwise.evaluation.derivatives.probing import irregular
from levelwise.methods.multilevel.models.interface import LocalModel
from levelwise.methods.multilevel.parameters import BOUND_CONTACT, MOST_SADDLE_PROBES, SADDLE_PROBE, TIED
from levelwise.methods.multilevel.state import State
from levelwise.numerics.arrays import Array, largest


def way_down(state: State) -> Array | None:
    """At a KKT point: a scaled direction along the active limits in which the Lagrangian curves down, if one is found.

    The calls spoil the descent's models, but not `state.kkt`. A neighbour that lent its scales has
    looked in every direction already.
    """
    problem, kkt, scales = state.problem, state.kkt, state.scales
    is_symmetric = all(model.keeps_symmetries for model in state.surrogate.models)
    if not problem.has_objective or not is_symmetric or state.evaluator.warm.scales is not None:
        return None
    negligible = TIED * min(kkt.typical_slope, kkt.level)
    is_free = (problem.lower < problem.upper) & (np.abs(kkt.stationarity.bound_multipliers * scales) <= negligible)
    moves = (np.reshape(state.path[:-1], (-1, len(scales))) - state.x) / scales
    if not (is_suspect := _bound_by_symmetry(moves, state.first_influences, is_free)).any():
        return None
    tangent = kkt.tangent(is_free)
    _, lengths, tried = np.linalg.svd(np.reshape([tangent(move) for move in moves], moves.shape), False)
    return _lanczos(state, is_suspect, tangent, tried[lengths > 100 * TIED], negligible)


def _lanczos(
    state: State, is_suspect: Array, tangent: Callable[[Array], Array], tried: Array, negligible: float
) -> Array | None:
    """Each probe is a change of the Lagrangian's slope, and shows where to make the next."""
    size, box = len(state.x), state.local.box(np.inf)
    multipliers = np.append(-state.kkt.stationarity.row_multipliers, 1)
    error = 10 * (negligible + np.abs(multipliers) @ state.surrogate.jacobian_errors() / SADDLE_PROBE)
    inward = (box.lower > -SADDLE_PROBE).astype(float) - (box.upper < SADDLE_PROBE)
    wish = is_suspect * irregular(size) * np.where(inward, inward, (-1) ** np.arange(size))
    models = _curved_models(state, multipliers)
    moves, turns = np.zeros((2, 0, size))
    for probes in range(MOST_SADDLE_PROBES):
        direction = tangent(wish)
        if not probes:
            direction -= tried.T @ (tried @ direction)
        if largest(new := direction - moves.T @ np.linalg.lstsq(moves.T, direction, rcond=None)[0]) <= 1e-3 * largest(
            wish
        ):
            break
        direction = new if (new * inward >= 0).all() else direction
        move = box.clip(SADDLE_PROBE * direction / largest(direction))
        if (turn := _turn(state, models, multipliers, move)) is None:
            break
        moves, turns, turn = np.vstack([moves, move]), np.vstack([turns, turn]), tangent(turn)
        curvature, lowest = _least_curvature(moves, turns)
        lowest *= np.copysign(1, inward @ lowest)
        lowest[lowest * inward < 0] = 0
        if curvature < -max(error, 1e-3 * largest(turn) / SADDLE_PROBE) and lowest.any():
            return lowest / largest(lowest)
        if (against := turn * move < -error * SADDLE_PROBE**2).any():
            wish = move * against
        elif probes or (turn @ move) ** 2 >= 0.99 * (turn @ turn) * (move @ move):
            break
        else:
            wish = np.where(inward, inward * np.abs(turn), turn)
    return None


def _curved_models(state: State, multipliers: Array) -> list[LocalModel]:
    """The Lagrangian's disciplines, but for those that have stayed linear while each of their inputs moved."""
    weights = state.surrogate.by_model(np.abs(multipliers))
    is_idle = (np.ptp(state.path, axis=0) <= TIED * state.scales) & (state.problem.lower < state.problem.upper)
    return [
        model
        for model in state.surrogate.models
        if weights[model].any()
        and (is_idle[model.block.columns].any() or model.quadratics.curvatures()[weights[model] > 0].any())
    ]


def _turn(state: State, models: list[LocalModel], multipliers: Array, move: Array) -> Array | None:
    """Of the Lagrangian's scaled slope over this move; None if that cannot be had."""
    local, surrogate, is_moved = state.local, state.surrogate, np.abs(move) > BOUND_CONTACT
    due = [model for model in models if is_moved[model.block.columns].any()]
    if not due or not state.updates.take_jacobians(due, x := local.point(move), local.scales):
        return None
    return (surrogate.about(x).jacobian.T @ multipliers) * local.scales - local.model.jacobian.T @ (
        multipliers / local.row_scales
    )


def _bound_by_symmetry(moves: Array, influences: Array, is_free: Array) -> Array:
    """The free unknowns that never moved, or only ever as another did; all of them if the path lies in a subspace."""
    moves = moves[np.abs(moves).max(axis=1, initial=0) > 100 * TIED]
    if not len(moves):
        return is_free
    ways = irregular(len(moves)) @ np.abs(moves)
    is_suspect = is_free & (ways <= 1e-2 * TIED * largest(ways))
    # A symmetry ties the derivatives too; the trust region's corner ties only the moves.
    marks = ways * (1 + np.log1p(influences / max(np.median(influences), 1e-300)))
    order = np.flatnonzero(is_free)[np.argsort(marks[is_free])]
    is_tied = np.diff(marks[order]) <= TIED * marks[order][1:]
    is_suspect[order[1:][is_tied]] = is_suspect[order[:-1][is_tied]] = True
    rank = np.linalg.matrix_rank(moves[:, is_free], 1e-2 * TIED) if is_free.any() else 0
    return is_free if rank < min(len(moves) - 1, is_free.sum()) and not is_suspect.any() else is_suspect


def _least_curvature(directions: Array, turns: Array) -> tuple[float, Array]:
    """Within the span of the directions (Rayleigh and Ritz), and where it is."""
    basis, mixture = np.linalg.qr(directions.T)
    curvatures = basis.T @ turns.T @ np.linalg.pinv(mixture, 1e-3)
    values, vectors = np.linalg.eigh(0.5 * (curvatures + curvatures.T))
    return float(values[0]), basis @ vectors[:, 0]
