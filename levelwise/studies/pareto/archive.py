"""The designs of a trade-off so far, and the front that they make."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from levelwise.model.study import Pareto
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Lane, Work
from levelwise.studies.pareto.front import distinct, non_dominated
from levelwise.studies.pareto.subproblems import Subproblems


class Archive:
    def __init__(self, posed: Subproblems, study: Pareto) -> None:
        self.posed, self.objectives = posed, len(study.objectives)
        self.findings: list[Finding] = []
        self.set_aside: set[int] = set()
        """The numbers of designs that only served to find others. A front with gaps need not dominate them."""
        self.lowest, self.ranges = np.zeros(self.objectives), np.ones(self.objectives)
        self.closest = min(0.2 / study.count ** (1 / (self.objectives - 1)), 0.03)
        """Points that are nearer than this count as one: a small share of the spacing that is asked for."""

    def run(self, designs: Designs, works: Sequence[Work]) -> list[Finding]:
        """Side by side. The findings are restated in the job's terms."""
        first = len(self.findings)
        asked = [designs.ask(number, partial(self._restated, work)) for number, work in enumerate(works, first)]
        self.findings += [pending() for pending in asked]
        return self.findings[first:]

    def _restated(self, work: Work, lane: Lane) -> Finding:
        return self.posed.restated(work(lane))

    def front(self, findings: list[Finding] | None = None) -> list[Finding]:
        best = self._non_dominated(self._candidates(self.findings if findings is None else findings))
        return [best[k] for k in distinct(self.points(best), self.closest)]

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

    def _candidates(self, findings: list[Finding]) -> list[Finding]:
        return [finding for finding in findings if finding.feasible and finding.number not in self.set_aside]

    def _non_dominated(self, findings: list[Finding]) -> list[Finding]:
        return [findings[k] for k in non_dominated(self.points(findings), self.closest / 20)]

    def _values(self, findings: list[Finding]) -> Array:
        return self.posed.signs * np.reshape([finding.objectives for finding in findings], (-1, self.objectives))
