"""A job with discrete variables and no study."""

import itertools

from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.result import Design
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Pending, Summary, Work
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import Search
from levelwise.studies.ranking import Ranking


class DiscretePlan:
    """Each combination that it tries is a design."""

    def __init__(self, problem: Problem, study: None, catalogue: Catalogue) -> None:
        self.problem, self.optimized, self._catalogue = problem, problem, catalogue

    def run(self, designs: Designs) -> Verdict:
        # A combination keeps its number, so that it is not paid for again even if the search takes another path.
        known = {self._values(row): number for number, row in designs.earlier.items() if row.variables}
        unused = (number for number in itertools.count() if number not in designs.earlier)

        def ask(values: Array, work: Work) -> Pending:
            return designs.ask(known[key] if (key := tuple(values)) in known else next(unused), work)

        best = Search(self.problem, self._catalogue, designs.lane, ask).best().result
        return Verdict(best.outcome, best.message)

    def summary(self, findings: list[Finding]) -> Summary:
        return Summary(findings, Ranking(self.problem).best(findings))

    def _values(self, row: Design) -> tuple[float, ...]:
        x = self.problem.start.copy()
        for name, values in row.variables.items():
            x[self.problem.unknowns[name]] = values
        return tuple(x[self._catalogue.free(self.problem)])
