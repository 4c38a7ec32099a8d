"""Real calls that test the models, whose own variance is no proof: in each limit's tail, and where none has looked."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy import special

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty.risk import Risk
from levelwise.studies.uncertainty.sampler import Sampler
from levelwise.studies.uncertainty.tails import FARTHEST, Limit, Tail, missed
from levelwise.surrogates.estimates import resampled

# A call is as foretold within so many of the model's deviations. In sigmas of scatter, a miss is slight or gross.
DEVIATIONS, SLIGHT, GROSS = 3.0, 0.02, 0.15
# Each test that a limit's model has failed asks for one more in a row, up to this many.
MOST_SETBACKS = 5
# Away from the limit, it may use up this share of the margin, or add five times as much.
MARGIN_USED = 0.1
# Probes lie this much farther out than the nearest way of missing a limit, where a second way would still count.
BEYOND = 0.8
MOST_PROBES = 24
# Every other probe goes where the models would be wrong if their errors were so many times larger.
SUSPICION = 5.0
# A call within this distance of a limit's mode, in scores, tests that limit too.
SHARED = 1.0


class Confirmation:
    def __init__(self, sampler: Sampler, limits: Sequence[Limit], probes: int, checks: int) -> None:
        """So many `probes` in all; in each tail, so many `checks` in a row and one for each further mode."""
        self._sampler, self._limits, self._reading = sampler, list(limits), missed(list(limits))
        self._probes, self._checks = min(probes, MOST_PROBES) if limits else 0, checks
        self._passed: dict[Limit, int] = {}
        self._probed, self._setbacks = 0, Counter[Limit]()

    @property
    def wants_probes(self) -> bool:
        return self._probed < self._probes

    def wants_check(self, tail: Tail) -> bool:
        wanted = min(len(tail.modes), 4) + self._checks - 1
        return self._passed.get(tail.limit, 0) < wanted + min(self._setbacks[tail.limit], MOST_SETBACKS)

    def forget(self) -> None:
        """After the design has moved. Half the probes are made again."""
        self._passed.clear()
        self._probed = min(self._probed, self._probes // 2)

    def probe(self, risks: Sequence[Risk]) -> None:
        """Looks for a way of missing a limit that the models do not know of. One that is found earns more probes."""
        system, design = self._sampler.system, risks[0].design
        count = min([system.batch_size(model) for model in system.chain(self._reading.names).models], default=1)
        turns = range(self._probed, min(self._probed + max(count, 1), self._probes))
        suspects = self._suspects(risks, sum(turn % 2 for turn in turns))
        x = np.vstack([suspects, self._unvisited(risks, len(turns) - len(suspects), design)])
        foretold = system.values(x, self._reading)
        found = system.check(x, self._reading)
        is_worse = (foretold < 0) & (found > np.maximum(foretold / 2, foretold + SLIGHT * _scales(risks)))
        self._probed += len(turns) - 2 * int((is_worse & (found > 0)).any(1).sum())
        for k in np.flatnonzero(is_worse[:, :-1].any(0)):
            self._passed[self._limits[k]] = 0
            self._setbacks[self._limits[k]] += 1

    def check(self, risk: Risk, tails: Sequence[Tail]) -> None:
        """One call of each discipline behind the limit, where it is likeliest to be just missed."""
        tail, system = risk.tail, self._sampler.system
        turn = self._passed.get(tail.limit, 0) % len(tail.modes)
        mode, width = tail.modes[turn], 0.1 * tail.slopes[turn]
        apart = np.abs(tail.excess(risk.estimate.values) - tail.level) / width
        is_own = np.linalg.norm(risk.scores[:, None] - tail.modes, axis=2).argmin(1) == turn
        if tail.radius >= FARTHEST:
            near = np.exp(-np.minimum(((risk.scores - mode) ** 2).sum(1) * 4, 600))
        else:
            near = risk.weights * np.where(is_own, 1, 1e-9) / (1 + np.minimum(apart - apart.min(), 1e9) ** 8)
        rows = resampled(near, 16, self._sampler.rng)
        row = rows[risk.estimate.deviations[rows, 0].argmax()]
        x, chain = risk.estimate.x[row : row + 1], set(system.chain([tail.limit.name]).models)
        tested = [tail] + [
            other
            for other in tails
            if other is not tail
            and np.linalg.norm(other.modes[0] - mode) < SHARED
            and chain.issuperset(system.chain([other.limit.name]).models)
        ]
        reading = missed([other.limit for other in tested])
        estimate, noise = system.estimate(x, reading), system.noise(x, reading)[0]
        foretold, found = estimate.values[0], system.check(x, reading)[0]
        expected = DEVIATIONS * estimate.deviations[0]
        for k, other in enumerate(tested):
            slope = other.slopes[turn if other is tail else 0]
            allowed = np.clip(expected[k], SLIGHT * slope, GROSS * slope) + DEVIATIONS * noise[k]
            allowed = max(allowed, MARGIN_USED * abs(foretold[k]) * (1 if found[k] > foretold[k] else 5))
            agrees = abs(found[k] - foretold[k]) <= allowed and (found[-1] <= 0 or foretold[-1] > -expected[-1])
            self._passed[other.limit] = self._passed.get(other.limit, 0) + 1 if agrees else 0
            self._setbacks[other.limit] += not agrees

    def _suspects(self, risks: Sequence[Risk], count: int) -> Array:
        def suspicion(risk: Risk) -> Array:
            is_trusted = risk.estimate.values < -2 * risk.estimate.deviations
            return risk.misjudged(SUSPICION) * is_trusted / max(risk.tail.limit.allowed or risk.probability, 1e-7)

        worst = max(risks, key=lambda risk: suspicion(risk).sum())
        doubts = worst.estimate.doubts(suspicion(worst)) if count and suspicion(worst).sum() > 1e-3 else []
        return doubts[0].best_points(count, self._sampler.rng) if doubts else worst.estimate.x[:0]

    def _unvisited(self, risks: Sequence[Risk], count: int, design: Array) -> Array:
        """On a sphere of scores, as far as can be from every sample, and where no limit is known to be missed."""
        sampler = self._sampler
        radii = [
            risk.tail.radius if risk.tail.limit.allowed is None else -special.ndtri(risk.tail.limit.allowed)
            for risk in risks
        ]
        directions = np.vstack([sampler.scores(512), np.eye(sampler.size), -np.eye(sampler.size)])
        radius = min(max(np.median(radii), 1.5) + BEYOND, FARTHEST)
        scores = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        state = sampler.system.state(sampler.scatter.points(design, scores), self._reading.names)
        is_safe = self._reading.of(state) < 0
        appeal = (0.1 + is_safe[:, :-1].mean(1)) * (0.1 + is_safe[:, -1])
        gaps, places = [], []
        for model in sampler.system.chain(self._reading.names).models:
            inputs = state.x[:, model.columns]
            width = inputs.std(0) + 1e-9 * np.abs(inputs).max(0) + 1e-300
            moves = inputs.std(0) > 1e-9 * np.abs(inputs).max(0)
            places.append(inputs[:, moves] / width[moves])
            seen = np.vstack([model.points, *model.failed])[:, moves] / width[moves]
            gaps.append(np.min([np.linalg.norm(places[-1] - own, axis=1) for own in seen], axis=0))
        chosen = []
        for _ in range(count):
            chosen.append(best := int((appeal * sum(gaps, np.zeros(len(scores)))).argmax()))
            gaps = [
                np.minimum(gap, np.linalg.norm(own - own[best], axis=1)) for gap, own in zip(gaps, places, strict=True)
            ]
        return state.x[chosen]


def _scales(risks: Sequence[Risk]) -> Array:
    return np.array([*(risk.tail.scale for risk in risks), 1.0])
