"""Finds the ends of the front and fills it. At a sign of several local optima, it looks for the ends again."""

import itertools
from functools import partial

import numpy as np

from levelwise.errors import JobError
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.study import Pareto
from levelwise.studies.designs import Designs, Finding, Summary, counted
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import MOST_EXHAUSTED
from levelwise.studies.optimization import optimize_continuous
from levelwise.studies.pareto.archive import Archive
from levelwise.studies.pareto.ends import Ends
from levelwise.studies.pareto.front import thinned
from levelwise.studies.pareto.rays import Rays
from levelwise.studies.pareto.subproblems import Subproblems
from levelwise.studies.problems import design_entries, held
from levelwise.studies.ranking import Ranking

# The search for one design of a discrete front analyses more combinations than this.
COMBINATIONS_EACH = 10


class ParetoPlan:
    def __init__(self, problem: Problem, study: Pareto, catalogue: Catalogue) -> None:
        if study.count < (least := len(study.objectives)):
            raise JobError(f"study.count: it must be at least {least}, for the best design in each objective")
        if problem.job.sensitivities:
            raise JobError("sensitivities: they are those of one objective, and a pareto study has several")
        if not design_entries(problem).any():
            raise JobError("variables: a pareto study needs a variable that is free to move")
        self._study, self._catalogue = study, catalogue
        is_exact = len(catalogue.free(problem)) == int(design_entries(problem).sum())
        self._archive = archive = Archive(Subproblems(problem, study), study, is_exact)
        self.optimized = archive.posed.ray(archive.lowest, archive.ranges)

    def run(self, designs: Designs) -> Verdict:
        archive = self._archive
        most = max(MOST_EXHAUSTED, COMBINATIONS_EACH * self._study.count)
        if archive.is_exact and self._catalogue.combinations(archive.posed.problem) <= most:
            return self._try_all(designs)
        ends = Ends(archive, self._catalogue, self._study.seed, designs)
        rays = Rays(archive, self._catalogue, self._study, designs)
        ends.find()
        if unbounded := [each for each in archive.findings if each.result.outcome == "unbounded"]:
            return Verdict("unbounded", f"The front has no end. {unbounded[0].result.message}")
        if not (is_rugged := not ends.are_found or ends.are_in_doubt):
            for sites in rays.waves():
                rays.cast(sites)
                if is_rugged := rays.show_a_gap:
                    break
        if is_rugged:
            ends.look_again()
            for sites in rays.waves():
                rays.cast(sites)
        archive.adopt_rivals(designs)
        return self._verdict(ends.are_found)

    def summary(self, findings: list[Finding]) -> Summary:
        front = self._archive.front(findings)
        points = self._archive.points(front)
        kept = sorted(thinned(points, self._study.count), key=lambda k: points[k].tolist()) if front else []
        return Summary([front[k] for k in kept], None)

    def _try_all(self, designs: Designs) -> Verdict:
        archive, problem = self._archive, self._archive.posed.problem
        entries = self._catalogue.free(problem)
        values = [map(levels.value, range(levels.count)) for levels in (self._catalogue.levels[k] for k in entries)]
        posed = (held(problem, entries, np.array(combination)) for combination in itertools.product(*values))
        findings = archive.run(designs, [partial(optimize_continuous, problem=each) for each in posed])
        archive.rescale(are_apart=True)
        extent = f"all {counted(len(findings), 'combination')}"
        if not (found := len(self.summary(findings).rows)):
            best = (Ranking(problem).best(findings) or findings[0]).result
            return Verdict(best.outcome, f"None is feasible, of {extent}. The best of them: {best.message}")
        lost = sum(each.result.outcome not in ("converged", "infeasible") for each in findings)
        message = f"Found {counted(found, 'design')} on the front, of {extent}.{self._left_out()}"
        return Verdict("converged", message + f" {lost:,} could not be analysed." * bool(lost))

    def _left_out(self) -> str:
        found = len(self._archive.front())
        is_cut = self._archive.is_exact and found > self._study.count
        return f" It has {found:,} that no other beats; raise 'count' to list them all." * is_cut

    def _verdict(self, has_ends: bool) -> Verdict:
        findings, wanted = self._archive.findings, self._study.count
        found, outcomes = len(self.summary(findings).rows), ("failed", "stalled", "limit", "infeasible")
        lost = [
            each for each in findings if each.result.outcome in outcomes and each.number not in self._archive.set_aside
        ]
        message = f"Found {counted(found, 'design')} on the front, in {counted(len(findings), 'run')}."
        message += self._left_out()
        if not has_ends and lost:
            first = lost[0].result
            return Verdict(first.outcome, f"{message} An end is missing. Design {lost[0].number}: {first.message}")
        if found == 1:
            return Verdict("converged", f"{message} It is the best in every objective, so there is nothing to trade.")
        message += f" It seems to have no more than these, of the {wanted} asked for." * (found < wanted)
        return Verdict("converged", message + f" {counted(len(lost), 'run')} did not converge." * bool(lost))
