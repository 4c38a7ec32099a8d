"""Chooses the discrete variables. For each combination that it tries, the continuous ones are optimized."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from levelwise.evaluation.measurement import Point
from levelwise.formulation.problem import Problem
from levelwise.model.result import Result
from levelwise.numerics.arrays import Array
from levelwise.resumption import point_of
from levelwise.studies.designs import Finding, Lane, Pending, Watch, Work, counted, told
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.model import Combination, Model
from levelwise.studies.discrete.quadratic import MOST_VARIABLES, Quadratic
from levelwise.studies.neighbours import Neighbours, coarse_to_fine
from levelwise.studies.optimization import optimize_continuous
from levelwise.studies.problems import chosen_start, held
from levelwise.studies.ranking import Ranking
from levelwise.studies.sampling import space_filling

# Up to this many combinations, all are tried.
MOST_EXHAUSTED = 64
# The model offers the allowed values at the radius and half of it, either way. At this radius it skips none.
LEAST_RADIUS = 2
# With more variables than this, four probes for each are too dear until the search is near its end.
MOST_FOR_WIDE_MODELS = 12
# Other combinations to start from, if the analysis fails at the first, or if the descent from it ends infeasible.
OTHER_STARTS = 8
# So many descents must all end out of reach of the limits for a claim that those cannot be met.
CONVINCING_DESCENTS = 3
# After so many steps, no more descents than those are begun.
MOST_STEPS_SEEKING = 100
# Up to this many combinations, all are tried before that claim.
MOST_BEFORE_INFEASIBLE = 256


Ask = Callable[[Array, Work], Pending]
"""Asks for the design that has these values of the discrete unknowns."""


class _OutOfSteps(Exception):
    """The search has taken `max_iterations` steps."""


class Search:
    def __init__(self, problem: Problem, catalogue: Catalogue, lane: Lane, ask: Ask) -> None:
        self._catalogue, self._lane, self._ask = catalogue, lane, ask
        self._whole = problem
        self._problem = replace(problem, job=problem.job.model_copy(update={"sensitivities": []}))
        self._entries = catalogue.free(problem)
        self._levels = {int(entry): catalogue.levels[entry] for entry in self._entries}
        self._total = catalogue.combinations(problem)
        self._is_pure = int((problem.lower < problem.upper).sum()) == len(self._entries)
        """Whether a combination leaves nothing to solve for, and so costs no more than a probe."""
        self._ranking = Ranking(problem)
        self._tried: dict[Combination, Finding] = {}
        self._probes: list[Result] = []
        self._steps = 0

    def best(self, guess: Array | None = None, near: Finding | None = None) -> Finding:
        """The best design, with a message about the whole search."""
        ended, is_out_of_reach = True, True
        try:
            if self._total <= MOST_EXHAUSTED:
                self._try_all(guess, near)
            elif not self._tried[end := self._descend(self._first(guess, near))].feasible:
                is_out_of_reach = self._seek_feasible(end)
        except _OutOfSteps:
            ended = False
        combination = self._best_of(list(self._tried))
        best = self._tried[combination]
        if self._whole.job.sensitivities and best.result.outcome == "converged":
            again = optimize_continuous(self._lane, self._fixed(self._whole, combination), best.x, best)
            if again.interruption:
                raise again.interruption
            best.result.sensitivities = again.result.sensitivities
        result = best.result.model_copy(update={"message": f"{self._extent(ended, best)} {best.result.message}"})
        if not ended:
            result.outcome = "limit"
        elif result.outcome == "infeasible" and not is_out_of_reach:
            result.outcome = "stalled"
            result.message += " Another combination may still meet the limits: widen them, or try another start."
        rivals = [found.result for found in self._tried.values() if found.result.outcome == "converged"]
        return replace(best, result=result, rivals=rivals, probes=self._probes)

    def _extent(self, ended: bool, best: Finding) -> str:
        tried = counted(len(self._tried), "combination")
        unsettled = sum(found.result.outcome not in ("converged", "infeasible") for found in self._tried.values())
        if not ended:
            limit = self._problem.job.options.max_iterations
            return f"The discrete search was not exhaustive: it stopped at max_iterations = {limit}, after {tried}."
        if len(self._tried) < self._total:
            found = "no better one nearby" if best.feasible else "none that is feasible"
            return f"The discrete search was not exhaustive: it tried {tried}, and found {found}."
        words = f"The discrete search was exhaustive: it tried all {tried}"
        return words + f", though {unsettled} did not converge" * bool(unsettled) + "."

    def _try_all(self, guess: Array | None, near: Finding | None) -> None:
        counts = [levels.count for levels in self._levels.values()]
        combinations = [each for each in itertools.product(*map(range, counts)) if each not in self._tried]
        if not combinations:
            return
        sites, asked = np.divide(combinations, counts), dict[int, Pending]()

        def solve(k: int, neighbours: Neighbours, lane: Lane) -> Finding:
            start = neighbours.predict(sites[k]) if not self._is_pure else (None, None)
            return self._solve(combinations[k], *((guess, near) if start[0] is None else start), lane)

        for layer in coarse_to_fine(len(combinations)):
            neighbours = Neighbours(list(sites[list(asked)]), list(asked.values()))
            asked |= {k: self._ask(self._values(combinations[k]), partial(solve, k, neighbours)) for k in layer}
        self._tried |= {combinations[k]: pending() for k, pending in asked.items()}

    def _seek_feasible(self, end: Combination) -> bool:
        """After a descent that has ended infeasible. Returns whether the limits seem out of reach."""
        if self._total <= MOST_BEFORE_INFEASIBLE:
            self._try_all(None, None)
            return True
        if self._tried[end].x is None:
            return True
        out_of_reach = [self._is_out_of_reach(end)]
        for start in self._other_starts():
            self._step([start])
            if self._tried[end := self._descend(start)].feasible:
                return False
            out_of_reach += [self._is_out_of_reach(end)] if self._tried[end].x is not None else []
            if len(out_of_reach) >= CONVINCING_DESCENTS and (all(out_of_reach) or self._steps > MOST_STEPS_SEEKING):
                break
        return all(out_of_reach)

    def _is_out_of_reach(self, end: Combination) -> bool:
        """Whether not even values between the allowed ones would meet the limits near it."""
        return not self._model(end, _steps_within([LEAST_RADIUS] * len(end))).is_feasible_between()

    def _descend(self, centre: Combination) -> Combination:
        """To a combination that none of its neighbours beats, by ever more thorough means."""
        radii, left = [self._first_radius(k, index) for k, index in enumerate(centre)], set[Combination]()
        if len(centre) > MOST_FOR_WIDE_MODELS:
            centre, radii = self._approach(centre, radii), [LEAST_RADIUS] * len(centre)
        while self._tried[centre].x is not None and centre not in left:
            left.add(centre)
            # What the model cannot see, such as two changes that help only together, may be among its next best.
            patience = 2 * min(len(centre), MOST_FOR_WIDE_MODELS) + 2 if max(radii) == LEAST_RADIUS else 2
            if (better := self._by_sums(centre, _steps_within(radii), patience)) != centre:
                moves = np.abs(np.subtract(better, centre))
                radii = [2 * radius if move >= radius else radius for radius, move in zip(radii, moves, strict=True)]
                centre = better
            elif max(radii) > LEAST_RADIUS:
                radii = [max(radius // 2, LEAST_RADIUS) for radius in radii]
                left.remove(centre)
            elif (better := self._by_single_moves(centre)) != centre:
                centre = better
            else:
                centre = self._by_quadratic(centre)
        return centre

    def _approach(self, centre: Combination, radii: Sequence[int]) -> Combination:
        """Each variable is offered its next values, and a longer step only the way that it has just gone."""
        steps, left = [[-radius, radius] for radius in radii], set[Combination]()
        while self._tried[centre].x is not None:
            before, centre = centre, self._by_sums(centre, steps, len(centre) // 2)
            if centre in left:
                break
            left.add(centre)
            steps = [[-1, 1, move] for move in np.subtract(centre, before).tolist()]
        return centre

    def _by_sums(self, centre: Combination, steps: Sequence[Sequence[int]], patience: int) -> Combination:
        """By a model that adds up what each variable's steps change alone, until so many proposals have failed."""
        model, best = self._model(centre, steps), centre
        while patience and (proposal := model.propose(self._tried)):
            self._step([proposal.combination], proposal.x, centre)
            if (best := self._best_of([best, proposal.combination])) == proposal.combination:
                # Where the next model costs far more than a combination, this one is used up first.
                patience = self._is_pure * (len(centre) > MOST_FOR_WIDE_MODELS) * len(centre) // 5
            else:
                patience -= 1
            if self._is_pure and (point := self._point(proposal.combination)):
                model.correct(proposal.combination, point)
        return best

    def _by_single_moves(self, centre: Combination) -> Combination:
        """A model holds the other variables to their slopes, or overlooks a small gain. This does neither."""
        neighbours = [
            (*centre[:k], level, *centre[k + 1 :])
            for k, levels in enumerate(self._levels.values())
            for level in (centre[k] - 1, centre[k] + 1)
            if 0 <= level < levels.count
        ]
        self._step(neighbours, self._tried[centre].x, centre)
        return self._best_of([centre, *neighbours])

    def _by_quadratic(self, centre: Combination) -> Combination:
        """Follows a valley that runs across the variables, where every single move is worse."""
        if not 1 < len(centre) <= MOST_VARIABLES:
            return centre
        quadratic = Quadratic(self._problem, list(self._levels.values()), centre)
        self._step(quadratic.stencil, self._tried[centre].x, centre)
        for combination in quadratic.proposals([self._point(each) for each in quadratic.stencil]):
            self._step([combination], self._tried[centre].x, centre)
            if self._best_of([centre, combination]) != centre:
                return combination
        return self._best_of(quadratic.stencil)

    def _first(self, guess: Array | None, near: Finding | None) -> Combination:
        self._try([first := self._nearest(self._problem.start if guess is None else guess)], guess, near)
        if self._tried[first].x is None:
            self._try(self._other_starts(), None, None)
        return self._best_of(list(self._tried))

    def _other_starts(self) -> list[Combination]:
        if not len(bounded := self._entries[np.isfinite(self._problem.upper - self._problem.lower)[self._entries]]):
            return []
        starts = np.tile(self._problem.start, (OTHER_STARTS, 1))
        starts[:, bounded] = space_filling(self._problem, self._catalogue, bounded, OTHER_STARTS, 0)
        return list(dict.fromkeys(map(self._nearest, starts)))

    def _first_radius(self, k: int, index: int) -> int:
        entry = self._entries[k]
        bounded = np.isfinite(self._problem.upper[entry] - self._problem.lower[entry])
        span = self._levels[entry].count if bounded else abs(self._levels[entry].value(index))
        return max(int(span // 4), LEAST_RADIUS)

    def _model(self, centre: Combination, steps: Sequence[Sequence[int]]) -> Model:
        offered = []
        for levels, index, own in zip(self._levels.values(), centre, steps, strict=True):
            nearby = (index + step for step in (0, *own))
            offered.append(list(dict.fromkeys(min(max(level, 0), levels.count - 1) for level in nearby)))
        free, fixed = (self._lane.evaluator(each) for each in (self._problem, self._fixed(self._problem, centre)))
        model = Model(free, fixed, self._tried[centre], self._levels, offered)
        self._probes += model.probes
        return model

    def _step(self, wanted: list[Combination], guess: Array | None = None, near: Combination | None = None) -> None:
        if any(each not in self._tried for each in wanted):
            if self._steps >= self._problem.job.options.max_iterations:
                raise _OutOfSteps
            self._steps += 1
            self._try(wanted, guess, None if near is None else self._tried[near])

    def _try(self, wanted: list[Combination], guess: Array | None, near: Finding | None) -> None:
        fresh = [each for each in wanted if each not in self._tried]
        asked = {each: self._ask(self._values(each), partial(self._solve, each, guess, near)) for each in fresh}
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

    def _point(self, combination: Combination) -> Point | None:
        found = self._tried[combination]
        return None if found.x is None else point_of(self._problem, found.result)

    def _best_of(self, combinations: list[Combination]) -> Combination:
        findings = [self._tried[each] for each in combinations]
        return combinations[findings.index(self._ranking.best(findings) or findings[0])]


def _steps_within(radii: Sequence[int]) -> list[list[int]]:
    return [[-radius // 2, radius // 2, -radius, radius] for radius in radii]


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
