"""Optimizes from many starts, and ends early those that head for an optimum already found."""

from collections import Counter, deque
from collections.abc import Iterator
from itertools import islice

from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.study import Multistart
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Pending, Summary, counted
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.optima import Optima
from levelwise.studies.ranking import Ranking
from levelwise.studies.sampling import sampled_entries, space_filling


def starts_of(problem: Problem, catalogue: Catalogue, entries: Array, number: int, seed: int) -> Iterator[Array]:
    """The job's own, and then a space-filling sample."""
    yield problem.start
    for point in space_filling(problem, catalogue, entries, number - 1, seed):
        start = problem.start.copy()
        start[entries] = point
        yield start


class MultistartPlan:
    def __init__(self, problem: Problem, study: Multistart, catalogue: Catalogue) -> None:
        self.problem, self._study, self._catalogue = problem, study, catalogue
        self.optimized = problem
        self._entries = sampled_entries(problem, "multistart")

    def run(self, designs: Designs) -> Verdict:
        """Each start knows the findings of all that were asked at least `concurrency` starts before it."""
        study, optima, findings = self._study, Optima(self.problem, self._catalogue), list[Finding]()
        starts = enumerate(starts_of(self.problem, self._catalogue, self._entries, study.count, study.seed))
        under_way = deque[Pending]()
        while len(findings) < study.count:
            for number, x in islice(starts, designs.concurrency - len(under_way)):
                under_way.append(designs.ask(number, optima.descent(x)))
            findings.append(finding := under_way.popleft()())
            finding.warm = None
            optima.add(finding)
        if not optima.found:
            best = (Ranking(self.problem).best(findings) or findings[0]).result
            words = f"None of {counted(study.count, 'start')} converged. The best of them: {best.message}"
            return Verdict(best.outcome, words)
        outcomes = Counter(finding.result.outcome for finding in findings)
        early, lost = outcomes["cancelled"], len(findings) - outcomes["cancelled"] - outcomes["converged"]
        found = counted(len(optima.found), "optimum", "distinct optima")
        message = f"Found {found} from {counted(study.count, 'start')}"
        message += f"; {early:,} ended early, heading for one of them" * bool(early)
        return Verdict("converged", message + f"; {lost:,} did not converge" * bool(lost) + ".")

    def summary(self, findings: list[Finding]) -> Summary:
        optima = Optima(self.problem, self._catalogue)
        for finding in findings:
            optima.add(finding)
        rows = optima.best_first()
        return Summary(rows, Ranking(self.problem).best(rows or findings))
