"""The model of one output: the likeliest of several processes, with deviations that its own misses have widened."""

import numpy as np

from levelwise.numerics.arrays import Array
from levelwise.surrogates.kernels import Form
from levelwise.surrogates.process import Process, Samples, Scaling

# Hyperparameters are sought anew when the samples have grown by this factor, or after a miss of so many deviations.
GROWTH = 1.2
SURPRISE = 3.0
# The latest miss has this weight in the mean of their squares, and counts as no more than so many deviations.
LATEST, WORST_MISS = 0.3, 4.0
# A rival that is this far behind, in log evidence for each sample, is dropped once the samples are many.
HOPELESS = 0.5
MOST_ADDITIVE_INPUTS = 12


class OutputModel:
    def __init__(self, name: str, entries: slice, place: slice, groups: Array) -> None:
        """It stands for these `entries` of the output, which have this `place` among all the discipline's."""
        self.name, self.entries, self.place, self._groups = name, entries, place, groups
        self._rivals = [Process(Form(), groups, logarithms) for logarithms in (False, True)]
        self.process = self._rivals[0]
        self._tuned = self._compared = 0
        self._is_surprised, self._misses = False, 1.0

    def fit(self, samples: Samples) -> None:
        count, inputs = len(samples.x), self.process.kernel.count
        is_early = count <= 3 * inputs + 12
        is_void = not self._tuned or not self.process.scaling.admits(samples.y)
        if is_void or count >= GROWTH * self._compared or (self._is_surprised and is_early):
            if not is_early and not any(rival.kernel.form.is_smooth for rival in self._rivals):
                self._add_rivals(samples)
            for rival in self._rivals:
                rival.tune(samples, afresh=count < 150)
            self.process = min(self._rivals, key=lambda rival: rival.misfit)
            if count > 100:
                self._rivals = [one for one in self._rivals if one.misfit < self.process.misfit + HOPELESS * count]
            self._tuned = self._compared = count
        elif self._is_surprised and count >= 1.04 * self._tuned:
            self.process.tune(samples, afresh=False)
            self._tuned = count
        self._is_surprised = False
        self.process.condition(samples)

    def foretell(self, x: Array, y: Array, noise: Array) -> None:
        """Tests the model on a sample that it has not seen."""
        mean = self.process.mean(x[None])
        expected = np.hypot(self.process.deviation(x[None], mean)[0], noise)
        miss = np.linalg.norm(y - mean[0]) / (np.linalg.norm(expected) + 1e-9 * np.linalg.norm(y) + 1e-300)
        self._is_surprised |= bool(miss > SURPRISE)
        self._misses += LATEST * (min(miss, WORST_MISS) ** 2 - self._misses)

    def deviation(self, x: Array, mean: Array) -> Array:
        return self.process.deviation(x, mean) * np.sqrt(max(self._misses, 1))

    def correlation(self, a: Array, b: Array) -> Array:
        return self.process.correlation(a, b)

    def _add_rivals(self, samples: Samples) -> None:
        """Those that need more samples to be told apart."""
        forms, size = [Form(is_smooth=True)], len(self._groups)
        if 1 < size == self.process.kernel.count:
            forms += [Form(has_ridges=True)] + [Form(is_smooth=True, is_additive=True)] * (size <= MOST_ADDITIVE_INPUTS)
        scalings = [False, True] if Scaling(samples, self._groups, True).has_logarithms else [False]
        self._rivals += [Process(form, self._groups, logarithms) for form in forms for logarithms in scalings]
