"""Finds the ends of the front and fills it. At a sign of several local optima, it looks for the ends again."""

from levelwise.errors import JobError
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.study import Pareto
from levelwise.studies.designs import Designs, Finding, Summary, counted
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.pareto.archive import Archive
from levelwise.studies.pareto.ends import Ends
from levelwise.studies.pareto.front import thinned
from levelwise.studies.pareto.rays import Rays
from levelwise.studies.pareto.subproblems import Subproblems
from levelwise.studies.problems import design_entries


class ParetoPlan:
    def __init__(self, problem: Problem, study: Pareto, catalogue: Catalogue) -> None:
        if study.count < (least := len(study.objectives)):
            raise JobError(f"study.count: it must be at least {least}, for the best design in each objective")
        if problem.job.sensitivities:
            raise JobError("sensitivities: they are those of one objective, and a pareto study has several")
        if not design_entries(problem).any():
            raise JobError("variables: a pareto study needs a variable that is free to move")
        self._study, self._catalogue = study, catalogue
        self._archive = archive = Archive(Subproblems(problem, study), study)
        self.optimized = archive.posed.ray(archive.lowest, archive.ranges)

    def run(self, designs: Designs) -> Verdict:
        archive = self._archive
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
        return self._verdict(ends.are_found)

    def summary(self, findings: list[Finding]) -> Summary:
        front = self._archive.front(findings)
        points = self._archive.points(front)
        kept = sorted(thinned(points, self._study.count), key=lambda k: points[k].tolist()) if front else []
        return Summary([front[k] for k in kept], None)

    def _verdict(self, has_ends: bool) -> Verdict:
        findings, wanted = self._archive.findings, self._study.count
        found, outcomes = len(self.summary(findings).rows), ("failed", "stalled", "limit", "infeasible")
        lost = [
            each for each in findings if each.result.outcome in outcomes and each.number not in self._archive.set_aside
        ]
        message = f"Found {counted(found, 'design')} on the front, in {counted(len(findings), 'run')}."
        if not has_ends and lost:
            first = lost[0].result
            return Verdict(first.outcome, f"{message} An end is missing. Design {lost[0].number}: {first.message}")
        if found == 1:
            return Verdict("converged", f"{message} It is the best in every objective, so there is nothing to trade.")
        message += f" It seems to have no more than these, of the {wanted} asked for." * (found < wanted)
        return Verdict("converged", message + f" {counted(len(lost), 'run')} did not converge." * bool(lost))
