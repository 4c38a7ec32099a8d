"""The distinct optima of one problem, and which starts need not be followed to their end."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import pairwise

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.model.events import IterateEvent
from levelwise.model.result import Result
from levelwise.numerics.arrays import EPSILON, Array
from levelwise.studies.designs import Finding, Lane, Work
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import optimize
from levelwise.studies.problems import design_entries, started
from levelwise.studies.ranking import Ranking

# Distances are the largest difference in any variable, as a share of its scale. That is its range, but for a variable
# that keeps its sign at most this many times its value: bounds that span decades say nothing of the small end.
MAGNITUDES = 5
SAME_OPTIMUM = 1e-3
# A run heads for an optimum if it comes this near, and a step takes it at least this share of the way there.
NEAR, APPROACH = 0.1, 0.5
# It also does if it joins the path of a run that went there: this near, and within this share of the way that is left.
NEAR_PATH, CONE = 0.05, 0.4
# Where optima lie close, near is at most this share of the least distance between two.
GAP_SHARE = 0.25
# Until two optima lie this share of a range apart, nothing shows that the bounds are on the scale of the landscape.
SPREAD = 0.1
# A step up to this long is seldom rejected, so its end counts before any discipline is called there.
SURE_STEP = 0.2
MOST_WAYPOINTS = 4096


class _Heading(Exception):
    def __init__(self, optimum: Finding) -> None:
        self.optimum = optimum


class Optima:
    def __init__(self, problem: Problem, catalogue: Catalogue) -> None:
        self.problem, self._catalogue, self._free = problem, catalogue, design_entries(problem)
        self.found: list[Finding] = []
        self._value, self._gap, self._is_spread = Ranking(problem).value, np.inf, False
        self._reaches: list[float] = []
        """For each optimum, the farthest from which a run has closed in on it with every step."""
        self._places: dict[int, int] = {}
        """By the number of a design that converged, its optimum's place in `found`."""
        self._waypoints: list[tuple[Array, int]] = []
        """Iterates of earlier runs, each with the place of the optimum that it led to."""

    def add(self, finding: Finding) -> None:
        if finding.result.outcome == "converged":
            self._add_optimum(finding)
        end = self._places.get(finding.number if finding.heading_for is None else finding.heading_for)
        if end is not None:
            self._waypoints += [(x, end) for x in finding.path[: max(MOST_WAYPOINTS - len(self._waypoints), 0)]]

    def same(self, one: Finding, other: Finding) -> bool:
        return bool(self._distances([one.x], other.x, np.inf)[0] <= SAME_OPTIMUM)

    def best_first(self) -> list[Finding]:
        return sorted(self.found, key=self._value)

    def descent(self, start: Array) -> Work:
        """It knows of the optima that have been added by now, and of no later one, whenever it runs."""
        known = copy(self)
        known.found, known._reaches, known._waypoints = self.found.copy(), self._reaches.copy(), self._waypoints.copy()
        return partial(known._descend, start)

    def _descend(self, start: Array, lane: Lane) -> Finding:
        path, lowest, steps, tolerance = [start], np.inf, 0, self.problem.job.options.feasibility_tolerance

        def watch(x: Array, iterate: IterateEvent | None) -> None:
            nonlocal lowest, steps
            steps += iterate is not None
            if iterate is None:
                is_sure = len(path) > 1 and 0 < self._distances([x], path[-1], np.inf)[0] <= SURE_STEP
            elif is_sure := iterate.accepted:
                if iterate.violation is not None and iterate.violation <= tolerance:
                    lowest = min(lowest, self.problem.sign * (iterate.objective or 0.0))
                path.append(x)
            end = self._destination(path[-2 if iterate else -1], x) if is_sure and self.found else None
            if end is not None and lowest >= self._value(end):
                raise _Heading(end)

        try:
            finding = optimize(lane, started(self.problem, start), self._catalogue, watch=watch)
        except _Heading as heading:
            message = f"Ended early: it was heading for the optimum of design {heading.optimum.number}."
            result = Result(
                outcome="cancelled", message=message, variables=self.problem.named(path[-1]), iterations=steps
            )
            finding = Finding(result, None, False, heading_for=heading.optimum.number)
        finding.path = path[1:]
        return finding

    def _destination(self, before: Array, x: Array) -> Finding | None:
        """Both rules shrink with the way that is left. From afar, optima that lie close look like one."""
        distances = self._distances([optimum.x for optimum in self.found], x)
        is_in_reach = (distances <= self._reaches) | self._is_spread
        k, most = int(distances.argmin()), GAP_SHARE * self._gap
        if is_in_reach[k] and distances[k] <= min(NEAR, most, (1 - APPROACH) * self._distance(self.found[k].x, before)):
            return self.found[k]
        if not self._waypoints:
            return None
        distances = self._distances([waypoint for waypoint, _ in self._waypoints], x)
        waypoint, k = self._waypoints[int(distances.argmin())]
        near = min(NEAR_PATH, most, CONE * self._distance(waypoint, self.found[k].x))
        return self.found[k] if is_in_reach[k] and distances.min() <= near else None

    def _add_optimum(self, finding: Finding) -> None:
        distances = self._distances([optimum.x for optimum in self.found], finding.x)
        if not self.found or not self._is_known(self.found[k := int(distances.argmin())], finding):
            k, self._gap = len(self.found), min(self._gap, distances.min(initial=np.inf))
            self._is_spread |= any(self._distances([one.x for one in self.found], finding.x, np.inf) >= SPREAD)
            self.found.append(finding)
            self._reaches.append(0.0)
        elif self._value(finding) < self._value(self.found[k]):
            self.found[k] = finding
        self._places[finding.number], self._reaches[k] = k, max(self._reaches[k], self._home_stretch(finding))

    def _is_known(self, known: Finding, finding: Finding) -> bool:
        """Within wide bounds, optima that are far apart for their size lie close too. Their objectives tell."""
        uncertainty, size = finding.result.uncertainty or 0.0, abs(self._value(finding))
        # On a rough code, an objective that is uncertain by a share u leaves the place uncertain by about √u.
        near = max(SAME_OPTIMUM, min(np.sqrt(uncertainty / (size or np.inf)), NEAR_PATH))
        if self._distances([known.x], finding.x, np.inf)[0] > near:
            return False
        assert known.x is not None and finding.x is not None
        apart, sizes = np.abs(known.x - finding.x)[self._free], np.abs(finding.x)[self._free]
        tolerance = self.problem.job.options.optimality_tolerance
        agree = abs(self._value(known) - self._value(finding)) <= max(3 * uncertainty, 10 * tolerance * max(size, 1))
        return bool((apart <= (NEAR * np.maximum(sizes, 1) if agree else SAME_OPTIMUM * sizes)).all())

    def _home_stretch(self, finding: Finding) -> float:
        """How far out the run's last steps began, each of which went at least half the way. No bound affects it."""
        distances = [self._distance(finding.x, x) for x in reversed(finding.path[:-1])]
        slow = (near for near, far in pairwise(distances) if near > (1 - APPROACH) * far > 0)
        return next(slow, distances[-1] if distances else 0.0)

    def _distance(self, centre: Array | None, x: Array | None) -> float:
        return float(self._distances([centre], x)[0])

    def _distances(self, centres: Sequence[Array | None], x: Array | None, magnitudes: float = MAGNITUDES) -> Array:
        assert x is not None
        places, lower, upper = np.array(centres).reshape(-1, len(x)), self.problem.lower, self.problem.upper
        ranges = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(x), 1))
        has_size = ((lower >= 0) | (upper <= 0)) & (np.abs(places) > 1e3 * EPSILON * ranges)
        scales = np.where(has_size, np.minimum(ranges, magnitudes * np.where(has_size, np.abs(places), 1)), ranges)
        return (np.abs(places - x)[:, self._free] / scales[:, self._free]).max(axis=1, initial=0)
