"""Refines the models at one design until its statistics are accurate, and confirms them by real calls."""

from collections.abc import Sequence

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.studies.uncertainty import shares
from levelwise.studies.uncertainty.confirmation import Confirmation
from levelwise.studies.uncertainty.moments import Moments
from levelwise.studies.uncertainty.risk import NEGLIGIBLE, Risk
from levelwise.studies.uncertainty.sampler import Sampler
from levelwise.studies.uncertainty.summary import sizes_of
from levelwise.studies.uncertainty.tails import Tail
from levelwise.surrogates import Doubt, output_reading

# In standard deviations of the output: the error of its mean and of its spread at 95%, and the models' own.
MOMENT_ACCURACY, MODEL_ACCURACY = 0.01, 0.03
SHARE_ACCURACY = 0.012
# Then so many calls in a row must be foretold to within this.
CALM_CALLS, FORETOLD = 2, 0.1
# Relative to a probability: its error at 95%, and the probability of the cases that may be on the wrong side.
PROBABILITY_ACCURACY, MISJUDGED = 0.07, 0.08
# Probes begin at so many times that error, as what they find would spoil any finer work.
ROUGHLY = 4.0
# An entry of a vector need be known no better than if it were missed this share as often as the worst one.
OF_THE_WORST = 0.1


def shortfall(risk: Risk, goal: float) -> float:
    """Above 1 while the models do not give the probability accurately, relative to itself or to the goal."""
    scale = max(risk.probability, goal)
    if (misjudged := risk.misjudged().sum() / (MISJUDGED * scale)) > ROUGHLY:
        return float(misjudged)
    return max(float(misjudged), max(risk.errors) / (PROBABILITY_ACCURACY * scale))


class Assessment:
    def __init__(self, sampler: Sampler, design: Array, names: Sequence[str], tails: Sequence[Tail]) -> None:
        self._sampler, self._design, self._names, self._tails = sampler, design, names, list(tails)
        self._confirmation = Confirmation(sampler, [tail.limit for tail in tails], 2 * sampler.size + 2, checks=2)
        self._waiting = list(tails)
        """The limits in the order in which they are looked at: those that were accurate last."""
        self._probabilities: dict[Tail, float] = {}
        self._calm = 0
        self.lacking = ""
        """What was last found to be inaccurate."""

    def advance(self) -> bool | None:
        """One round of calls. True if none is needed any more, and None if more would not help."""
        moments = Moments(self._sampler, self._design, output_reading(self._names)) if self._names else None
        units = moments.units(sizes_of(self._sampler, self._design, self._names)) if moments else np.ones(0)
        if (moments and max(moments.misfit / units) > MODEL_ACCURACY) or (
            moments and (moments.errors / units).max() > MOMENT_ACCURACY
        ):
            self._calm = 0
            return self._refine(moments.doubts(units), "the means and spreads")
        risks = {}
        for tail in list(self._waiting):
            tail.locate(self._design)
            risks[tail] = risk = Risk(tail, self._design)
            self._probabilities[tail] = risk.probability
            if shortfall(risk, self._goal(tail)) > (ROUGHLY if self._confirmation.wants_probes else 1):
                return self._refine(risk.doubts(), f"the failure probability of '{tail.limit.label}'")
            self._waiting.append(self._waiting.pop(0))
            if not self._confirmation.wants_probes and self._confirmation.wants_check(tail):
                self._confirmation.check(risk, self._tails)
                return self._goes_on()
        if self._confirmation.wants_probes:
            self._confirmation.probe([risks[tail] for tail in self._tails])
            return self._goes_on()
        if moments and self._calm < CALM_CALLS and (doubts := moments.doubts(units)):
            if (
                shares.model_errors(self._sampler, self._design, output_reading(self._names), units).max()
                > SHARE_ACCURACY
            ):
                return self._refine(doubts, "the shares of the variance")
            self._check(moments, doubts[0], units)
            return self._goes_on()
        return True

    def _goal(self, tail: Tail) -> float:
        siblings = [own for other, own in self._probabilities.items() if other.limit.name == tail.limit.name]
        return max(OF_THE_WORST * max(siblings), NEGLIGIBLE)

    def _refine(self, doubts: list[Doubt], lacking: str) -> bool | None:
        self.lacking = lacking
        chief = [doubt for doubt in doubts if doubt.weights.sum() >= doubts[0].weights.sum() / 2]
        return False if self._sampler.system.refine(chief) else None

    def _goes_on(self) -> bool | None:
        system = self._sampler.system
        return False if all(system.batch_size(model) for model in system.models) else None

    def _check(self, moments: Moments, doubt: Doubt, units: Array) -> None:
        system = self._sampler.system
        x = doubt.best_points(min(CALM_CALLS - self._calm, system.batch_size(doubt.model)) or 1, self._sampler.rng)
        foretold = system.values(x, moments.reading)
        misses = np.abs(system.check(x, moments.reading) - foretold)[:, :-1]
        self._calm = self._calm + len(x) if (misses <= FORETOLD * units).all() else 0
