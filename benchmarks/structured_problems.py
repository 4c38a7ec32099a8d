"""Sums of tame and wild elements, drawn from a seed.

Tame elements are convex quadratics whose minimizer lies far from the start. Wild ones bend sharply within a short
distance. Each wild element shares one unknown with a tame one, so that the problem does not fall apart.
"""

from dataclasses import dataclass

import numpy as np

from levelwise import Discipline


@dataclass(frozen=True)
class Term:
    """A function of a few scalar variables, which returns its value, gradient and Hessian."""

    inputs: list[str]
    function: object

    def discipline(self, name, order):
        """With derivatives up to `order`."""

        def at(v):
            return self.function(np.concatenate([v[each] for each in self.inputs]))

        def jacobian(v):
            return {name: dict(zip(self.inputs, at(v)[1], strict=True))}

        def hessian(v, weights):
            rows = zip(self.inputs, weights[name][0] * at(v)[2], strict=True)
            return {first: dict(zip(self.inputs, row, strict=True)) for first, row in rows}

        offered = [jacobian, hessian][:order]
        return Discipline(name, dict.fromkeys(self.inputs, 1), {name: 1}, lambda v: {name: at(v)[0]}, *offered)


def bowl(random, size):
    factor, centre = random.normal(size=(size, size)), random.uniform(-100, 100, size)
    matrix = (factor @ factor.T / size + np.eye(size)) / 100
    return lambda x: ((x - centre) @ matrix @ (x - centre) / 2, matrix @ (x - centre), matrix)


def valley(random):
    """Rosenbrock's function."""
    steep = 10 ** random.uniform(1.5, 2.5)

    def function(x):
        gap = x[1] - x[0] ** 2
        gradient = np.array([2 * (x[0] - 1) - 4 * steep * gap * x[0], 2 * steep * gap])
        hessian = np.array([[2 + steep * (8 * x[0] ** 2 - 4 * gap), -4 * steep * x[0]], [-4 * steep * x[0], 2 * steep]])
        return (x[0] - 1) ** 2 + steep * gap**2, gradient, hessian

    return function


def crease(random):
    """Two rounded absolute values: all their curvature lies within 0.001 to 0.01 of a line."""
    axes, offsets = random.normal(size=(2, 2)) + 2 * np.eye(2), random.normal(size=2)
    width = 10 ** random.uniform(-3, -2)

    def function(x):
        across = axes @ x - offsets
        length = np.hypot(across, width)
        return 3 * length.sum(), 3 * (across / length) @ axes, 3 * (axes.T * width**2 / length**3) @ axes

    return function


def wall(random):
    """Two hyperbolic cosines, which grow e-fold in a tenth of a unit or so."""
    axes, offsets = 3 * (random.normal(size=(2, 2)) + 2 * np.eye(2)), random.normal(size=2)

    def function(x):
        across = axes @ x - offsets
        with np.errstate(over="ignore", invalid="ignore"):
            return np.cosh(across).sum(), np.sinh(across) @ axes, (axes.T * np.cosh(across)) @ axes

    return function


WILD = {"valleys": valley, "creases": crease, "walls": wall}


class Mixture:
    """A chain of tame elements of four unknowns each, and some wild elements of two."""

    def __init__(self, kind, seed, tame=5, wild=3, budget=False):
        random = np.random.default_rng(seed)
        self.terms = {
            f"tame{k}": Term([f"x{i}" for i in range(3 * k, 3 * k + 4)], bowl(random, 4)) for k in range(tame)
        } | {f"wild{k}": Term([f"x{3 * k + 1}", f"y{k}"], WILD[kind](random)) for k in range(wild)}
        self.names = list(dict.fromkeys(name for term in self.terms.values() for name in term.inputs))
        self.start, self.budget = random.uniform(-1, 1, len(self.names)), budget

    def job(self, **options):
        """With `budget`, the unknowns lie within ±60 and keep the sum that they start with."""
        bounds = {"lower": -60, "upper": 60} if self.budget else {}
        total = {"terms": dict.fromkeys(self.names, 1), "equals": self.start.sum()}
        return {
            "variables": {name: {"start": start, **bounds} for name, start in zip(self.names, self.start, strict=True)},
            "disciplines": list(self.terms),
            "objective": {"minimize": dict.fromkeys(self.terms, 1)},
            "linear": [total] if self.budget else [],
            "method": "structured",
            "options": options,
        }

    def disciplines(self, order=2):
        return [term.discipline(name, order) for name, term in self.terms.items()]

    def value_and_gradient(self, x):
        value, gradient = 0.0, np.zeros(len(x))
        for term in self.terms.values():
            places = [self.names.index(name) for name in term.inputs]
            own, slope, _ = term.function(x[places])
            value += own
            gradient[places] += slope
        return value, gradient
