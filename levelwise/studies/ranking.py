"""Which of two designs is the better."""

from collections.abc import Iterable
from functools import reduce

from levelwise.evaluation.accuracy import Accuracy
from levelwise.formulation.problem import Problem
from levelwise.resumption import point_of
from levelwise.studies.designs import Finding


class Ranking:
    """Feasible designs by their objective, and then the others as `Accuracy` ranks points.

    Each design was judged feasible by its own run, which knew its outputs' errors.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._accuracy = problem, Accuracy(problem)

    def is_better(self, one: Finding, other: Finding) -> bool:
        if one.feasible and other.feasible:
            return self.value(one) < self.value(other)
        if one.feasible or other.feasible:
            return one.feasible
        mine, theirs = (None if each.x is None else point_of(self._problem, each.result) for each in (one, other))
        return mine is not None and (theirs is None or self._accuracy.is_better(mine, theirs))

    def best(self, findings: Iterable[Finding]) -> Finding | None:
        """The first of equals."""
        findings = list(findings)
        return reduce(lambda best, one: one if self.is_better(one, best) else best, findings) if findings else None

    def value(self, finding: Finding) -> float:
        """Its minimized objective."""
        return self._problem.sign * (finding.result.objective or 0.0)
