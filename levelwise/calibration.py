"""A fit's residuals, and how well the measurements determine the variables.

The covariance is the usual one of least squares, (JᵀJ)⁻¹, on the moves that keep the couplings and the active limits.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from levelwise.errors import MOST_NAMES_LISTED
from levelwise.evaluation.measurement import Point
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.objective import residuals
from levelwise.formulation.problem import entry_label
from levelwise.formulation.vectors import end_to_end, joined
from levelwise.methods.steps import Linearized
from levelwise.model.result import Fit
from levelwise.numerics.arrays import Array, dense, largest, row_maxima, scaled

# The arithmetic is dense, and the correlations fill a square.
MOST_UNKNOWNS = 1000
# A direction is determined if it moves the residuals this many times as much as the Jacobian's error could.
CLEAR = 2.0
# Standard errors that may be off by more than this share come with a warning.
ROUGH = 0.1
# The relative error of an exact Jacobian, after the arithmetic here.
EXACT = 1e-13
# An entry is not determined if more than this share of it lies in directions that are not.
LEAST_SHARE = 1e-3


def describe(point: Point, linearized: Linearized | None) -> tuple[Fit, list[str]]:
    """With warnings. Standard errors need `linearized`, which only a solution has."""
    fitted, arithmetic = point.problem.fit, point.problem.arithmetic
    models = Program([own.model for own in fitted.values()])({**point.derived.known, **arithmetic.parameters})
    fit = Fit(
        measured={name: _listed(own.measured) for name, own in fitted.items()},
        std={name: _listed(own.std) for name, own in fitted.items() if own.std is not None},
        units={name: own.units for name, own in fitted.items()},
        residuals={
            name: _listed(model - own.measured) for (name, own), model in zip(fitted.items(), models, strict=True)
        },
    )
    if linearized is None:
        return fit, []
    if linearized.point.problem.size > MOST_UNKNOWNS:
        return fit, [f"Standard errors are left out, as the fit has more than {MOST_UNKNOWNS} unknowns."]
    return fit, _add_errors(fit, point, linearized)


@dataclass(frozen=True)
class _Spread:
    """Of the unknowns, for residuals of unit variance."""

    covariance: Array
    is_undetermined: Array
    rank: int
    error: float = 0.0
    """Relative, of the standard errors, from that of the Jacobian."""

    @staticmethod
    def of(linearized: Linearized) -> "_Spread":
        point, scales = linearized.point, linearized.scales
        problem, arithmetic = point.problem, point.problem.arithmetic
        width = point.read_jacobian.shape[0]
        given = {**point.derived.known, **arithmetic.parameters}
        outer = Program([residuals(dict(problem.fit))]).jacobian(given, arithmetic.places, width)
        jacobian = dense(scaled(outer @ point.read_jacobian, columns=scales))
        is_output = joined([np.full(len(given[name]), k >= 0) for name, (k, _) in problem.formula_reads.items()])
        of_outputs = scaled(outer, columns=is_output)
        errors = [dense(scaled(of_outputs @ each.read_jacobian, columns=scales)) for each in linearized.errors]

        known = linearized.stationarity
        is_free = (problem.lower < problem.upper) & (known.bound_multipliers == 0)
        is_held = (problem.row_lower == problem.row_upper) | (known.row_multipliers != 0)
        normals = dense(scaled(point.jacobian[np.flatnonzero(is_held)], columns=scales))[:, is_free]
        moves = null_space(normals / np.maximum(row_maxima(normals), 1e-300)[:, None], 1e-10) if normals.size else None
        basis = np.eye(problem.size)[:, is_free]
        basis = basis if moves is None else basis @ moves
        if not basis.size:
            return _Spread(np.zeros((problem.size,) * 2), np.zeros(problem.size, bool), 0)

        reduced = np.vstack([jacobian @ basis, np.zeros((basis.shape[1],) * 2)])
        _, strengths, axes = np.linalg.svd(reduced, full_matrices=False)
        directions = basis @ axes.T
        blur = np.sqrt(np.mean([((error @ directions) ** 2).sum(axis=0) for error in errors], axis=0))
        blur = np.maximum(blur, EXACT * strengths[0])
        is_seen = strengths > CLEAR * blur
        # The error of the Jacobian also tilts the directions.
        tilt = max(LEAST_SHARE, min(blur.max() / strengths[is_seen].min(initial=np.inf), 0.1))
        root = scales[:, None] * directions[:, is_seen] / strengths[is_seen]
        is_undetermined = np.linalg.norm(directions[:, ~is_seen], axis=1) > tilt
        return _Spread(root @ root.T, is_undetermined, int(is_seen.sum()), largest(blur[is_seen] / strengths[is_seen]))


def _add_errors(fit: Fit, point: Point, linearized: Linearized) -> list[str]:
    problem, spread, warnings = point.problem, _Spread.of(linearized), []
    sizes = {name: at.stop - at.start for name, at in problem.unknowns.items() if name not in problem.couplings}
    places = end_to_end(sizes)
    entries = joined([np.r_[linearized.point.problem.unknowns[name]] for name in sizes], int)
    covariance, is_null = spread.covariance[np.ix_(entries, entries)], spread.is_undetermined[entries]
    if is_null.any():
        warnings.append(f"The measurements cannot determine {_named(places, is_null)}: other values fit as well.")
    if spread.error > ROUGH:
        warnings.append(f"The outputs' few digits leave the standard errors uncertain by up to {spread.error:.0%}.")
    own = linearized.point.problem
    is_pressed = ((linearized.stationarity.bound_multipliers != 0) & (own.lower < own.upper))[entries]
    if is_pressed.any():
        warnings.append(f"A bound, and not the measurements, sets {_named(places, is_pressed)}.")

    freedom = sum(len(each.entries) for each in problem.fit.values()) - spread.rank
    fit.scatter = float(np.sqrt(point.objective / freedom)) if freedom > 0 else None
    deviations, unit = np.where(is_null | is_pressed, np.nan, np.sqrt(covariance.diagonal())), 1.0
    if len(fit.std) < len(problem.fit):
        unit = np.nan if fit.scatter is None else fit.scatter
        if fit.scatter is None:
            warnings.append("There are too few measurements to estimate their scatter; give `std` for standard errors.")
        elif fit.std:
            warnings.append("Only some measurements have a `std`, so the others count as having one of 1.")
    fit.std_errors = {name: _listed(unit * deviations[place]) for name, place in places.items()}
    with np.errstate(all="ignore"):
        fit.correlations = [_listed(row) for row in np.clip(covariance / np.outer(deviations, deviations), -1, 1)]
    return warnings


def _named(places: dict[str, slice], chosen: Array) -> str:
    labels = [f"'{entry_label(places, int(k))}'" for k in np.flatnonzero(chosen)]
    return ", ".join(labels[:MOST_NAMES_LISTED]) + f" and {len(labels) - MOST_NAMES_LISTED} more" * (
        len(labels) > MOST_NAMES_LISTED
    )


def _listed(values: Array) -> list[float | None]:
    return [value + 0.0 if np.isfinite(value) else None for value in values.tolist()]
