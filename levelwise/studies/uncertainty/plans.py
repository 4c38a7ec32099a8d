"""The plans of jobs with scatter. Each is one design, refined and confirmed, so its result has no rows."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from levelwise.attempt import CANCELLED
from levelwise.errors import JobError, suggestion
from levelwise.evaluation.calls.gateway import LimitReached
from levelwise.evaluation.calls.journal import Cancelled
from levelwise.evaluation.warm_start import WarmStart
from levelwise.formulation.problem import Problem
from levelwise.methods.steps import Verdict
from levelwise.model.events import IterateEvent, WarningEvent
from levelwise.model.result import Result
from levelwise.model.statistics import Statistics
from levelwise.model.study import Uncertainty
from levelwise.numerics.arrays import Array
from levelwise.studies.analysis import analyse
from levelwise.studies.designs import Designs, Finding, Summary
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.problems import chosen_start, design_entries, started
from levelwise.studies.uncertainty import words
from levelwise.studies.uncertainty.assessment import Assessment
from levelwise.studies.uncertainty.design_space import DesignSpace
from levelwise.studies.uncertainty.refusals import refuse_oversized
from levelwise.studies.uncertainty.sampler import Sampler
from levelwise.studies.uncertainty.scatter import Scatter
from levelwise.studies.uncertainty.search import REACH, Search, Step
from levelwise.studies.uncertainty.summary import statistics
from levelwise.studies.uncertainty.tails import Limit, Tail, limits_of

# The first samples of a limit's model reach this far in each score, and about this far in all.
FARTHEST_SCORE, FIRST_RADIUS = 4.0, 4.5
MOST_VARIABLES = 40


class _Plan(ABC):
    optimized = None

    def __init__(self, problem: Problem, scatter: Scatter, listed: list[str], seed: int) -> None:
        self._problem, self._scatter, self._seed = problem, scatter, seed
        if not scatter.size:
            raise JobError("parameters: nothing scatters; give a parameter a 'mean' and a 'std', or a variable a 'std'")
        self._limits = limits_of(problem)
        self._names = list(dict.fromkeys([*listed, *(limit.name for limit in self._limits)]))
        sizes = _sizes(problem)
        for name in listed:
            if name not in sizes:
                raise JobError(f"study.outputs: there is no output or formula '{name}'; {suggestion(name, sizes)}")
        refuse_oversized(scatter, len(self._limits), sum(sizes[name] for name in self._names))
        self._design = scatter.problem.start
        self._result = Result(outcome="cancelled", message="", variables=chosen_start(problem))
        self._has_models = False

    def run(self, designs: Designs) -> Verdict:
        self._lane, problem = designs.lane, self._scatter.problem
        evaluator = self._lane.evaluator(problem)
        evaluator.warm = WarmStart.from_calls(problem, designs.paid_calls(problem))
        self._sampler = Sampler(self._scatter, evaluator, self._varied(), self._seed)
        self._tails = [Tail(self._sampler, limit) for limit in self._limits]
        try:
            verdict = self._refined()
        except LimitReached as limit:
            verdict = Verdict("limit", str(limit))
        except Cancelled:
            verdict = CANCELLED
        if not self._has_models:
            return verdict
        found = self._statistics(verdict.outcome in ("converged", "infeasible"))
        self._result = self._result.model_copy(update={"statistics": found})
        for name, message in words.on_failures(self._sampler.system, found):
            self._lane.report(WarningEvent(message=message, discipline=name))
        return replace(verdict, message=f"{verdict.message} {words.on_statistics(found, bool(self._limits))}".strip())

    def summary(self, findings: list[Finding]) -> Summary:
        return Summary([], Finding(self._result, None, False))

    @abstractmethod
    def _varied(self) -> Array:
        """Flags the unknowns that the models range over."""

    @abstractmethod
    def _refined(self) -> Verdict:
        """Makes all the calls."""

    def _statistics(self, is_confirmed: bool) -> Statistics:
        return statistics(
            self._sampler, self._design, self._names, self._tails, self._tested() if is_confirmed else None
        )

    def _tested(self) -> list[Limit]:
        return self._limits

    def _begin(self, points: Array, names: list[str]) -> Verdict | None:
        system = self._sampler.system
        system.adopt(system.evaluator, points)
        if model := system.begin(points, names):
            said = next((text for name, text in system.evaluator.failures if name == model.block.name), "")
            return Verdict(
                "failed", f"Discipline '{model.block.name}' failed at nearly all of its first samples: {said}"
            )
        self._has_models = True
        return None

    def _analysed(self, design: Array) -> Finding:
        """For real, from these guesses of the couplings."""
        return analyse(self._lane, started(self._problem, design[self._scatter.own]))


class AssessmentPlan(_Plan):
    def __init__(self, problem: Problem, study: Uncertainty, catalogue: Catalogue) -> None:
        is_importance = study.kind == "importance"
        scatter = Scatter(problem, is_importance)
        if is_importance and len(discrete := catalogue.free(problem)):
            raise JobError(
                f"study: {problem.unknown_label(discrete[0])} is discrete, and an importance study ranges over "
                "continuous variables; fix it as a parameter, or use a grid"
            )
        if is_importance and not scatter.size:
            raise JobError("study: an importance study needs a variable that has both 'lower' and 'upper'")
        usual = [*_aims(problem), *(problem.constraints if is_importance else ())]
        if not problem.has_objective and not problem.constraints:
            usual = [name for name in _sizes(problem) if name in problem.couplings or name not in problem.unknowns]
        self._listed = list(dict.fromkeys(usual if study.outputs is None else study.outputs))
        super().__init__(problem, scatter, self._listed, study.seed)
        if not self._names:
            raise JobError("study.outputs: it is empty and the job has no limit, so there is nothing to assess")

    def _varied(self) -> Array:
        return self._scatter.varied

    def _refined(self) -> Verdict:
        sampler, scatter = self._sampler, self._scatter
        nominal = self._analysed(self._design)
        if nominal.x is not None and nominal.result.outcome == "converged":
            self._result, self._design = nominal.result, self._design.copy()
            self._design[scatter.own] = nominal.x
            sampler.system.sample(self._design, self._names)
        else:
            self._lane.report(WarningEvent(message=f"The nominal design has no outputs. {nominal.result.message}"))
        shares = sampler.first_shares(scatter.size, self._names)
        if self._limits:
            scores = min(FARTHEST_SCORE, FIRST_RADIUS * np.sqrt(3 / scatter.size)) * (2 * shares - 1)
        else:
            scores = special.ndtri(0.005 + 0.99 * shares)
        if failed := self._begin(scatter.points(self._design, scores), self._names):
            return failed
        assessment = Assessment(sampler, self._design, self._listed, self._tails)
        while (is_done := assessment.advance()) is False:
            pass
        return Verdict("converged", "Assessed.") if is_done else Verdict("stalled", words.on_stall(assessment.lacking))


class ReliablePlan(_Plan):
    def __init__(self, problem: Problem, catalogue: Catalogue) -> None:
        job, free = problem.job, int(design_entries(problem).sum())
        if job.method != "multilevel" or job.sensitivities:
            field = "sensitivities" if job.sensitivities else "method"
            raise JobError(f"{field}: a job with 'failure_probability' or 'sigmas' takes no such section")
        if len(discrete := catalogue.free(problem)):
            raise JobError(
                f"variables: {problem.unknown_label(discrete[0])} is discrete, and a reliable design is sought over "
                "continuous variables; fix it, or assess each candidate with an uncertainty study"
            )
        if not 0 < free <= MOST_VARIABLES:
            raise JobError(
                f"variables: {free:,} entries are free, and a reliable design takes 1 to {MOST_VARIABLES}; "
                "to assess the start as it is, add `study: {kind: uncertainty}`"
            )
        super().__init__(problem, Scatter(problem), _aims(problem), job.options.seed)

    def _varied(self) -> Array:
        varied = self._scatter.varied.copy()
        varied[self._scatter.own[design_entries(self._problem)]] = True
        return varied

    def _tested(self) -> list[Limit]:
        """A limit that no scatter reaches holds for certain if it holds at all."""
        behind, scatters = self._sampler.system.inputs_behind, self._scatter.varied
        return [limit for limit in self._limits if limit.allowed and (behind([limit.name]) & scatters).any()]

    def _refined(self) -> Verdict:
        sampler, scatter, tested = self._sampler, self._scatter, self._tested()
        nominal = [name for name in self._problem.constraints if all(limit.name != name for limit in tested)]
        self._space = space = DesignSpace(sampler, nominal)
        names = [*self._names, *nominal, *space.objective.names]
        moves = 2 * sampler.first_shares(len(space.start) + scatter.size, names) - 1
        t = space.start + 0.6 * REACH * moves[:, scatter.size :]
        # Reflected at the bounds, as clipping would put half the samples on one.
        t = np.clip(2 * np.clip(t, *space.box) - t, *space.box)
        if failed := self._begin(scatter.points(space.designs(t), 2 * moves[:, : scatter.size]), names):
            return failed
        tails = [tail for tail in self._tails if tail.limit in tested]
        self._search = search = Search(sampler, space, tails, lambda x: self._analysed(self._guessed(x, names)))
        while True:
            iteration = sampler.system.evaluator.begin_iteration()
            step, self._design = search.step(), search.design
            variables = chosen_start(started(self._problem, self._design[scatter.own]))
            self._result = Result(outcome="cancelled", message="", variables=variables, iterations=iteration)
            self._lane.report(self._event(iteration, step, self._guessed(self._design, names)))
            if verdict := search.advance():
                break
        self._design = search.design
        if search.finding and search.finding.x is not None:
            self._result = search.finding.result.model_copy(update={"iterations": iteration})
        return verdict

    def _statistics(self, is_confirmed: bool) -> Statistics:
        found, result, sign = super()._statistics(is_confirmed), self._result, self._problem.sign
        if not is_confirmed or result.objective is None:
            return found
        cost, result.uncertainty = self._search.cost(), self._search.tolerance
        if self._space.sigmas is not None:
            result.objective = sign * cost
        if lost := self._search.lost_to_reliability():
            found.nominal_objective, found.reliability_cost_error = sign * lost[0], lost[1]
            found.reliability_cost = max(sign * result.objective - lost[0], 0.0)
        return found

    def _guessed(self, design: Array, names: list[str]) -> Array:
        """With the models' couplings."""
        return np.asarray(self._sampler.system.state(design[None], names).x[0])

    def _event(self, iteration: int, step: Step, x: Array) -> IterateEvent:
        named = self._problem.named(x[self._scatter.own])
        return IterateEvent(
            iteration=iteration,
            accepted=True,
            estimated=True,
            variables={name: values for name, values in named.items() if np.isfinite(values).all()},
            objective=self._problem.sign * step.cost if self._problem.has_objective else None,
            violation=step.violation,
            violation_by_block={},
            optimality=None,
            radius=step.reach,
        )


def _aims(problem: Problem) -> list[str]:
    objective = problem.job.objective
    return [*objective.terms, *(objective.fit or ())] if objective else []


def _sizes(problem: Problem) -> dict[str, int]:
    """Of the outputs, formulas and variables."""
    places = [*(block.outputs for block in [*problem.blocks, *problem.bystanders]), problem.unknowns]
    sizes = {name: at.stop - at.start for own in places for name, at in own.items()}
    return sizes | {name: node.size for name, node in problem.arithmetic.named.items()}
