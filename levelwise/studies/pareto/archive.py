"""The designs of a trade-off so far, and the front that they make."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levelwise.evaluation.accuracy import Accuracy
from levelwise.model.result import Result
from levelwise.model.study import Pareto
from levelwise.numerics.arrays import Array
from levelwise.resumption import point_of
from levelwise.studies.designs import Designs, Finding, Lane, Work
from levelwise.studies.pareto.front import distinct, non_dominated
from levelwise.studies.pareto.subproblems import Subproblems

# What convergence may leave of an objective: this share of its value, or that of the front's range.
ERROR, ERROR_NEAR_ZERO = 1e-3, 1e-6
# An end was optimized for its objective alone, which leaves this share of that.
AT_AN_END = 1e-4


class Archive:
    def __init__(self, posed: Subproblems, study: Pareto, is_exact: bool) -> None:
        """`is_exact` if every variable is discrete, so that no design has an error of convergence."""
        self.is_exact = is_exact
        self.posed, self.objectives = posed, len(study.objectives)
        self.findings: list[Finding] = []
        self.set_aside: set[int] = set()
        """The numbers of designs that only served to find others. A front with gaps need not dominate them."""
        self.ends: dict[int, int] = {}
        """By objective, the number of the design that is best in it."""
        self._rivals: dict[int, list[Finding]] = {}
        """By design, the combinations that its discrete search has passed over."""
        self.lowest, self.ranges = np.zeros(self.objectives), np.ones(self.objectives)
        self.closest = min(0.2 / study.count ** (1 / (self.objectives - 1)), 0.03)
        """Points that are nearer than this count as one: a small share of the spacing that is asked for."""

    def run(self, designs: Designs, works: Sequence[Work]) -> list[Finding]:
        """Side by side. The findings are restated in the job's terms."""
        first = len(self.findings)
        asked = [designs.ask(number, partial(self._restated, number, work)) for number, work in enumerate(works, first)]
        self.findings += [pending() for pending in asked]
        return self.findings[first:]

    def adopt_rivals(self, designs: Designs) -> None:
        """A combination that no ray has chosen may be on the front too. It becomes a design, at no cost."""
        rivals = [rival for number in sorted(self._rivals) for rival in self._rivals[number]]
        front = set(self.front([*self.findings, *rivals]))
        self.run(designs, [partial(lambda rival, lane: rival, rival) for rival in rivals if rival in front])

    def front(self, findings: list[Finding] | None = None) -> list[Finding]:
        best = self._non_dominated(self._candidates(self.findings if findings is None else findings))
        return best if self.is_exact else [best[k] for k in distinct(self.points(best), self.closest)]

    def errors(self, findings: list[Finding]) -> Array:
        """Of their points."""
        return np.maximum(ERROR * np.abs(self._values(findings)) / self.ranges, ERROR_NEAR_ZERO)

    def points(self, findings: list[Finding]) -> Array:
        """Their minimized objectives, on the front's scale."""
        return (self._values(findings) - self.lowest) / self.ranges

    def rescale(self, are_apart: bool) -> None:
        """By the front's extent in each objective. Designs that are not apart differ only by errors of convergence."""
        if not (found := self._candidates(self.findings)):
            return
        seen = self._values([finding for finding in self.findings if finding.feasible])
        sizes, spreads = np.abs(seen).max(axis=0), np.ptp(seen, axis=0)
        varies = are_apart & (spreads > 1e-9 * sizes + 1e-14)
        for _ in range(2):
            values = self._values(found)
            self.lowest, extents = values.min(axis=0), np.ptp(values, axis=0)
            # The front so far may lie on an edge along which one objective does not change.
            self.ranges = np.where(varies, np.where(extents > 1e-6 * spreads, extents, spreads), np.maximum(sizes, 1))
            found = self._non_dominated(found)

    def _restated(self, number: int, work: Work, lane: Lane) -> Finding:
        finding = work(lane)
        # Where other variables could adapt, a mere probe is seldom on the true front.
        if others := [*finding.rivals, *(finding.probes if self.is_exact else ())]:
            feasible = list(filter(None, map(self._if_feasible, others)))
            self._rivals[number] = [feasible[k] for k in non_dominated(self._values(feasible))]
        return self.posed.restated(finding)

    def _if_feasible(self, result: Result) -> Finding | None:
        """By the job's own limits, and not those of the subproblem in which it was met."""
        problem = self.posed.problem
        if (point := point_of(problem, result)) is None or Accuracy(problem).violated(point).any():
            return None
        words = {"outcome": "converged", "message": "Met in the search for another design."}
        result = result.model_copy(update=words | {"violation": point.violation, "iterations": 0})
        finding = self.posed.restated(Finding(result, point.x, True, number=-1))
        return finding if finding.feasible else None

    def _candidates(self, findings: list[Finding]) -> list[Finding]:
        return [one for one in findings if one.feasible and (self.is_exact or one.number not in self.set_aside)]

    def _non_dominated(self, findings: list[Finding]) -> list[Finding]:
        errors, numbers = self.errors(findings), np.array([finding.number for finding in findings])
        for k, number in self.ends.items():
            errors[numbers == number, k] *= AT_AN_END
        least_trade = 0.0 if self.is_exact else self.closest / 20
        return [findings[k] for k in non_dominated(self.points(findings), least_trade, errors)]

    def _values(self, findings: list[Finding]) -> Array:
        return self.posed.signs * np.reshape([finding.objectives for finding in findings], (-1, self.objectives))
