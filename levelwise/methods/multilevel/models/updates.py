"""Calls disciplines, and teaches their models what they say."""

from collections.abc import Sequence

import numpy as np

from levelwise.evaluation.derivatives.probing import Site, run_together
from levelwise.evaluation.evaluator import Evaluator
from levelwise.evaluation.measurement import Measurement
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.problem import entry_label
from levelwise.methods.multilevel.models.jacobian_source import JacobianSource
from levelwise.methods.multilevel.models.parameters import MOST_FAILED_JACOBIANS
from levelwise.methods.multilevel.models.secant_model import Sample, SecantModel
from levelwise.methods.multilevel.models.surrogate import Model, Surrogate
from levelwise.methods.multilevel.models.trail import Trail
from levelwise.methods.multilevel.rough import sampling
from levelwise.methods.multilevel.rough.parameters import FIRST_SPREAD, SAME_SAMPLE
from levelwise.methods.multilevel.rough.sampled_model import SampledModel, is_affordable
from levelwise.methods.steps import Notice
from levelwise.numerics.arrays import Array

MOST_OUTPUTS_NAMED = 5


class ModelUpdates:
    """Each request calls its disciplines together, and says whether all of them succeeded."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, self.surrogate = evaluator, Surrogate(evaluator.problem, evaluator.accuracy)
        self.sources = {m: JacobianSource(m) for m in self.surrogate.models if isinstance(m, SecantModel)}
        """Of the disciplines that have a Jacobian, their own or by differences. The others are sampled."""
        self._trails = {model: Trail(model, evaluator.warm) for model in self.sources}
        self._notices: list[Notice] = []

    def fresh_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def warm_start(self, scales: Array | None) -> WarmStart:
        """For a neighbouring run."""
        blocks = [model.block for model in self.surrogate.sampled]
        return WarmStart(
            {model.block.name: list(trail.linearizations) for model, trail in self._trails.items()},
            {block.name: list(self.evaluator.samples[block]) for block in blocks},
            {block.name: block.constants for block in blocks},
            scales,
        )

    def begin(self, x: Array, scales: Array) -> bool:
        """Start every model afresh. A sampled one keeps its samples."""
        taken_over = self._taken_over(x, scales)
        bare = [model for model in self.sources if self._may_be_sampled(model)]
        bases = self.evaluator.values([(model.block, x) for model in bare])
        sites = {model: self._site(model, base, scales) for model, base in zip(bare, bases, strict=True) if base}
        precisions, shown = self.evaluator.accuracy, bool(self.turned_rough(scales))
        for test in (sampling.shows_rounding, sampling.shows_noise):
            probings = [test(site, precisions[model.block]) for model, site in sites.items() if not model.has_begun]
            shown = shown or any(run_together(self.evaluator.probe, probings))
        # Beside one rough discipline, the others' exact derivatives would buy nothing either.
        for model in sites if shown else ():
            self._sample_instead(model, scales)
        due = [model for model in self.sources if model not in taken_over]
        samples = self._differentiated(due, x, scales, insist=True)
        for model, sample in samples.items():
            self._trails[model].begin(sample, scales)
        self._take_hessians(list(samples), x)
        return all(model in samples for model in due) and self._begin_sampled(x, scales)

    def turned_rough(self, scales: Array) -> list[SecantModel]:
        """The differenced disciplines that have shown rounding or noise. `begin` gives them sampled models."""

        def is_rough(model: SecantModel) -> bool:
            if self.evaluator.accuracy[model.block].rounding(np.ones(model.block.output_size))[model.used].any():
                return True
            magnitudes = model.magnitudes(scales[model.block.columns])
            return bool(sampling.spoils_differences(model.noise, magnitudes, model.anchor.values).any())

        return [model for model in self.sources if model.has_begun and self._may_be_sampled(model) and is_rough(model)]

    def take_values(self, models: Sequence[Model], x: Array, scales: Array, jacobian_likely: bool) -> bool:
        measured = self.evaluator.values([(model.block, x) for model in models], jacobian_likely)
        for model, measurement in zip(models, measured, strict=True):
            if measurement is not None:
                if isinstance(model, SecantModel):
                    model.precision = self.evaluator.accuracy[model.block].rounding(measurement.outputs)[model.used]
                model.learn_values(model.sample(measurement), scales)
        return None not in measured

    def take_jacobians(self, models: Sequence[SecantModel], x: Array, scales: Array, insist: bool = False) -> bool:
        """With `insist`, differences stand in for a Jacobian that fails."""
        samples = self._differentiated(models, x, scales, insist)
        for model, sample in samples.items():
            self.sources[model].compare(sample, scales[model.block.columns])
            model.learn_jacobian(sample, scales)
            self._trails[model].add(sample)
        self._take_hessians(list(samples), x)
        return len(samples) == len(models)

    def audit(self, models: Sequence[SecantModel], x: Array, scales: Array) -> bool:
        """For models anchored at x. True if wrong slopes were found; differences then take their place."""
        bases = self.evaluator.probe([(model.block, x) for model in models])
        sources = [(self.sources[model], base) for model, base in zip(models, bases, strict=True) if base]
        trusted = [source for source, _ in sources if not source.is_differenced]
        run_together(self.evaluator.probe, [s.audit(self._site(s.model, base, scales)) for s, base in sources])
        wrong = [source for source in trusted if source.is_differenced]
        for source in wrong:
            block = source.model.block
            names = ", ".join(f"'{entry_label(block.outputs, k)}'" for k in source.wrong_outputs[:MOST_OUTPUTS_NAMED])
            message = (
                f"Suspect derivative in discipline '{block.name}': the Jacobian of {names} disagrees with its values, "
                "so differences are used instead. The option check_derivatives names the entries."
            )
            self._notices.append(Notice(message, block.name))
        return bool(wrong)

    def _taken_over(self, x: Array, scales: Array) -> list[SecantModel]:
        """The models that an earlier run's Jacobians have begun, where none at x is paid for already."""
        models = [model for model in self.sources if self._trails[model].may_take_over]
        for model in models:
            if (base := self.evaluator.known(model.block, x)) and base.output_jacobian is None:
                self._trails[model].take_over(self.sources[model], self._site(model, base, scales))
        return [model for model in models if model.has_begun]

    def _may_be_sampled(self, model: SecantModel) -> bool:
        block = model.block
        return not block.description.jacobian and is_affordable(len(block.columns), len(model.used))

    def _sample_instead(self, old: SecantModel, scales: Array) -> None:
        block, problem, precision = old.block, self.evaluator.problem, self.evaluator.accuracy[old.block]
        precision.note_noise(old.used, np.maximum(precision.noise[old.used], old.noise))
        free = (problem.lower < problem.upper)[block.columns]
        model = SampledModel(block, old.used, free, precision, self.evaluator.accuracy.is_strict())
        for inputs, outputs in self.evaluator.samples[block]:
            if outputs is not None:
                model.add(Sample(inputs, outputs), scales, SAME_SAMPLE)
        self.surrogate.models[self.surrogate.models.index(old)] = model
        del self.sources[old]

    def _begin_sampled(self, x: Array, scales: Array) -> bool:
        models = self.surrogate.sampled
        for model, base in zip(models, self.evaluator.values([(m.block, x) for m in models]), strict=True):
            if base is None:
                return False
            model.add(model.sample(base), scales)
        run_together(
            self.evaluator.probe,
            [
                sampling.span(m, self.evaluator.problem, x, scales, np.full(len(m.free), FIRST_SPREAD), m.free)
                for m in models
            ],
        )
        for model in models:
            model.settle_at(x, scales)
        return True

    def _differentiated(
        self, models: Sequence[SecantModel], x: Array, scales: Array, insist: bool
    ) -> dict[SecantModel, Sample]:
        given = [model for model in models if not self.sources[model].is_differenced]
        measured = self.evaluator.derivatives([(model.block, x) for model in given]) if given else []
        samples = {model: model.sample(found) for model, found in zip(given, measured, strict=True) if found}
        for model in samples:
            self.sources[model].has_given_jacobian = True
        spared = samples if insist else [model for model in given if self.sources[model].has_given_jacobian]
        if not (bare := [model for model in models if model not in spared]):
            return samples
        bases = self.evaluator.values([(model.block, x) for model in bare])
        sites = {model: self._site(model, base, scales) for model, base in zip(bare, bases, strict=True) if base}
        for model in (model for model in given if model in sites):
            self._note_failed_jacobian(model)
        probings = [
            self.sources[model].differencer.differences(
                site, model.magnitudes(site.scales), model.distance(x, model.anchor, scales) if model.has_begun else 1.0
            )
            for model, site in sites.items()
        ]
        for (model, site), found in zip(sites.items(), run_together(self.evaluator.probe, probings), strict=True):
            if found is not None:
                model.noise = self.sources[model].differencer.noise
                samples[model] = Sample(site.x, site.values, model.stored(found.jacobian), found.error_bound)
        return samples

    def _note_failed_jacobian(self, model: SecantModel) -> None:
        source, name = self.sources[model], model.block.name
        source.failed_jacobians += 1
        source.is_differenced = source.failed_jacobians >= MOST_FAILED_JACOBIANS and not source.has_given_jacobian
        if source.failed_jacobians == 1:
            words = next(words for failed, words in reversed(self.evaluator.failures) if failed == name)
            message = f"The Jacobian of discipline '{name}' failed, so differences stand in for it: {words}"
            self._notices.append(Notice(message, name))

    def _take_hessians(self, models: Sequence[SecantModel], x: Array) -> None:
        """A Hessian is of one weighted sum, so it can stand for a model's curvature only where one output is used."""
        offered = [model for model in models if model.block.description.hessian and len(model.used) == 1]
        exact, queries = [model for model in offered if not self.sources[model].is_differenced], []
        for block in (model.block for model in exact):
            row_weights = (np.arange(len(block.lower)) == 0).astype(float)
            weight = 0.0 if block.weights is None or len(block.lower) else 1 / block.weights.sum()
            queries.append((block, x, row_weights, weight))
        for model, hessian in zip(exact, self.evaluator.hessians(queries) if queries else [], strict=True):
            if hessian is not None:
                model.learn_hessian(hessian)

    def _site(self, model: SecantModel, base: Measurement, scales: Array) -> Site:
        return Site(self.evaluator.problem, base, model.used, scales[model.block.columns])
