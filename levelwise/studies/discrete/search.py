"""Chooses the discrete variables. For each combination that it tries, the continuous ones are optimized."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.result import Design
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Designs, Finding, Lane, Pending, Summary, Watch, Work, counted, told
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.model import Combination, Model
from levelwise.studies.neighbours import Neighbours, coarse_to_fine
from levelwise.studies.optimization import optimize_continuous
from levelwise.studies.problems import chosen_start, held
from levelwise.studies.sampling import space_filling

# Up to this many combinations, all are tried.
MOST_EXHAUSTED = 64
# The model offers the allowed values at the radius and half of it, either way. At this radius it skips none.
LEAST_RADIUS = 2
# Other combinations to try, if the analysis fails at the first.
OTHER_STARTS = 8


Ask = Callable[[Array, Work], Pending]
"""Asks for the design that has these values of the discrete unknowns."""


class Search:
    def __init__(self, problem: Problem, catalogue: Catalogue, lane: Lane, ask: Ask) -> None:
        self._catalogue, self._lane, self._ask = catalogue, lane, ask
        self._whole = problem
        self._problem = replace(problem, job=problem.job.model_copy(update={"sensitivities": []}))
        self._entries = catalogue.free(problem)
        self._levels = {int(entry): catalogue.levels[entry] for entry in self._entries}
        self._total = math.prod(levels.count for levels in self._levels.values())
        self._tried: dict[Combination, Finding] = {}

    def best(self, guess: Array | None = None, near: Finding | None = None) -> Finding:
        """The best design, with a message about the whole search."""
        ended = True
        if self._total <= MOST_EXHAUSTED:
            self._try_all(guess, near)
        else:
            ended = self._descend(guess, near)
        combination = min(self._tried, key=self._rank)
        best = self._tried[combination]
        if self._whole.job.sensitivities and best.result.outcome == "converged":
            again = optimize_continuous(self._lane, self._fixed(self._whole, combination), best.x, best)
            if again.interruption:
                raise again.interruption
            best.result.sensitivities = again.result.sensitivities
        result = best.result.model_copy(update={"message": f"{self._extent(ended)} {best.result.message}"})
        if not ended:
            result.outcome = "limit"
        return replace(best, result=result)

    def _extent(self, ended: bool) -> str:
        tried = counted(len(self._tried), "combination")
        unsettled = sum(found.result.outcome not in ("converged", "infeasible") for found in self._tried.values())
        if not ended:
            limit = self._problem.job.options.max_iterations
            return f"The discrete search was not exhaustive: it stopped at max_iterations = {limit}, after {tried}."
        if len(self._tried) < self._total:
            return f"The discrete search was not exhaustive: it tried {tried}, and found no better one nearby."
        words = f"The discrete search was exhaustive: it tried all {tried}"
        return words + f", though {unsettled} did not converge" * bool(unsettled) + "."

    def _try_all(self, guess: Array | None, near: Finding | None) -> None:
        counts = [levels.count for levels in self._levels.values()]
        combinations = list(itertools.product(*map(range, counts)))
        sites, asked = np.divide(combinations, counts), dict[int, Pending]()

        def solve(k: int, neighbours: Neighbours, lane: Lane) -> Finding:
            start = neighbours.predict(sites[k]) if has_more else (None, None)
            return self._solve(combinations[k], *((guess, near) if start[0] is None else start), lane)

        # With nothing else to solve for, a combination has no use for its neighbours.
        has_more = (self._problem.lower < self._problem.upper).sum() > len(counts)
        for layer in coarse_to_fine(len(combinations)):
            neighbours = Neighbours(list(sites[list(asked)]), list(asked.values()))
            asked |= {k: self._ask(self._values(combinations[k]), partial(solve, k, neighbours)) for k in layer}
        self._tried |= {combinations[k]: pending() for k, pending in asked.items()}

    def _descend(self, guess: Array | None, near: Finding | None) -> bool:
        """A trust region over the allowed values. False if it ran out of iterations."""
        centre = self._first(guess, near)
        radii = [self._first_radius(k, index) for k, index in enumerate(centre)]
        while self._tried[centre].x is not None:
            finest = max(radii) == LEAST_RADIUS
            model, better = self._model(centre, radii), None
            # What the model cannot see, such as two changes that help only together, may still be among its next best.
            for _ in range(2 * len(centre) + 2 if finest else 2):
                if len(self._tried) >= self._problem.job.options.max_iterations:
                    return False
                if (proposal := model.propose(self._tried)) is None:
                    break
                self._try([(proposal.combination, proposal.x, self._tried[centre])])
                if self._rank(proposal.combination) < self._rank(centre):
                    better = proposal.combination
                    break
            if better is not None:
                moves = np.abs(np.subtract(better, centre))
                radii = [2 * radius if move >= radius else radius for radius, move in zip(radii, moves, strict=True)]
                centre = better
            elif finest:
                break
            else:
                radii = [max(radius // 2, LEAST_RADIUS) for radius in radii]
        return True

    def _first(self, guess: Array | None, near: Finding | None) -> Combination:
        self._try([(first := self._nearest(self._problem.start if guess is None else guess), guess, near)])
        bounded = self._entries[np.isfinite(self._problem.upper - self._problem.lower)[self._entries]]
        if self._tried[first].x is None and len(bounded):
            starts = np.tile(self._problem.start, (OTHER_STARTS, 1))
            starts[:, bounded] = space_filling(self._problem, self._catalogue, bounded, OTHER_STARTS, 0)
            others = [each for each in dict.fromkeys(map(self._nearest, starts)) if each != first]
            self._try([(each, None, None) for each in others])
        return min(self._tried, key=self._rank)

    def _first_radius(self, k: int, index: int) -> int:
        entry = self._entries[k]
        bounded = np.isfinite(self._problem.upper[entry] - self._problem.lower[entry])
        span = self._levels[entry].count if bounded else abs(self._levels[entry].value(index))
        return max(int(span // 4), LEAST_RADIUS)

    def _model(self, centre: Combination, radii: Sequence[int]) -> Model:
        offered = []
        for levels, index, radius in zip(self._levels.values(), centre, radii, strict=True):
            nearby = (index + step for step in (0, -radius // 2, radius // 2, -radius, radius))
            offered.append(list(dict.fromkeys(min(max(level, 0), levels.count - 1) for level in nearby)))
        free, fixed = (self._lane.evaluator(each) for each in (self._problem, self._fixed(self._problem, centre)))
        return Model(free, fixed, self._tried[centre], self._levels, offered)

    def _try(self, wanted: list[tuple[Combination, Array | None, Finding | None]]) -> None:
        asked = {each[0]: self._ask(self._values(each[0]), partial(self._solve, *each)) for each in wanted}
        self._tried |= {combination: pending() for combination, pending in asked.items()}

    def _solve(self, combination: Combination, guess: Array | None, near: Finding | None, lane: Lane) -> Finding:
        finding = optimize_continuous(lane, problem := self._fixed(self._problem, combination), guess, near)
        finding.result.variables = finding.result.variables or chosen_start(problem)
        return finding

    def _fixed(self, problem: Problem, combination: Combination) -> Problem:
        return held(problem, self._entries, self._values(combination))

    def _values(self, combination: Combination) -> Array:
        return np.array([levels.value(k) for levels, k in zip(self._levels.values(), combination, strict=True)])

    def _nearest(self, x: Array) -> Combination:
        return tuple(levels.nearest(x[entry]) for entry, levels in self._levels.items())

    def _rank(self, combination: Combination) -> tuple[int, float]:
        return self._tried[combination].rank(self._problem.sign)


def optimize(
    lane: Lane,
    problem: Problem,
    catalogue: Catalogue,
    guess: Array | None = None,
    near: Finding | None = None,
    watch: Watch | None = None,
) -> Finding:
    """One design of a study, with a discrete search of its own if it needs one."""
    if not len(catalogue.free(problem)):
        return optimize_continuous(lane, problem, guess, near, watch)
    iterations = 0

    def at_once(values: Array, work: Work) -> Pending:
        nonlocal iterations
        if (finding := work(lane)).interruption:
            raise finding.interruption
        iterations += finding.result.iterations
        return told(finding)

    best = Search(problem, catalogue, lane, at_once).best(guess, near)
    best.result.iterations = iterations
    return best


class DiscretePlan:
    """A job with discrete variables and no study. Each combination that it tries is a design."""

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
        return Summary(findings, min(findings, key=lambda finding: finding.rank(self.problem.sign), default=None))

    def _values(self, row: Design) -> tuple[float, ...]:
        x = self.problem.start.copy()
        for name, values in row.variables.items():
            x[self.problem.unknowns[name]] = values
        return tuple(x[self._catalogue.free(self.problem)])
