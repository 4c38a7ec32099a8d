"""The single-objective problems whose optima lie on the front."""

from dataclasses import replace
from typing import Any

import numpy as np

from levelwise.errors import JobError
from levelwise.evaluation.accuracy import Accuracy
from levelwise.formulation.problem import Problem
from levelwise.formulation.scenarios import Worst
from levelwise.model.job import Constraint, LinearRow, Variable
from levelwise.model.objective import Objective
from levelwise.model.options import Options
from levelwise.model.study import Pareto
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Finding, Lane
from levelwise.studies.problems import edited, unknowns_of

DISTANCE = "(distance)"
# A design's error along the front is of this order, and its distance from the front of the square.
OPTIMALITY_TOLERANCE = 1e-3


class Subproblems:
    """Every objective is minimized here: one that the user maximizes has its sign changed."""

    def __init__(self, problem: Problem, study: Pareto) -> None:
        self.problem = problem
        self.signs = np.array([-1.0 if objective.maximize else 1.0 for objective in study.objectives])
        self._weights = [_weights(problem, objective, k) for k, objective in enumerate(study.objectives)]
        self._own = _minimized(problem)
        self._options = problem.job.options
        if not Accuracy(problem).is_strict("optimality_tolerance"):
            # It is still a default, and so widens to what a rough code can show.
            values: dict[str, Any] = dict(self._options) | {"optimality_tolerance": OPTIMALITY_TOLERANCE}
            self._options = Options.model_construct(self._options.model_fields_set, **values)

    def weighted(self, shares: Array) -> Problem:
        """Minimizes a weighted sum."""
        terms: dict[str, Array] = {}
        for share, weights in zip(shares, self._weights, strict=True):
            terms |= {name: terms.get(name, 0) + share * weight for name, weight in weights.items() if share}
        objective = Objective.model_construct(minimize={name: weight.tolist() for name, weight in terms.items()})
        return self._with_starts(edited(self.problem, objective=objective))

    def ray(self, origin: Array, ranges: Array) -> Problem:
        """Minimizes t, with every objective at most `origin + t * ranges` (Pascoletti and Serafini, 1984).

        Unlike a weighted sum this reaches concave parts, and unlike an equality it does not stop at a dominated point.
        """
        job, rows, names = self.problem.job, [], dict[str, Variable]()
        formulas, constraints = dict(job.formulas), dict(job.constraints)
        for k, (weights, offset, unit) in enumerate(zip(self._weights, origin, ranges, strict=True)):
            terms = {name: (weight / unit).tolist() for name, weight in weights.items()} | {DISTANCE: -1.0}
            if weights.keys() & job.formulas.keys():
                formulas[f"(ray {k})"] = Worst.of(Objective.model_construct(minimize=terms))
                constraints[f"(ray {k})"] = Constraint(upper=float(offset / unit))
                continue
            rows.append(LinearRow.model_construct(terms=terms, upper=float(offset / unit)))
            # An output that is listed as a variable becomes an unknown, which a linear row can hold.
            names |= {name: Variable() for name in weights if name not in self.problem.unknowns}
        posed = edited(
            self.problem,
            variables=job.variables | names | {DISTANCE: Variable(start=0)},
            formulas=formulas,
            constraints=constraints,
            linear=[*job.linear, *rows],
            objective=Objective.model_construct(minimize={DISTANCE: 1.0}),
            options=self._options,
        )
        return self._with_starts(posed)

    def state(self, posed: Problem, finding: Finding) -> Array:
        """A design that was found, as the unknowns of a ray's problem."""
        return unknowns_of(posed, finding.result.outputs | finding.result.variables | {DISTANCE: [0.0]})

    def measured(self, lane: Lane, posed: Problem) -> tuple[Array, Array | None]:
        """The start of a ray's problem, with the true value of each output that only the ray has made an unknown.

        And the objectives there, unless a formula among them has no value.
        """
        x, added = posed.start.copy(), posed.couplings - self.problem.couplings
        queries = [(block, posed.start) for block in posed.blocks if added & block.outputs.keys() or len(block.read)]
        outputs: dict[str, Array] = {}
        for found in filter(None, lane.evaluator(posed).values(queries, derivatives_likely=True)):
            for name in added.intersection(found.block.outputs):
                x[posed.unknowns[name]] = found.outputs[found.block.outputs[name]]
            outputs |= {name: found.outputs[place] for name, place in found.block.outputs.items()}
        formulas = posed.arithmetic.results({name: x[place] for name, place in posed.unknowns.items()} | outputs)
        return x, self.values(posed.named(x) | {n: v.tolist() for n, v in formulas.items() if np.isfinite(v).all()})

    def values(self, named: dict[str, list[float]]) -> Array | None:
        if any(name not in named for weights in self._weights for name in weights):
            return None
        return np.array([_sum(weights, named) for weights in self._weights])

    def restated(self, finding: Finding) -> Finding:
        """In the job's own terms."""
        finding = replace(finding, result=(result := finding.result.model_copy()))
        result.variables = {name: x for name, x in result.variables.items() if name in self.problem.unknowns}
        result.outputs = {name: values for name, values in result.outputs.items() if not name.startswith("(ray ")}
        named = result.variables | result.outputs
        values, has_own = self.values(named), self._own and self._own.keys() <= named.keys()
        result.objective = self.problem.sign * _sum(self._own, named) + 0.0 if has_own else None
        finding.objectives = [] if values is None else (self.signs * values + 0.0).tolist()
        finding.x = None if finding.x is None else unknowns_of(self.problem, result.variables)
        finding.feasible &= values is not None
        return finding

    def in_one_objective(self, finding: Finding, k: int) -> Finding:
        """A restated finding, as one of the problem that minimizes objective k alone."""
        value = float(self.signs[k] * finding.objectives[k]) if finding.objectives else None
        return replace(finding, result=finding.result.model_copy(update={"objective": value}))

    def _with_starts(self, posed: Problem) -> Problem:
        """Keeps the starts and bounds that discrete variables were given."""
        vectors = {side: getattr(posed, side).copy() for side in ("start", "lower", "upper")}
        for name, place in self.problem.unknowns.items():
            for side, vector in vectors.items():
                vector[posed.unknowns[name]] = getattr(self.problem, side)[place]
        return replace(posed, **vectors, warnings=[])


def _weights(problem: Problem, objective: Objective, position: int) -> dict[str, Array]:
    if objective.fit:
        raise JobError(
            f"study.objectives.{position}: a trade-off takes no 'fit'; minimize a formula that sums the squares"
        )
    try:
        alone = edited(problem, objective=objective)
    except JobError as error:
        raise JobError(f"study.objectives.{position}{str(error).removeprefix('objective')}") from None
    if hidden := objective.terms.keys() & problem.job.parameters.keys():
        raise JobError(f"study.objectives.{position}: '{min(hidden)}' is under parameters, so it is fixed")
    return _minimized(alone)


def _minimized(problem: Problem) -> dict[str, Array]:
    """The weights of each name in the objective."""
    names = [*(name for block in problem.blocks for name in block.outputs), *problem.job.formulas]
    return {name: problem.weights[name] for name in names if name in problem.weights}


def _sum(weights: dict[str, Array], named: dict[str, list[float]]) -> float:
    return float(sum(weight @ named[name] for name, weight in weights.items()))
