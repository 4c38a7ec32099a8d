"""The ends of a front: the best design in each objective."""

from functools import partial

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.studies.analysis import analyse
from levelwise.studies.designs import Designs, Finding, Lane
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import optimize
from levelwise.studies.multistart import starts_of
from levelwise.studies.optima import SAME_OPTIMUM, Optima
from levelwise.studies.pareto.archive import AT_AN_END, Archive
from levelwise.studies.problems import bounded_entries, started

# Starts for each end: at first, and again once the problem has proved rugged.
STARTS = 2
# Designs that are then analysed, for as many more starts from the best of them.
SCOUTS = 24
# The weight of the next objective at an end, which picks the best of the designs that tie in the first.
TIE_BREAK = 1e-2
# Two optima of one objective differ if they are this share of its range apart.
DIFFERENT = 1e-2


class Ends:
    def __init__(self, archive: Archive, catalogue: Catalogue, seed: int, designs: Designs) -> None:
        self._archive, self._problem, self._catalogue, self._seed = archive, archive.posed.problem, catalogue, seed
        self._run = partial(archive.run, designs)
        self._optima = [Optima(archive.posed.weighted(unit), catalogue) for unit in np.eye(archive.objectives)]

    @property
    def are_found(self) -> bool:
        return all(optima.found for optima in self._optima)

    @property
    def are_in_doubt(self) -> bool:
        """Whether an objective has shown two local optima, and so may have a third."""
        values = ([_value(found) for found in optima.found] or [0] for optima in self._optima)
        return bool((np.array([np.ptp(each) for each in values]) > DIFFERENT * self._archive.ranges).any())

    def find(self) -> None:
        count = self._archive.objectives
        self._descend([self._starts(STARTS)] * count)
        if count > 2:
            # The best designs in single objectives may all lie on one edge of the front.
            self._run([partial(self._weighted, shares, None) for shares in np.where(np.eye(count), TIE_BREAK, 1)])
            self._rescale()

    def look_again(self) -> None:
        self._descend([scouted + self._starts(2 * STARTS)[STARTS:] for scouted in self._scouted_starts()])

    def _descend(self, starts: list[list[Array]]) -> None:
        archive, before, turn = self._archive, self._best(), np.arange(len(starts))
        first = len(archive.findings)
        for wave in zip(*starts, strict=True):
            ended = self._run([optima.descent(x) for optima, x in zip(self._optima, wave, strict=True)])
            for k, finding in enumerate(ended):
                self._optima[k].add(archive.posed.in_one_objective(finding, k))
        self._rescale()
        moved = {
            k: end
            for k, end in self._best().items()
            if k not in before or _value(before[k]) - _value(end) > DIFFERENT * archive.ranges[k]
        }
        spare = {found.number for found in archive.findings[first:] if found.result.outcome == "converged"}
        ends = {k: archive.findings[end.number] for k, end in moved.items()}
        ties = self._run([partial(self._weighted, TIE_BREAK ** np.roll(turn, k), end.x) for k, end in moved.items()])
        tied = {k: tie for k, tie in zip(moved, ties, strict=True) if self._has_tied(k, ends[k], tie)}
        # Where the front is flat at its end, breaking a tie slides along it. The objective alone leads back.
        slid = [k for k, tie in tied.items() if not self._is_as_good(k, ends[k], tie)]
        back = self._run([partial(self._weighted, np.eye(len(turn))[k], tied[k].x) for k in slid])
        ends |= {k: tie for k, tie in tied.items() if k not in slid}
        for k, found in zip(slid, back, strict=True):
            ends[k] = found if self._has_tied(k, ends[k], found) and self._is_as_good(k, ends[k], found) else ends[k]
        archive.ends |= {k: end.number for k, end in ends.items()}
        archive.set_aside |= (spare | {found.number for found in back}) - set(archive.ends.values())
        self._rescale()

    def _has_tied(self, k: int, end: Finding, other: Finding) -> bool:
        """Whether the other is much better in some objective, and hardly worse in the end's own."""
        if not (end.feasible and other.feasible):
            return False
        gains = np.subtract(*self._archive.points([end, other]))
        return bool(gains.max() > 5 * TIE_BREAK and -gains[k] < TIE_BREAK * gains.max() / 10)

    def _is_as_good(self, k: int, end: Finding, other: Finding) -> bool:
        loss = np.subtract(*self._archive.points([other, end]))[k]
        return bool(loss <= AT_AN_END * self._archive.errors([end])[0, k])

    def _best(self) -> dict[int, Finding]:
        return {k: optima.best_first()[0] for k, optima in enumerate(self._optima) if optima.found}

    def _weighted(self, shares: Array, guess: Array | None, lane: Lane) -> Finding:
        return optimize(lane, self._archive.posed.weighted(shares / self._archive.ranges), self._catalogue, guess)

    def _rescale(self) -> None:
        # Twice, since the scale decides which designs make the front.
        self._archive.rescale(are_apart=True)
        front = self._archive.front()
        self._archive.rescale(are_apart=any(not self._optima[0].same(front[0], other) for other in front[1:]))

    def _starts(self, count: int) -> list[Array]:
        if not len(entries := np.flatnonzero(bounded_entries(self._problem))):
            return [self._problem.start]
        return list(starts_of(self._problem, self._catalogue, entries, count, self._seed))

    def _scouted_starts(self) -> list[list[Array]]:
        """For each objective. Another part of the front most likely shares what all its known designs share."""
        archive, problem, starts = self._archive, self._problem, self._starts(SCOUTS + 1)[1:]
        if len(front := np.array([finding.x for finding in archive.front()])) > 1:
            shared = np.ptp(front, axis=0) <= SAME_OPTIMUM * np.nan_to_num(problem.upper - problem.lower, posinf=0)
            starts = [np.where(shared, front[0], start) for start in starts]
        first = len(archive.findings)
        archive.set_aside.update(range(first, first + len(starts)))
        self._run([partial(analyse, problem=started(problem, start)) for start in starts])
        scouts = [scout for scout in archive.findings[first:] if scout.x is not None and scout.objectives]
        violations = [0.0 if scout.feasible else scout.result.violation or 0.0 for scout in scouts]
        best = [np.lexsort([values, violations])[:STARTS] for values in archive.points(scouts).T]
        return [[x for k in own if (x := scouts[k].x) is not None] for own in best]


def _value(optimum: Finding) -> float:
    return optimum.result.objective or 0.0
