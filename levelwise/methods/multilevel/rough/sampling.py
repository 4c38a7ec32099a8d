"""Samples taken only to learn: whether a discipline is rough, its first model, and its least known direction."""

import numpy as np

from levelwise.evaluation.accuracy import OutputAccuracy
from levelwise.evaluation.derivatives.differences import FORWARD_STEP, inward_steps
from levelwise.evaluation.derivatives.fitted_differences import CHECK_STEPS, Differencer
from levelwise.evaluation.derivatives.noise import LENGTHS
from levelwise.evaluation.derivatives.probing import Probing, Site, irregular
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.models.secant_model import Sample
from levelwise.methods.multilevel.rough.parameters import (
    ARITHMETIC_NOISE,
    DOUBTFUL_SLOPE,
    FIRST_SPREAD,
    NOISE_PLACES,
    POISED,
    RETRIES,
    ROUGH_NOISE,
    WORTH_LEARNING,
)
from levelwise.methods.multilevel.rough.sampled_model import SampledModel
from levelwise.numerics.arrays import Array, largest, row_maxima


def shows_rounding(site: Site, precision: OutputAccuracy) -> Probing[bool]:
    """Whether some output keeps to few digits as the inputs move. Differences would make the same first probes."""
    if precision.rounding(site.base.outputs)[site.outputs].any():
        return True
    ranges = np.subtract(*site.bounds[::-1]) / site.scales
    for share in (CHECK_STEPS * FORWARD_STEP, LENGTHS[-1], np.where(np.isfinite(ranges), ranges / 2, 1.0)):
        if not precision.may_be_rounded[site.outputs].any() or not site.slanted(share).any():
            return False
        [change], _ = yield from site.probed(site.slanted(share)[None])
        short = precision.may_be_rounded[site.outputs]
        if (np.abs(change[short]) > 0).any():
            precision.trust_digits()
            return True
        # An output that stays at zero is taken to be constant; its digits will tell if it ever moves.
        if np.max(share) >= LENGTHS[-1] and not site.values[short].any():
            return False
    return False


def shows_noise(site: Site, precision: OutputAccuracy) -> Probing[bool]:
    """By the probes that differences would begin with."""
    differencer = Differencer(len(site.outputs))
    if (found := (yield from differencer.checked(site))) is None:
        return False
    is_noisy = spoils_differences(differencer.noise, row_maxima(found.jacobian * site.scales), site.values)
    precision.note_noise(site.outputs, np.maximum(precision.noise[site.outputs], is_noisy * differencer.noise))
    return bool(is_noisy.any())


def spoils_differences(noise: Array, magnitudes: Array, values: Array) -> Array:
    """Where an output is level, the rounding of its arithmetic must not pass for noise."""
    return noise > np.maximum(ROUGH_NOISE * magnitudes, ARITHMETIC_NOISE * np.maximum(np.abs(values), 0.01))


def span(model: SampledModel, problem: Problem, x: Array, scales: Array, radii: Array, inputs: Array) -> Probing[bool]:
    """One move in each of these inputs that the samples within a few radii of x do not span. True if any was made."""
    columns, chosen = model.block.columns[model.free], inputs[model.free]
    steps = ((model.points - x[model.block.columns]) / scales[model.block.columns] / radii)[:, model.free]
    known = steps / np.maximum(1, np.linalg.norm(steps, axis=1, keepdims=True) / 3) ** 3
    known, wanting = np.vstack([known, np.diag(~chosen)]), []
    for _ in columns:
        _, spread, axes = np.linalg.svd(known, full_matrices=False)
        if spread[-1] > POISED:
            break
        wanting.append(int(np.linalg.norm(axes[spread <= POISED], axis=0).round(9).argmax()))
        known = np.vstack([known, np.eye(len(columns))[wanting[-1]]])
    lengths = radii[model.free] * (0.6 + 0.5 * irregular(len(columns))) * scales[columns]
    moves = np.diag(inward_steps(x[columns], lengths, problem.lower[columns], problem.upper[columns]))
    return (yield from _sampled(model, problem, x, scales, moves[wanting]))


def check_noise(model: SampledModel, problem: Problem, x: Array, scales: Array, stakes: Array) -> Probing[bool]:
    """A few samples on a line too short for curvature, since a fit may take for noise what is only sharp."""
    columns, check, noise = model.block.columns, model.noise_check, model.noise
    if not (stakes := stakes * model.is_noisy).any():
        return False
    if model.is_noise_as_first_seen[stakes > 0].all():
        return False
    if (
        check
        and model.distance(x, check, scales) < FIRST_SPREAD
        and largest(np.log10(noise / check.values)[stakes > 0]) < 1
    ):
        return False
    worst = int((stakes * noise).argmax())
    radii = np.minimum(np.sqrt(noise[worst] / (model.curvatures[worst] + 1e-300)), 0.1 * FIRST_SPREAD)
    model.noise_check = Sample(x[columns], noise)
    line = inward_steps(
        x[columns],
        radii * scales[columns] * irregular(len(columns)),
        problem.lower[columns],
        problem.upper[columns],
    )
    rise = min(5 * noise[worst], 30 * model.rounding[worst] or np.inf)
    line *= min(1.0, rise / (abs(model.anchor.jacobian[worst] @ line) + 1e-300))
    before = len(model.points)
    yield from _sampled(model, problem, x, scales, np.outer(NOISE_PLACES, line[model.free]))
    if (count := len(model.points) - before) > 3:
        model.measure_noise(count, line / scales[columns] ** 2)
    return count > 0


def stir(model: SampledModel, problem: Problem, x: Array, scales: Array, inputs: Array) -> Probing[bool]:
    """An input that has had no measurable effect is moved ten times as far as before, up to about its range."""
    columns, extents = model.block.columns, model.extents(x)
    lower, upper = problem.lower[columns], problem.upper[columns]
    farthest = np.where(np.isfinite(upper - lower), (upper - lower) / 2, scales[columns])
    chosen = (inputs & (extents < farthest / 3))[model.free]
    moves = inward_steps(x[columns], np.minimum(10 * extents, farthest), lower, upper)
    return (yield from _sampled(model, problem, x, scales, np.diag(moves[model.free])[chosen]))


def improve_geometry(
    model: SampledModel, problem: Problem, x: Array, scales: Array, stakes: Array, radius: float, slope: float
) -> Probing[bool]:
    """One sample where the gradient is least known, if that may be why a step that counted on `slope` was poor.

    The model is centred at x. `stakes` weighs its outputs as the merit function does.
    """
    columns = model.block.columns[model.free]
    fits = [(stake, found) for stake, found in zip(stakes, model.fits, strict=True) if stake]
    if not fits or not columns.size:
        return False
    variances, axes = np.linalg.eigh(sum(stake**2 * found.gradient_covariance for stake, found in fits))
    if variances[-1] < (DOUBTFUL_SLOPE * slope) ** 2:
        return False
    lower, upper = ((side[columns] - x[columns]) / scales[columns] for side in (problem.lower, problem.upper))
    ends = [np.clip(side * radius * axes[:, -1], lower, upper) for side in (1, -1)]
    learnt = [sum((stake * found.learnt_from(end) @ axes[:, -1]) ** 2 for stake, found in fits) for end in ends]
    if max(learnt) < WORTH_LEARNING * variances[-1]:
        return False
    return (yield from _sampled(model, problem, x, scales, (ends[int(np.argmax(learnt))] * scales[columns])[None]))


def _sampled(model: SampledModel, problem: Problem, x: Array, scales: Array, moves: Array) -> Probing[bool]:
    """Moves are in the model's free inputs. One that fails every time teaches nothing, and so leaves the doubt."""
    columns, pending, known = model.block.columns[model.free], list(moves), len(model.points)
    for factor in (1.0, *RETRIES):
        points = np.tile(x, (len(pending), 1))
        points[:, columns] += factor * np.reshape(pending, (len(pending), len(columns)))
        points = np.clip(points, problem.lower, problem.upper)
        inside = [k for k, move in enumerate(pending) if largest(points[k] - x) >= 0.3 * largest(factor * move)]
        measured = dict(zip(inside, (yield [(model.block, points[k]) for k in inside]), strict=True))
        for found in filter(None, measured.values()):
            model.add(model.sample(found), scales)
        pending = [move for k, move in enumerate(pending) if not measured.get(k)]
    return len(model.points) > known
