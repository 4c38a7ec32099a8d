"""The Jacobians that a run leaves for its neighbours, and the curvature that it takes from theirs."""

from collections import deque

import numpy as np

from levelwise.evaluation.warm_start import MOST_JACOBIANS, Linearization, WarmStart
from levelwise.methods.multilevel.models.interface import Sample
from levelwise.methods.multilevel.models.secant.fit import SecantFit
from levelwise.methods.multilevel.models.secant.parameters import SECANT_BUDGET
from levelwise.numerics.arrays import Array


class Trail:
    def __init__(self, model: SecantFit, warm: WarmStart) -> None:
        earlier = warm.linearizations.get(model.block.name, ())
        self._model, self._run = model, 1 + max((each.run for each in earlier), default=0)
        usable = [e for e in earlier if len(e.x) == len(model.block.columns) and np.isin(model.used, e.outputs).all()]
        self.linearizations = deque(usable, maxlen=MOST_JACOBIANS)
        self._is_sound = bool(usable) and model.block.name in warm.sound

    @property
    def may_take_over(self) -> bool:
        """An exact Hessian is worth a fresh beginning."""
        return self._is_sound and not self._model.has_begun and not self._model.block.description.hessian

    def add(self, sample: Sample) -> None:
        kept = self.linearizations
        kept.append(
            Linearization(sample.x, sample.values, sample.jacobian, sample.error_bound, self._model.used, self._run)
        )
        if len(kept) > 2 and len(kept) * sample.jacobian.size > SECANT_BUDGET:
            kept.popleft()

    def samples(self) -> list[Sample]:
        return [self._sample(each) for each in self.linearizations]

    def begin(self, sample: Sample, scales: Array) -> None:
        """Only a run's first descent inherits curvature: a restart is meant to forget."""
        model, run = self._model, None
        for each in [] if model.has_begun else self.linearizations:
            if run is None:
                model.rest_on(self._sample(each))
            else:
                (model.learn_jacobian if each.run == run else model.move_anchor)(self._sample(each), scales)
            run = each.run
        if run is None:
            model.rest_on(sample)
        else:
            model.move_anchor(sample, scales)
        self.add(sample)

    def _sample(self, earlier: Linearization) -> Sample:
        rows = np.searchsorted(earlier.outputs, self._model.used)
        error = None if earlier.error_bound is None else earlier.error_bound[rows]
        return Sample(earlier.x, earlier.values[rows], self._model.stored(earlier.jacobian)[rows], error)
