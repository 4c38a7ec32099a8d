"""Which kind of model each discipline gets. Nothing else in the method knows that there are two."""

from levelwise.evaluation.derivatives.probing import run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.formulation.block import Block
from levelwise.formulation.problem import Problem
from levelwise.methods.multilevel.models import roughness
from levelwise.methods.multilevel.models.interface import LocalModel
from levelwise.methods.multilevel.models.sampled.fit import count_fits
from levelwise.methods.multilevel.models.sampled.model import SampledModel
from levelwise.methods.multilevel.models.secant.model import SecantModel
from levelwise.methods.multilevel.models.surrogate import is_small
from levelwise.numerics.arrays import Array

# Up to so many inputs of a discipline, samples take fewer calls than differences. Each output costs a fit.
MOST_SAMPLED_INPUTS, MOST_SAMPLED_OUTPUTS = 15, 40


class Choice:
    """Without a Jacobian, a rough discipline is sampled. So is a small clean one, unless that does not do."""

    def __init__(self, evaluator: Evaluator, scales_are_sound: bool) -> None:
        """The first samples lie a fair share of a scale apart, so they are useless if that is far too large."""
        self._evaluator, problem = evaluator, evaluator.problem
        self._secants = [SecantModel(evaluator, block, is_small(problem)) for block in problem.blocks]
        self.models: list[LocalModel] = [*self._secants]
        self._were_sampled: set[Block] = set()
        self._samples_first = scales_are_sound and _samples_save_calls(problem) and not self._inherits_jacobians()

    def to_begin(self, x: Array, scales: Array) -> list[LocalModel]:
        """Replaces the models that are unfit. Returns all but those that an earlier run's Jacobians have begun."""
        first, self._samples_first = self._samples_first, False
        taken_over = [
            model for model in self._secants if not (first and _is_bare(model)) and model.take_over(x, scales)
        ]
        bare = list(filter(_is_bare, self._secants))
        for model in (model for model in self.models if model not in self._secants and model.is_unfit):
            secant = SecantModel(self._evaluator, model.block, is_small(self._evaluator.problem))
            self._secants.append(secant)
            self._were_sampled.add(model.block)
            self.models[self.models.index(model)] = secant
        # Beside one sampled discipline, the others' differences would buy little.
        for model in bare if first or any(model.is_unfit for model in bare) or self._show_roughness(x, scales) else ():
            self._secants.remove(model)
            model.accuracy.note_noise(
                model.used, model.noise, model.is_noisy | (model.accuracy.rough_noise[model.used] > 0)
            )
            self.models[self.models.index(model)] = SampledModel(self._evaluator, model.block, scales, first)
        return [model for model in self.models if model not in taken_over]

    def _inherits_jacobians(self) -> bool:
        """An earlier run's differences come with their curvature, which saves more than samples would."""
        return any(self._evaluator.warm.linearizations.get(m.block.name) for m in self._secants if _is_bare(m))

    def _show_roughness(self, x: Array, scales: Array) -> bool:
        """By the probes that differences would begin with. A discipline that was sampled has shown what it is."""
        evaluator = self._evaluator
        fresh = [
            model
            for model in self._secants
            if _is_bare(model) and model.block not in self._were_sampled and not model.has_begun
        ]
        bases = evaluator.values([(model.block, x) for model in fresh])
        sites = {model: model.site(base, scales) for model, base in zip(fresh, bases, strict=True) if base}
        return any(
            any(run_together(evaluator.probe, [test(site, model.accuracy) for model, site in sites.items()]))
            for test in (roughness.shows_rounding, roughness.shows_noise)
        )


def _is_bare(model: LocalModel) -> bool:
    return roughness.may_be_sampled(model.block)


def _samples_save_calls(problem: Problem) -> bool:
    """They come one at a time, while the probes of a difference go out together."""
    bare = [block for block in problem.blocks if not block.description.jacobian]
    free = problem.lower < problem.upper
    return (
        problem.job.options.save == "calls"
        and all(free[block.columns].sum() <= MOST_SAMPLED_INPUTS for block in bare)
        and sum(count_fits(block) for block in bare) <= MOST_SAMPLED_OUTPUTS
    )
