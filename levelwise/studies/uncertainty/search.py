"""Seeks the best design whose limits hold with their stated probabilities.

Each step solves the job on the models, within a trust region. Calls go where the models' errors could change the
answer: in the limits' tails, and about the design. Real calls then confirm each tail, and the design itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from levelwise.methods.steps import Verdict
from levelwise.numerics.arrays import Array
from levelwise.studies.designs import Finding
from levelwise.studies.uncertainty.confirmation import Confirmation
from levelwise.studies.uncertainty.design_space import NEIGHBOURHOOD, DesignSpace
from levelwise.studies.uncertainty.margins import Margin, aim
from levelwise.studies.uncertainty.moments import Moments, mean_and_std
from levelwise.studies.uncertainty.neighbourhood import Neighbourhood
from levelwise.studies.uncertainty.risk import Risk, sampled
from levelwise.studies.uncertainty.sampler import Sampler, with_depth
from levelwise.studies.uncertainty.tails import Tail
from levelwise.surrogates import Doubt, State, limits_reading

# The first step's longest, in the variables' ranges.
REACH = 0.25
# Of those ranges: a move this long must gain the tolerance, where the objective is level.
STAYING = 0.01
COARSE, FINE = 1024, 2**14
# The objective is sought to this share of what reliability costs, or else of its own scatter or nearby change.
OF_THE_COST, OF_THE_SCATTER, OF_THE_CHANGE = 0.02, 0.02, 1e-3
# In sigmas: a margin has settled within the first, and a limit's tests hold until it has moved by the second.
SETTLED, MOVED = 0.1, 0.5
MOST_ANALYSES, MOST_IDLE_STEPS = 8, 30


@dataclass(frozen=True)
class Step:
    t: Array
    cost: float
    violation: float
    """In sigmas for a margin, and else in its own units."""
    reach: float


class Search:
    def __init__(
        self, sampler: Sampler, space: DesignSpace, tails: Sequence[Tail], analyse: Callable[[Array], Finding]
    ):
        self._sampler, self._system, self._space, self._tails = sampler, sampler.system, space, list(tails)
        self._analyse = analyse
        self._confirmation = Confirmation(sampler, [tail.limit for tail in tails], sampler.size + 2, checks=1)
        self.t, self._reach, self._last_move = space.start, REACH, np.zeros(len(space.start))
        self._count, self._is_settled, self._is_feasible = COARSE, False, False
        self._margins: list[Margin] = []
        self._multipliers = np.zeros(0)
        self._tested: Array | None = None
        """The design about which the tests so far were made."""
        self._is_slope_tested, self._analyses, self._idle = False, 0, 0
        self.tolerance = 0.0
        """Of the objective."""
        self.finding: Finding | None = None
        """The real analysis of the design, if it has had one."""

    @property
    def design(self) -> Array:
        return self._space.design(self.t)

    def step(self) -> Step:
        """On the models alone."""
        space, t = self._space, self.t
        self._margins = margins = [Margin(tail, self.design, self._count) for tail in self._tails]
        solution, multipliers = space.step(t, self._reach, margins)
        if solution.is_final or not len(self._multipliers):
            self._multipliers = multipliers
        self.t, self.finding, self._is_feasible = solution.t, None, solution.is_feasible
        self.tolerance, cost, length = self._tolerance(), space.cost(t[None])[0], np.abs(solution.t - t).max()
        is_held = length > 0.99 * self._reach and self._reach > 1e-3
        # Along a level valley the optimum would wander with every call, and no test of it would hold.
        is_level = abs(cost - solution.values[0]) <= 2 * self.tolerance and self._is_feasible
        if is_level and length > STAYING and (self._reach > NEIGHBOURHOOD or not is_held):
            nearest = space.step(t, self._reach, margins, self.tolerance / STAYING**2)[0]
            if nearest.is_feasible and space.cost(nearest.t[None])[0] <= solution.values[0] + self.tolerance / 2:
                self.t, is_held = nearest.t, False
        before = np.array([margin.value for margin in margins])
        after, new_cost = np.array([m.at(self.design[None])[0] for m in margins]), space.cost(self.t[None])[0]
        change = np.abs(np.maximum(after, -MOVED) - np.maximum(before, -MOVED)).max(initial=0)
        is_gainless = abs(cost - new_cost) <= self.tolerance or not self._is_feasible
        self._is_settled = not is_held and is_gainless and change <= SETTLED
        self._adapt_reach(self.t - t)
        rows = space.row_values(self.t[None])[0]
        violation = np.r_[after, rows - space.limits[1], space.limits[0] - rows].max(initial=0)
        return Step(self.t, float(new_cost), float(violation), self._reach)

    def _adapt_reach(self, move: Array) -> None:
        """Shorter when steps go to and fro, and longer when they reach its end."""
        length, last = np.abs(move).max(), np.abs(self._last_move).max()
        if move @ self._last_move < 0 and length > last / 2 and not self._is_settled:
            self._reach = max(length / 2, self._reach / 4, 1e-4)
        elif length > 0.99 * self._reach:
            self._reach = min(2 * self._reach, REACH * max(1, np.abs(self.t - self._space.start).max()))
        self._last_move = move

    def advance(self) -> Verdict | None:
        """At most one round of calls, after a step."""
        before = sum(len(model.samples) + len(model.failed) for model in self._system.models)
        verdict = self._advance()
        is_idle = before == sum(len(model.samples) + len(model.failed) for model in self._system.models)
        self._idle = self._idle + 1 if is_idle else 0
        if verdict is None and (
            self._idle > MOST_IDLE_STEPS or not all(map(self._system.batch_size, self._system.models))
        ):
            return Verdict("stalled", "Stalled: the models of the disciplines do not settle on one design.")
        return verdict

    def _advance(self) -> Verdict | None:
        design, risks = self.design, []
        for tail, margin in zip(self._tails, self._margins, strict=True):
            tail.locate(design, margin.sigmas)
            risks.append(Risk(tail, design))
        ranked = sorted(((self._shortfall(risk), k) for k, risk in enumerate(risks)), reverse=True)
        doubts = [doubt for shortfall, k in ranked if shortfall > 1 for doubt in _chief(risks[k].doubts())]
        nearby, tolerance = self._neighbourhood()
        doubts += (_chief(nearby.doubts()) if nearby.hidden_gain > tolerance else []) + self._objective_doubts()
        if doubts:
            self._system.refine(doubts)
            return None
        if not self._is_settled:
            return None
        if self._tested is None or self._has_moved(self._tested):
            self._confirmation.forget()
            self._tested, self._is_slope_tested = self.t, False
        if self._confirmation.wants_probes:
            self._confirmation.probe(risks)
        elif untested := [risk for risk in risks if self._confirmation.wants_check(risk.tail)]:
            self._confirmation.check(untested[0], self._tails)
        elif not self._is_slope_tested:
            self._is_slope_tested = nearby.is_borne_out(self._space.objective, self.tolerance)
        elif self._count == COARSE:
            self._count = FINE
        elif not self._is_feasible and (self._is_nominally_out() or not all(map(self._holds, risks))):
            self.finding = self._analyse(design)
            return Verdict("infeasible", "No design nearby holds its limits as reliably as stated.")
        elif all(self._holds(risk) for risk in risks):
            return self._concluded()
        return None

    def _is_nominally_out(self) -> bool:
        rows, (lower, upper) = self._space.row_values(self.t[None])[0], self._space.limits
        return bool(
            (np.maximum(rows - upper, lower - rows) > self._sampler.problem.job.options.feasibility_tolerance).any()
        )

    def _tolerance(self) -> float:
        space, sampler = self._space, self._sampler
        worth = sum(abs(own) * margin.sigmas for own, margin in zip(self._multipliers, self._margins, strict=False))
        nearby = space.nominal_cost(np.vstack([self.t, space.neighbours(self.t)[:32]]))
        scatter = sampler.values(self.design, sampler.scores(64), space.objective).std() * (not worth)
        noise = self._system.noise(self.design[None], space.objective)[0, 0]
        floor = max(OF_THE_CHANGE * np.ptp(nearby), 2 * noise, 1e-7 * abs(nearby[0]), 1e-100)
        return float(max(OF_THE_COST * worth, OF_THE_SCATTER * np.nan_to_num(scatter), floor))

    def _shortfall(self, risk: Risk) -> float:
        """Above 1 while the models' errors could use up the room that the design leaves for them."""
        allowed = risk.tail.limit.allowed or 0.0
        room = 1 - aim(allowed) / allowed
        spare = max(0.6 * room * max(risk.probability, allowed), aim(allowed) - risk.probability - 0.5 * room * allowed)
        misjudged = risk.misjudged().sum() / spare
        return float(misjudged if misjudged > 4 else max(misjudged, risk.errors[1] / spare))

    def _holds(self, risk: Risk) -> bool:
        allowed = risk.tail.limit.allowed or 0.0
        probability, error, *_ = sampled(risk.tail, risk.design, 0.25 * (1 - aim(allowed) / allowed), allowed)
        if probability + np.hypot(error, risk.errors[1]) <= allowed:
            return True
        self._count = min(2 * self._count, 8 * FINE)
        return False

    def _neighbourhood(self) -> tuple[Neighbourhood, float]:
        """With the gain that may stay hidden. Where no design holds, it is the margins' that matters."""
        if self._is_feasible:
            multipliers, tolerance = self._multipliers, self.tolerance
        else:
            multipliers, tolerance = np.zeros(len(self._multipliers)), MOVED / 2
            multipliers[: len(self._margins)] = [-1.0 * (m.at(self.design[None])[0] > 0) for m in self._margins]
        aim = float(self._is_feasible)
        return Neighbourhood(self._sampler, self._space, self.t, self._margins, multipliers, aim), tolerance

    def _objective_doubts(self) -> list[Doubt]:
        if (sigmas := self._space.sigmas) is None or not self._is_feasible:
            return []
        moments = Moments(self._sampler, self.design, self._space.objective)
        units = moments.units([1])
        is_accurate = moments.errors[:, 0] @ [1, sigmas] <= max(self.tolerance, 0.01 * (1 + sigmas) * units[0])
        return [] if is_accurate else _chief(moments.doubts(units))

    def _concluded(self) -> Verdict | None:
        """By a real analysis of the design. What that shows the models to lack corrects the next step."""
        space, system, self._analyses = self._space, self._system, self._analyses + 1
        finding, design = self._analyse(self.design), self.design
        if finding.result.outcome == "failed":
            # It may be a mishap.
            self.t = self.t + 1e-7 * self._analyses * np.where(self.t < space.box[1], 1, -1)
            finding, design = self._analyse(self.design), self.design
        names = (*space.objective.names, *space.rows.names)
        if finding.x is not None and finding.result.outcome == "converged":
            design[self._sampler.scatter.own] = finding.x
            outputs = {name: np.array([values]) for name, values in finding.result.outputs.items()}
            real = State(self._sampler.problem, design[None], outputs)
            is_foretold = (
                abs(space.objective.of(real)[0, 0] - space.nominal_cost(self.t[None])[0]) <= 2 * self.tolerance
            )
            if is_foretold and finding.feasible:
                self.finding = finding
                return Verdict("converged", "Converged: real calls have confirmed the design and each limit's tail.")
            if not is_foretold or self._analyses <= 2:
                system.sample(design, names)
            space.offsets = space.rows.of(real)[0] - system.values(design[None], space.rows)[0]
        else:
            system.sample(system.state(design[None], names).x[0], names)
        if self._analyses < MOST_ANALYSES:
            return None
        self.finding = finding
        return Verdict(
            "stalled", f"Stalled: real analyses do not bear out the models' design. {finding.result.message}"
        )

    def cost(self) -> float:
        """The minimized objective, from a larger sample than the steps use."""
        if (sigmas := self._space.sigmas) is None:
            return float(self._space.nominal_cost(self.t[None])[0])
        values = self._sampler.values(self.design, self._sampler.scores(FINE), with_depth(self._space.objective))
        return float(mean_and_std(values)[:, 0] @ [1, sigmas])

    def lost_to_reliability(self) -> tuple[float, float] | None:
        """The minimized objective at the nominal optimum on the models, and its error at 95%."""
        if (found := self._space.nominal_optimum(self.t)) is None:
            return None
        x, space = self._space.designs(found.t[None]), self._space
        limits = self._system.estimate(
            x, limits_reading(self._sampler.problem, list(self._sampler.problem.constraints))[0]
        )
        errors = np.r_[
            self._system.estimate(x, space.objective).deviations[0], found.multipliers * limits.deviations[0]
        ]
        return float(found.values[0]), float(2 * np.linalg.norm(errors))

    def _has_moved(self, tested: Array) -> bool:
        shifts = [np.ptp(margin.at(self._space.designs(np.array([tested, self.t])))) for margin in self._margins]
        is_near = [margin.value > -2 for margin in self._margins]
        return bool(np.abs(self.t - tested).max() > NEIGHBOURHOOD / 2 or (np.multiply(shifts, is_near) > MOVED).any())


def _chief(doubts: list[Doubt]) -> list[Doubt]:
    return [doubt for doubt in doubts if doubt.weights.sum() >= doubts[0].weights.sum() / 2]
