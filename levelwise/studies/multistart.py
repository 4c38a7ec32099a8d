"""Optimizes from many starts, and ends early those that head for an optimum already found."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from itertools import islice

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.events import IterateEvent
from levelwise.model.result import Result
from levelwise.model.study import Multistart
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Lane, Pending, Summary, Work, counted
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import optimize
from levelwise.studies.problems import design_entries, started
from levelwise.studies.sampling import sampled_entries, space_filling

# Distances are the largest difference in any variable, as a share of its range.
SAME_OPTIMUM = 1e-3
# A run heads for an optimum if it comes this near, and a step takes it at least this share of the way there.
NEAR, APPROACH = 0.1, 0.5
# It also does if it joins the path of a run that went there: this near, and within this share of the way that is left.
NEAR_PATH, CONE = 0.05, 0.4
# Where optima lie close, near is at most this share of the least distance between two.
GAP_SHARE = 0.25
# A step up to this long is seldom rejected, so its end counts before any discipline is called there.
SURE_STEP = 0.2
MOST_WAYPOINTS = 4096


class _Heading(Exception):
    def __init__(self, optimum: Finding) -> None:
        self.optimum = optimum


class Optima:
    """The distinct optima of one problem, as they are found."""

    def __init__(self, problem: Problem, catalogue: Catalogue) -> None:
        self.problem, self._catalogue, self._free = problem, catalogue, design_entries(problem)
        self.found: list[Finding] = []
        self._gap, self._tolerance = np.inf, problem.job.options.feasibility_tolerance
        self._waypoints: list[tuple[Array, Finding]] = []
        """Iterates of earlier runs, each with the optimum that it led to."""

    def add(self, finding: Finding) -> None:
        if finding.result.outcome == "converged":
            self._add_optimum(finding)
        if (end := finding if finding.result.outcome == "converged" else finding.heading) is not None:
            self._waypoints += [(x, end) for x in finding.path[: max(MOST_WAYPOINTS - len(self._waypoints), 0)]]

    def same(self, one: Finding, other: Finding) -> bool:
        return bool(self._distances([one.x], other.x)[0] <= SAME_OPTIMUM)

    def best_first(self) -> list[Finding]:
        return sorted(self.found, key=self._rank)

    def descent(self, start: Array) -> Work:
        """It knows of the optima that have been added by now, and of no later one, whenever it runs."""
        known = copy(self)
        known.found, known._waypoints = self.found.copy(), self._waypoints.copy()
        return partial(known._descend, start)

    def _descend(self, start: Array, lane: Lane) -> Finding:
        path, lowest, steps = [start], np.inf, 0

        def watch(x: Array, iterate: IterateEvent | None) -> None:
            nonlocal lowest, steps
            steps += iterate is not None
            if iterate is None:
                is_sure = len(path) > 1 and 0 < self._distances([x], path[-1])[0] <= SURE_STEP
            elif is_sure := iterate.accepted:
                if iterate.violation is not None and iterate.violation <= self._tolerance:
                    lowest = min(lowest, self.problem.sign * (iterate.objective or 0.0))
                path.append(x)
            end = self._destination(path[-2 if iterate else -1], x) if is_sure and self.found else None
            if end is not None and lowest >= self._rank(end)[1]:
                raise _Heading(end)

        try:
            finding = optimize(lane, started(self.problem, start), self._catalogue, watch=watch)
        except _Heading as heading:
            message = f"Ended early: it was heading for the optimum of design {heading.optimum.number}."
            result = Result(
                outcome="cancelled", message=message, variables=self.problem.named(path[-1]), iterations=steps
            )
            finding = Finding(result, None, False, heading=heading.optimum)
        finding.path = path[1:]
        return finding

    def _destination(self, before: Array, x: Array) -> Finding | None:
        """Both rules shrink with the way that is left. From afar, optima that lie close look like one."""
        distances = self._distances([optimum.x for optimum in self.found], x)
        nearest, most = self.found[int(distances.argmin())], GAP_SHARE * self._gap
        if distances.min() <= min(NEAR, most, (1 - APPROACH) * self._distances([nearest.x], before)[0]):
            return nearest
        if not self._waypoints:
            return None
        distances = self._distances([waypoint for waypoint, _ in self._waypoints], x)
        waypoint, end = self._waypoints[int(distances.argmin())]
        return end if distances.min() <= min(NEAR_PATH, most, CONE * self._distances([waypoint], end.x)[0]) else None

    def _add_optimum(self, finding: Finding) -> None:
        # On a rough code, an objective that is uncertain by a share u leaves the place uncertain by about √u.
        blur = np.sqrt((finding.result.uncertainty or 0) / (abs(finding.result.objective or 0) or np.inf))
        distances = self._distances([optimum.x for optimum in self.found], finding.x)
        if (gap := distances.min(initial=np.inf)) > max(SAME_OPTIMUM, min(blur, NEAR_PATH)):
            self.found.append(finding)
            self._gap = min(self._gap, gap)
        elif self._rank(finding) < self._rank(self.found[same := int(distances.argmin())]):
            self.found[same] = finding

    def _rank(self, finding: Finding) -> tuple[int, float]:
        return finding.rank(self.problem.sign)

    def _distances(self, others: Sequence[Array | None], x: Array | None) -> Array:
        assert x is not None
        places, ranges = np.array(others).reshape(-1, len(x)), self.problem.upper - self.problem.lower
        ranges = np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(x), 1))
        return (np.abs(places - x)[:, self._free] / ranges[self._free]).max(axis=1, initial=0)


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
            best = min(findings, key=lambda finding: finding.rank(self.problem.sign)).result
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
        return Summary(rows, min(rows or findings, key=lambda finding: finding.rank(self.problem.sign), default=None))
