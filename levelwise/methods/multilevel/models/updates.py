"""Has the models make their calls together."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from levelwise.evaluation.derivatives.probing import Probing, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.formulas.arithmetic import FORMULAS
from levelwise.methods.multilevel.models.choice import Choice
from levelwise.methods.multilevel.models.interface import LocalModel, News
from levelwise.methods.multilevel.models.surrogate import Surrogate
from levelwise.methods.steps import Notice
from levelwise.numerics.arrays import Array


class ModelUpdates:
    """Each request says whether all of its disciplines succeeded."""

    def __init__(self, evaluator: Evaluator, scales_are_sound: bool = True) -> None:
        self.evaluator, self._choice = evaluator, Choice(evaluator, scales_are_sound)
        self.surrogate = Surrogate(evaluator.problem, evaluator.accuracy, self._choice.models)

    @property
    def has_unfit(self) -> bool:
        return any(model.is_unfit for model in self.surrogate.models)

    def fresh_notices(self) -> list[Notice]:
        return [model.notices.pop(0) for model in self.surrogate.models for _ in range(len(model.notices))]

    def warm_start(self, scales: Array | None) -> WarmStart:
        """For a neighbouring run."""
        return WarmStart.joined([model.warm_start() for model in self.surrogate.models], scales)

    def begin(self, x: Array, scales: Array) -> bool:
        """Starts every model afresh."""
        due = self._choice.to_begin(x, scales)
        return all(run_together(self.evaluator.probe, [model.begin(x, scales) for model in due]))

    def take_values(self, models: Sequence[LocalModel], x: Array, scales: Array, jacobian_likely: bool) -> bool:
        measured = self.evaluator.values([(model.block, x) for model in models], jacobian_likely)
        for model, measurement in zip(models, measured, strict=True):
            if measurement is not None:
                model.learn_values(measurement, scales)
        return None not in measured

    def formulas_hold(self, x: Array) -> bool:
        """One that is not finite fails a design, as a discipline can. An estimate's failure is not recorded."""
        if (words := self.surrogate.failure_at(x)) is None:
            return True
        if all((x[m.block.columns] == m.latest.x).all() for m in self.surrogate.models if len(m.block.read)):
            self.evaluator.failures.append((FORMULAS, words))
        return False

    def take_jacobians(self, models: Sequence[LocalModel], x: Array, scales: Array, insist: bool = False) -> bool:
        return all(run_together(self.evaluator.probe, [model.differentiate(x, scales, insist) for model in models]))

    def news(self, probings: Iterable[Probing[News]]) -> News:
        return reduce(or_, run_together(self.evaluator.probe, list(probings)), News.NONE)
