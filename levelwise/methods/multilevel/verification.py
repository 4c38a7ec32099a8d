"""Real calls at the iterate, made when the models are in doubt or say that the descent is over."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np

from levelwise.evaluation.derivatives.probing import Probing
from levelwise.methods.multilevel import resolution
from levelwise.methods.multilevel.models.interface import Claim, LocalModel, News, Review
from levelwise.methods.multilevel.models.secant.parameters import SHORTEST_CURVED_STEP
from levelwise.methods.multilevel.parameters import (
    ASTRAY,
    CLEAR_GAIN,
    FAIR_RATIO,
    LEAST_ERROR,
    LEAST_WEIGHT,
    NOISY_RADIUS,
    TO_DIFFERENTIATE,
    TO_FORGET,
    TO_MEASURE,
)
from levelwise.methods.multilevel.state import State
from levelwise.methods.multilevel.step import Step
from levelwise.methods.multilevel.termination import Abandoned, Halt
from levelwise.methods.multilevel.trust_region import Outcome
from levelwise.numerics.arrays import Array

ENDINGS = {News.FAILED: Halt.FAILED_HERE, News.KINK: Halt.KINK, News.UNSOUND: Halt.UNSOUND_MODEL}


def confirmed(state: State, halt: Halt, step: Step) -> Halt | None:
    """None if real calls at the iterate were still wanting. They have now been made, and the descent goes on."""
    _check_fitness(state)
    is_solution = halt is Halt.CONVERGED
    if _measure(state) or _differentiate(state, _outdated(state) if is_solution else state.surrogate.models):
        return None
    claims = _claims(state, halt, step)
    news = _heed(state, (model.certify(state.x, state.scales, claim) for model, claim in claims.items()))
    if News.CHANGED in news:
        return None
    rests_on_gradients = not state.kkt.precisions.any() or state.evaluator.accuracy.is_strict("optimality_tolerance")
    return Halt.NO_PROGRESS if is_solution and News.BLURRED in news and rests_on_gradients else halt


def after_null_step(state: State) -> None:
    """The models see no step, and yet no solution."""
    if not (_measure(state) or _differentiate(state, state.surrogate.models)):
        state.narrow()


def after_step(state: State, step: Step, predicted: float, outcome: Outcome) -> None:
    """Rejections in a row call for a closer look at the iterate, and each model may mend what the step has shown."""
    _check_estimates(state, is_measured=not state.unmeasured())
    if state.rejections >= TO_MEASURE:
        _measure(state)
    if state.rejections >= TO_DIFFERENTIATE:
        _differentiate(state, state.surrogate.models)
    if state.rejections == TO_FORGET:
        state.forget_curvature()
    reviews = _reviews(state, step, predicted, outcome)
    news = _heed(state, (model.improve(state.x, state.scales, review) for model, review in reviews.items()))
    state.take_news(news, step)
    _check_fitness(state)


def _reviews(state: State, step: Step, predicted: float, outcome: Outcome) -> dict[LocalModel, Review]:
    local, radius, penalty = state.local, state.region.radius, state.merit.penalty
    is_near = np.minimum(-local.rows.lower, local.rows.upper) < 2 * radius
    multipliers = np.maximum(np.abs(step.multipliers), LEAST_WEIGHT * penalty) if step.is_feasible else penalty
    weights = state.surrogate.by_model(np.append(is_near * multipliers, 1) * local.row_scales)
    is_poor = not step.is_exploratory and (outcome.ratio or 0) <= FAIR_RATIO
    in_noise = (state.rejections >= TO_MEASURE and radius < NOISY_RADIUS) or state.progress.is_in_noise
    # The bundle method is dense, and needs exact values.
    may_seek_kinks = local.model.is_dense and not state.kkt.precisions.any()
    slope = predicted / step.length if is_poor else None
    return {model: Review(own, radius, slope, in_noise, may_seek_kinks) for model, own in weights.items()}


def _claims(state: State, halt: Halt, step: Step) -> dict[LocalModel, Claim]:
    kkt, local, problem, surrogate = state.kkt, state.local, state.problem, state.surrogate
    multipliers, least_gain = _multipliers(state, step)
    gradient = local.model.jacobian.T @ multipliers
    error = np.abs(multipliers * local.row_scales) @ surrogate.jacobian_errors()
    is_held = np.where(gradient > 0, state.x <= problem.lower, state.x >= problem.upper) & (abs(gradient) > 10 * error)
    tried, weighted = surrogate.extents(state.x) / state.scales, local.model.rescaled(np.abs(multipliers))
    effects = (abs(weighted.jacobian).sum(axis=0) + weighted.column_curvatures() * tried) * tried
    is_unmoved = (np.abs(state.x - state.path[0]) <= 1e-9 * state.scales) & (state.evaluator.warm.scales is None)
    is_unmoved &= (state.x > problem.lower) & (state.x < problem.upper)
    by_input = is_held, effects < CLEAR_GAIN * (least_gain or 0), is_unmoved
    weights = surrogate.by_model(np.abs(multipliers) * local.row_scales)
    noise_weights = surrogate.by_model(np.append((kkt.beyond != 0) | (step.multipliers != 0), 1) * local.row_scales)
    measured, along, across = kkt.gradient_tolerances

    @cache
    def tangent() -> Callable[[Array], Array]:
        is_free = problem.lower < problem.upper
        if not kkt.is_feasible:
            return lambda move: move * is_free * ~is_held
        return kkt.tangent(is_free & (kkt.stationarity.bound_multipliers == 0))

    def along_limits(columns: Array) -> Array:
        return np.array([tangent()(np.arange(problem.size) == column)[columns] for column in columns])

    return {
        model: Claim(
            halt is Halt.CONVERGED,
            halt is Halt.NO_PROGRESS,
            weights[model],
            noise_weights[model],
            least_gain,
            measured,
            along,
            partial(along_limits, model.block.columns),
            across,
            *(each[model.block.columns] for each in by_input),
        )
        for model in surrogate.models
    }


def _multipliers(state: State, step: Step) -> tuple[Array, float | None]:
    """Of the scaled rows and objective in what is claimed to be least, and its least measurable gain if rough."""
    kkt, row_scales = state.kkt, state.local.row_scales
    if kkt.is_feasible and not state.problem.has_objective:
        return 0 * row_scales, None
    is_rough = resolution.is_limited_by_precision(kkt, step)
    if not kkt.is_feasible:
        shares = kkt.weighted_excess / np.linalg.norm(kkt.weighted_excess)
        return np.append(shares, 0), resolution.least_restoration(kkt) if is_rough else None
    if is_rough:
        return np.append(-step.multipliers, 1), resolution.least_gain(kkt, step)
    return np.append(-kkt.stationarity.row_multipliers, 1) * row_scales[-1] / row_scales, None


def _outdated(state: State) -> list[LocalModel]:
    """Of those that the KKT test rests on. Large couplings often need one last tiny step to agree, and only a stiff
    model's Jacobian changes measurably over it.
    """
    if not state.problem.has_objective:
        return []
    negligible = LEAST_ERROR * state.problem.job.options.optimality_tolerance * state.kkt.gain_scale

    def is_outdated(model: LocalModel, weights: Array) -> bool:
        way = model.jacobian_age(state.x, state.scales)
        turn = way * weights @ model.magnitudes(state.scales[model.block.columns])
        return bool(weights.any() and (way > SHORTEST_CURVED_STEP or turn > negligible))

    weights = state.surrogate.by_model(np.append(np.abs(state.kkt.stationarity.row_multipliers), 1))
    return [model for model, own in weights.items() if is_outdated(model, own)]


def _measure(state: State) -> bool:
    """Real values at the iterate from every discipline. False if there were already."""
    if not state.unmeasured():
        return False

    def has_worked() -> bool:
        return state.updates.take_values(state.unmeasured(), state.x, state.scales, state.problem.has_objective)

    # A rough code fails now and then, and mostly works a hair away.
    _after_calls(state, has_worked() or (state.kkt.precisions.any() and state.retreat() and has_worked()))
    return True


def _differentiate(state: State, models: list[LocalModel]) -> bool:
    """Likewise, real Jacobians."""
    if due := [model for model in models if model.jacobian_age(state.x, state.scales)]:
        _after_calls(state, state.updates.take_jacobians(due, state.x, state.scales, insist=True))
    return bool(due)


def _after_calls(state: State, succeeded: bool | np.bool_) -> None:
    if not (succeeded and state.updates.formulas_hold(state.x)):
        raise Abandoned(Halt.FAILED_HERE)
    state.localize()
    _check_estimates(state, is_measured=True)


def _heed(state: State, probings: Iterable[Probing[News]]) -> News:
    news = state.updates.news(probings)
    for ending, halt in ENDINGS.items():
        if ending in news:
            raise Abandoned(halt)
    if News.CHANGED in news:
        state.localize()
    return news


def _check_estimates(state: State, is_measured: bool) -> None:
    if state.gain_since_checkpoint < -ASTRAY:
        raise Abandoned(Halt.ASTRAY)
    if is_measured:
        state.keep_checkpoint()


def _check_fitness(state: State) -> None:
    if state.updates.has_unfit:
        raise Abandoned(Halt.UNSOUND_MODEL)
