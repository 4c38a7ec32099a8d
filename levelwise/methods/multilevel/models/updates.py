"""Chooses each discipline's kind of model, and has the models make their calls together."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import or_

from levelwise.evaluation.derivatives.probing import Probing, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.formulas.arithmetic import FORMULAS
from levelwise.methods.multilevel.models import roughness
from levelwise.methods.multilevel.models.interface import LocalModel, News
from levelwise.methods.multilevel.models.sampled.model import SampledModel
from levelwise.methods.multilevel.models.secant.model import SecantModel
from levelwise.methods.multilevel.models.surrogate import Surrogate, is_small
from levelwise.methods.steps import Notice
from levelwise.numerics.arrays import Array


class ModelUpdates:
    """Each request says whether all of its disciplines succeeded."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, problem = evaluator, evaluator.problem
        self._secants = [SecantModel(evaluator, block, is_small(problem)) for block in problem.blocks]
        self.surrogate = Surrogate(problem, evaluator.accuracy, [*self._secants])

    def fresh_notices(self) -> list[Notice]:
        return [model.notices.pop(0) for model in self.surrogate.models for _ in range(len(model.notices))]

    def warm_start(self, scales: Array | None) -> WarmStart:
        """For a neighbouring run."""
        return WarmStart.joined([model.warm_start() for model in self.surrogate.models], scales)

    def begin(self, x: Array, scales: Array) -> bool:
        """Starts every model afresh."""
        taken_over = [model for model in self._secants if model.take_over(x, scales)]
        self._sample_if_rough(x, scales)
        due = [model for model in self.surrogate.models if model not in taken_over]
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

    def _sample_if_rough(self, x: Array, scales: Array) -> None:
        """Beside one rough discipline, the others' differences would buy nothing either."""
        bare = [model for model in self._secants if roughness.may_be_sampled(model.block)]
        bases = self.evaluator.values([(model.block, x) for model in bare])
        sites = {model: model.site(base, scales) for model, base in zip(bare, bases, strict=True) if base}
        is_rough = any(model.is_unfit for model in bare)
        for test in (roughness.shows_rounding, roughness.shows_noise):
            probings = [test(site, model.accuracy) for model, site in sites.items() if not model.has_begun]
            is_rough = is_rough or any(run_together(self.evaluator.probe, probings))
        for model in sites if is_rough else ():
            self._secants.remove(model)
            model.accuracy.note_noise(model.used, model.noise)
            self.surrogate.exchange(model, SampledModel(self.evaluator, model.block, scales))
