"""Studies whose designs are known beforehand: one analysis, a grid, listed cases and a sample."""

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.formulation.problem import Problem
from levelwise.formulation.vectors import broadcast, chosen, joined
from levelwise.methods.steps import Verdict
from levelwise.model.fields import Vector
from levelwise.model.study import Analysis, Cases, Grid, Sample
from levelwise.numerics.arrays import Array
from levelwise.studies.analysis import analyse
from levelwise.studies.designs import Designs, Finding, Lane, Pending, Summary, counted
from levelwise.studies.discrete.catalogue import Catalogue
from levelwise.studies.discrete.search import optimize
from levelwise.studies.neighbours import MOST_SEARCHED, Neighbours, layers
from levelwise.studies.problems import chosen_start, design_entries, held, started, with_parameters
from levelwise.studies.ranking import Ranking
from levelwise.studies.sampling import sampled_entries, space_filling


class Table:
    """A row for each design: the values of the parameters that vary, and then those of the unknowns that do."""

    def __init__(self, problem: Problem, study: Analysis | Grid | Cases | Sample, catalogue: Catalogue) -> None:
        self._problem, self._catalogue = problem, catalogue
        self.parameters: dict[str, slice] = {}
        self.entries = np.zeros(0, int)
        self.rows = np.zeros((1, 0))
        """NaN where a case leaves a variable as the job has it, or an input at its discipline's default."""
        if isinstance(study, Grid):
            self._fill_grid(study)
        elif isinstance(study, Cases):
            self._fill_cases(study)
        elif isinstance(study, Sample):
            self.entries = sampled_entries(problem, "sample")
            self.rows = space_filling(problem, catalogue, self.entries, study.count, study.seed)

    def sites(self) -> Array:
        """The columns that vary, each scaled to a range of one."""
        rows = np.where(np.isnan(self.rows), np.nanmean(self.rows, axis=0), self.rows)
        spans = np.ptp(rows, axis=0)
        return rows[:, spans > 0] / spans[spans > 0]

    def _fill_grid(self, study: Grid) -> None:
        places = self._lay_out({name: f"study.over.{name}" for name in study.over})
        counts = [len(levels) for levels in study.over.values()]
        self.rows = np.empty((math.prod(counts), sum(place.stop - place.start for place in places.values())))
        for axis, (name, levels) in enumerate(study.over.items()):
            values = np.array([self._checked(name, level, f"study.over.{name}.{k}") for k, level in enumerate(levels)])
            repeats = math.prod(counts[axis + 1 :])
            self.rows[:, places[name]] = values[np.arange(len(self.rows)) // repeats % len(levels)]

    def _fill_cases(self, study: Cases) -> None:
        fields: dict[str, str] = {}
        for number, case in enumerate(study.cases):
            fields |= {name: f"study.cases.{number}.{name}" for name in case if name not in fields}
        places = self._lay_out(fields)
        usual = [self._usual(name) for name in self.parameters]
        self.rows = np.tile(joined([*usual, np.full(len(self.entries), np.nan)]), (len(study.cases), 1))
        for number, case in enumerate(study.cases):
            for name, value in case.items():
                self.rows[number, places[name]] = self._checked(name, value, f"study.cases.{number}.{name}")

    def _lay_out(self, fields: Mapping[str, str]) -> dict[str, slice]:
        problem, places, end = self._problem, {}, 0
        self._sizes = input_sizes(problem)
        for name, field in fields.items():
            if name in problem.couplings:
                raise JobError(f"{field}: '{name}' is a coupling, so the discipline that produces it sets its value")
            if name in problem.job.formulas:
                raise JobError(f"{field}: '{name}' is a formula, so vary what it reads")
            if name not in self._sizes:
                raise JobError(f"{field}: no discipline has an input '{name}'; {suggestion(name, self._sizes)}")
        for name in sorted(fields, key=lambda name: name in problem.unknowns):
            places[name] = slice(end, end := end + self._sizes[name])
        self.parameters = {name: place for name, place in places.items() if name not in problem.unknowns}
        indices = np.arange(problem.size)
        self.entries = joined([indices[problem.unknowns[name]] for name in places if name in problem.unknowns], int)
        return places

    def _usual(self, name: str) -> Array:
        job = self._problem.job
        return broadcast(job.parameter(name).value if name in job.parameters else None, self._sizes[name], name)

    def _checked(self, name: str, value: Vector, field: str) -> Array:
        size, variable = self._sizes[name], self._problem.job.variables.get(name)
        free = chosen(variable.indices if variable else None, size, field)
        # Unlike a start, a list of one is not spread over a vector: it may be a table that lacks columns.
        if isinstance(value, list) and len(value) not in (size, len(free)):
            picked = f", of which 'indices' picks {len(free)}" * (len(free) < size)
            raise JobError(f"{field} has {counted(len(value), 'entry', 'entries')}, but the size is {size}{picked}")
        if len(free) == size or (isinstance(value, list) and len(value) == size):
            values = broadcast(value, size, field)
        else:
            values = self._problem.start[self._problem.unknowns[name]].copy()
            values[free] = broadcast(value, len(free), field)
        if place := self._problem.unknowns.get(name):
            lower, upper = self._problem.lower[place], self._problem.upper[place]
            if (outside := np.flatnonzero((values < lower) | (values > upper))).size:
                if (k := outside[0]) not in free:
                    raise JobError(
                        f"{field}: entry {k} of '{name}' is not among its 'indices', so it stays {lower[k]:g}"
                    )
                raise JobError(
                    f"{field}: {values[k]:g} is outside the bounds of '{name}', {lower[k]:g} to {upper[k]:g}; "
                    "widen them under variables"
                )
            self._catalogue.refuse_others(place, values, field)
        return values


def input_sizes(problem: Problem) -> dict[str, int]:
    """Of whatever a case may set."""
    sizes = {name: place.stop - place.start for name, place in problem.unknowns.items()}
    for use in problem.job.disciplines:
        inputs = problem.descriptions[use.use].inputs
        sizes |= {use.rename.get(own, own): quantity.size for own, quantity in inputs.items()}
    sizes |= {name: len(values) for name, values in problem.arithmetic.parameters.items()}
    return {name: size for name, size in sizes.items() if name not in {*problem.couplings, *problem.job.formulas}}


class CasesPlan:
    def __init__(self, problem: Problem, study: Analysis | Grid | Cases | Sample, catalogue: Catalogue) -> None:
        self.problem, self._catalogue, self._table = problem, catalogue, Table(problem, study, catalogue)
        self._single = isinstance(study, Analysis)
        self.optimizes = not isinstance(study, Analysis) and study.optimize
        self.optimized = problem if self.optimizes else None

    def run(self, designs: Designs) -> Verdict:
        count, sites = len(self._table.rows), self._table.sites()
        shares = self.optimizes or any(stage.feedback for level in self.problem.order for stage in level)
        # An analysis gains too little from its neighbours to leave disciplines idle for them.
        least = 1 if self.optimizes else designs.concurrency
        asked: dict[int, Pending] = {}
        for layer in layers(count, least) if shares else [range(count)]:
            near = Neighbours(list(sites[list(asked)]), list(asked.values()))
            for number in layer:
                work = partial(self._design, near, sites, len(asked) < MOST_SEARCHED, number)
                asked[number] = designs.ask(number, work)
        findings = [asked[number]() for number in range(count)]
        if self._single:
            return Verdict(findings[0].result.outcome, findings[0].result.message)
        return self._verdict(findings)

    def summary(self, findings: list[Finding]) -> Summary:
        if self._single and findings:
            return Summary(findings, findings[0])
        feasible = (finding for finding in findings if finding.feasible and self.problem.has_objective)
        return Summary(findings, Ranking(self.problem).best(feasible))

    def _design(self, near: Neighbours, sites: Array, hands_on: bool, number: int, lane: Lane) -> Finding:
        guess, nearest = near.predict(sites[number])
        table, row = self._table, self._table.rows[number]
        parameters = {
            name: row[place].tolist() for name, place in table.parameters.items() if not np.isnan(row[place]).any()
        }
        values = row[len(row) - len(table.entries) :]
        given = ~np.isnan(values)
        problem = held(with_parameters(self.problem, parameters), table.entries[given], values[given])
        finding = self._solved(lane, problem, guess, nearest)
        # A neighbour's start is a saving, and must not cost a design that the job's own start would have given.
        if guess is not None and finding.result.outcome in ("failed", "stalled", "infeasible"):
            again = finding if finding.interruption else self._solved(lane, problem, None, None)
            if (
                again.interruption
                or again.result.outcome == "converged"
                or not Ranking(problem).is_better(finding, again)
            ):
                finding = again
        finding.result.variables = finding.result.variables or chosen_start(problem)
        finding.parameters = parameters
        if not hands_on:
            finding.warm, finding.responses = None, {}
        return finding

    def _solved(self, lane: Lane, problem: Problem, guess: Array | None, near: Finding | None) -> Finding:
        if self.optimizes:
            return optimize(lane, problem, self._catalogue, guess, near)
        if guess is not None:
            problem = started(problem, np.where(design_entries(problem), problem.start, guess))
        return analyse(lane, problem, near)

    def _verdict(self, findings: list[Finding]) -> Verdict:
        outcomes = Counter(finding.result.outcome for finding in findings)
        tally = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.most_common())
        message = f"{'Optimized' if self.optimizes else 'Analysed'} {counted(len(findings), 'design')}: {tally}."
        if not self.optimizes and (self.problem.job.constraints or self.problem.job.linear):
            message += f" The limits hold in {sum(finding.feasible for finding in findings):,}."
        if best := self.summary(findings).best:
            message += f" The best is design {best.number}."
        if "converged" in outcomes:
            return Verdict("converged", message)
        outcome = outcomes.most_common(1)[0][0]
        first = min((one for one in findings if one.result.outcome == outcome), key=lambda one: one.number)
        return Verdict(outcome, f"{message} Design {first.number}: {first.result.message}")
