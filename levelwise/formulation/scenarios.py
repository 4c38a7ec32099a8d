"""Writes a job with scenarios out in full: whatever differs between them gets a copy in each, as `slow.drag`."""

from collections.abc import Iterable, Mapping
from typing import Any

from levelwise.errors import JobError, suggestion
from levelwise.formulation.formulas.building import names_read
from levelwise.formulation.formulas.syntax import names_in
from levelwise.model.description import Description
from levelwise.model.formula import Formula
from levelwise.model.job import Constraint, Job, LinearRow, Parameter, Use, Variable
from levelwise.model.objective import Objective
from levelwise.model.scatter import Law
from levelwise.model.study import Cases, Grid, Pareto

MOST_COPIES = 10_000


class UseInScenario(Use):
    origin: str

    @property
    def listed(self) -> str:
        return self.origin


class FormulaInScenario(Formula):
    origin: str
    rename: dict[str, str]

    def meaning(self, written: str) -> str:
        return self.rename.get(written, written)

    def written_as(self, name: str) -> str:
        return self.origin


class Worst(Formula):
    """Of an objective over the scenarios. It has no text, and is built from the objective's weights."""

    objective: Objective
    copies: dict[str, dict[str, str]]
    """For each scenario, the flat job's name for each term."""

    @staticmethod
    def of(objective: Objective, copies: dict[str, dict[str, str]] | None = None) -> "Worst":
        """Without `copies`, it is the objective itself."""
        copies = copies or {"": {name: name for name in objective.terms}}
        return Worst.model_construct(formula="0", units=None, objective=objective, copies=copies)

    @property
    def names(self) -> list[str]:
        return [name for own in self.copies.values() for name in own.values()]


class FlatJob(Job):
    """It has no `scenarios` left, so a study may edit it as any other job."""

    copies: dict[str, dict[str, str]] = {}
    """For each plain name that differs between the scenarios: its name in each."""
    limited: dict[str, dict[str, str]] = {}
    """Likewise, for the constraints that were written under a plain name."""


def flattened(job: Job, descriptions: Mapping[str, Description]) -> Job:
    if job.scenarios:
        return _Scenarios(job, descriptions).flat()
    if name := next((name for name, variable in job.variables.items() if variable.per_scenario), None):
        raise JobError(f"variables.{name}.per_scenario: the job has no scenarios")
    return job


class _Scenarios:
    def __init__(self, job: Job, descriptions: Mapping[str, Description]) -> None:
        self._job, self._descriptions = job, descriptions
        self._steps = [
            ({use.rename.get(n, n) for n in own.input_names}, {use.rename.get(n, n) for n in own.output_names})
            for use in job.disciplines
            for own in [descriptions[use.use]]
        ] + [(set(names_read(name, formula)), {name}) for name, formula in job.formulas.items()]
        if (count := len(job.scenarios) * len(self._steps)) > MOST_COPIES:
            raise JobError(f"scenarios: they make {count:,} disciplines and formulas, and the limit is {MOST_COPIES:,}")
        self._produced = {name for _, outputs in self._steps for name in outputs}
        read = {name for inputs, _ in self._steps for name in inputs}
        self._plain = self._produced | read | job.variables.keys() | job.parameters.keys()
        self._own: dict[str, dict[str, Any]] = {scenario: dict(given) for scenario, given in job.scenarios.items()}
        """The parameters that each scenario sets."""
        self._check_parameters(read)
        self._free = {name for name, variable in job.variables.items() if variable.per_scenario}
        for name in [*job.parameters, *job.variables]:
            if name not in self._produced and (parts := self._split(name)):
                if name in job.parameters:
                    self._own[parts[0]].setdefault(parts[1], job.parameters[name])
                elif parts[1] not in job.variables and parts[1] not in self._produced:
                    self._free.add(parts[1])
        self._differing = self._spread({*self._free, *(name for own in self._own.values() for name in own)})
        for name in sorted(self._differing):
            for scenario in self._own:
                if f"{scenario}.{name}" in self._produced:
                    raise JobError(f"scenarios.{scenario}: '{scenario}.{name}' is already an output or a formula")
        self._worst: dict[str, Formula] = {}

    def flat(self) -> FlatJob:
        job = self._job
        sections = {
            "scenarios": {},
            "disciplines": [
                copy for k, use in enumerate(job.disciplines) for copy in self._uses(use, self._steps[k][0])
            ],
            "parameters": self._parameters(),
            "variables": self._variables(),
            "constraints": self._constraints(),
            "linear": [copy for row in job.linear for copy in self._rows(row)],
            "precision": self._copied(job.precision),
            "correlations": list(
                dict.fromkeys((self._in(s, a), self._in(s, b), r) for a, b, r in job.correlations for s in self._own)
            ),
            "sensitivities": [copy for name in job.sensitivities for copy in self._all(name)],
            "objective": job.objective and self._objective(job.objective),
            "study": self._study(job.study),
        }
        sections["formulas"] = self._formulas() | self._worst
        copies = {name: {s: self._in(s, name) for s in self._own} for name in sorted(self._differing)}
        limited = {name: copies[name] for name in job.constraints if name in copies}
        fields = {name: getattr(job, name) for name in Job.model_fields} | sections
        return FlatJob.model_construct({*job.model_fields_set, *sections}, **fields, copies=copies, limited=limited)

    def _check_parameters(self, read: set[str]) -> None:
        for scenario, given in self._own.items():
            for name in given:
                field = f"scenarios.{scenario}.{name}"
                if name in self._job.variables:
                    raise JobError(
                        f"{field}: '{name}' is a variable, and a scenario sets parameters; mark it "
                        f"`per_scenario: true`, and give it a start or bounds under variables as '{scenario}.{name}'"
                    )
                if name in self._job.formulas:
                    raise JobError(f"{field}: '{name}' is a formula, and a scenario sets parameters")
                if name not in read:
                    raise JobError(
                        f"{field}: no discipline or formula reads '{name}'; {suggestion(name, sorted(read))}"
                    )

    def _spread(self, differing: set[str]) -> set[str]:
        """Downstream, but not through an output that a parameter hides."""
        hidden = self._job.parameters.keys() - differing
        while True:
            seen, before = differing - hidden, len(differing)
            differing |= {name for inputs, outputs in self._steps if inputs & seen for name in outputs}
            if len(differing) == before:
                self._read_apart = seen
                return differing

    def _split(self, name: str) -> tuple[str, str] | None:
        """A scenario, and a plain name within it."""
        found = ((s, name[len(s) + 1 :]) for s in self._own if name.startswith(f"{s}."))
        return next((parts for parts in found if parts[1] in self._plain), None)

    def _in(self, scenario: str, name: str) -> str:
        """The flat job's name for what a scenario calls so."""
        if name not in self._differing:
            return self._shared(name)
        is_own = name in self._own[scenario] or name in self._free or name in self._produced
        return f"{scenario}.{name}" if is_own else name

    def _shared(self, name: str) -> str:
        """`slow.mass` is `mass` if that is the same in every scenario."""
        if name in self._produced or (parts := self._split(name)) is None:
            return name
        return self._in(*parts) if parts[1] in self._differing else parts[1]

    def _read_in(self, scenario: str, name: str) -> str:
        return self._in(scenario, name) if name in self._read_apart else self._shared(name)

    def _all(self, name: str) -> list[str]:
        return list(dict.fromkeys(self._in(scenario, name) for scenario in self._own))

    def _plain_first(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: self._split(name) is not None)

    def _copied(self, section: Mapping[str, Any]) -> dict[str, Any]:
        return {copy: section[name] for name in self._plain_first(section) for copy in self._all(name)}

    def _uses(self, use: Use, inputs: set[str]) -> list[Use]:
        own = self._descriptions[use.use]
        if inputs.isdisjoint(self._read_apart):
            return [use.model_copy(update={"rename": {n: self._shared(to) for n, to in use.rename.items()}})]
        return [
            UseInScenario.model_construct(
                use=use.use,
                alias=f"{scenario}.{use.name}",
                origin=use.name,
                rename=use.rename
                | {name: self._read_in(scenario, use.rename.get(name, name)) for name in own.input_names}
                | {name: self._in(scenario, use.rename.get(name, name)) for name in own.output_names},
            )
            for scenario in self._own
        ]

    def _formulas(self) -> dict[str, Formula]:
        return {
            self._in(scenario, name): FormulaInScenario.model_construct(
                formula=formula.formula,
                units=formula.units,
                origin=name,
                rename={read: self._read_in(scenario, read) for read in names_in(formula.formula)},
            )
            for name, formula in self._job.formulas.items()
            for scenario in (self._own if name in self._differing else list(self._own)[:1])
        }

    def _parameters(self) -> dict[str, Any]:
        job, everywhere = self._job, set.intersection(*(set(own) for own in self._own.values()))
        flat = {name: given for name, given in job.parameters.items() if name not in everywhere}
        for scenario, own in self._own.items():
            for name, given in own.items():
                if name in job.parameters and job.parameter(name).units and not isinstance(given, Parameter | Law):
                    given = Parameter.model_construct(value=given, units=job.parameter(name).units)
                flat[f"{scenario}.{name}"] = given
        return flat

    def _variables(self) -> dict[str, Variable]:
        """What is given under `slow.angle` replaces what is given under `angle`."""
        flat: dict[str, Variable] = {}
        for name in self._plain_first(self._job.variables):
            variable, parts = self._job.variables[name], self._split(name)
            if parts and name not in self._produced and parts[1] not in self._differing:
                raise JobError(f"variables.{name}: the scenarios share '{parts[1]}'; mark it `per_scenario: true`")
            given = {key: getattr(variable, key) for key in variable.model_fields_set} | {"per_scenario": False}
            flat |= {copy: flat.get(copy, variable).model_copy(update=given) for copy in self._all(name)}
        return flat

    def _constraints(self) -> dict[str, Constraint]:
        flat: dict[str, Constraint] = {}
        for name, limits in self._job.constraints.items():
            flat |= {copy: _both(flat[copy], limits, copy) if copy in flat else limits for copy in self._all(name)}
        return flat

    def _rows(self, row: LinearRow) -> list[LinearRow]:
        return [row.model_copy(update={"terms": terms}) for terms in self._distinct(row.terms, "linear")]

    def _distinct(self, terms: Mapping[str, Any], field: str) -> list[dict[str, Any]]:
        """In each scenario, or once if they are the same in all."""
        scenarios = list(self._own)[: 1 if self._differing.isdisjoint(terms) else None]
        copies = [{self._in(scenario, name): value for name, value in terms.items()} for scenario in scenarios]
        if any(len(copy) < len(terms) for copy in copies):
            raise JobError(f"{field}: it names one quantity twice, with and without its scenario")
        return copies

    def _objective(self, objective: Objective) -> Objective:
        if objective.fit:
            return objective.model_copy(update={"fit": self._copied(objective.fit)})
        direction = "maximize" if objective.maximize else "minimize"
        if len(sums := self._distinct(objective.terms, "objective")) == 1:
            return objective.model_copy(update={direction: sums[0]})
        name = f"worst({' + '.join(objective.terms)})"
        name += "'" * sum(other.startswith(name) for other in self._worst)
        copies = {s: dict(zip(objective.terms, terms, strict=True)) for s, terms in zip(self._own, sums, strict=True)}
        self._worst[name] = Worst.of(objective, copies)
        return objective.model_copy(update={direction: {name: 1.0}, "indices": None})

    def _study(self, study: Any) -> Any:
        if isinstance(study, Pareto):
            return study.model_copy(update={"objectives": [self._objective(each) for each in study.objectives]})
        if isinstance(study, Cases):
            cases = [
                {copy: case[name] for name in self._plain_first(case) for copy in self._varied(name)}
                for case in study.cases
            ]
            return study.model_copy(update={"cases": cases})
        if isinstance(study, Grid):
            for name in study.over:
                if len(copies := self._varied(name)) > 1:
                    raise JobError(f"study.over.{name}: each scenario has its own; name one, such as '{copies[0]}'")
            return study.model_copy(update={"over": {self._varied(n)[0]: levels for n, levels in study.over.items()}})
        if outputs := getattr(study, "outputs", None):
            return study.model_copy(update={"outputs": [copy for name in outputs for copy in self._all(name)]})
        return study

    def _varied(self, name: str) -> list[str]:
        """A study sets a parameter for the scenarios that do not set it themselves."""
        copies = self._all(name)
        if name in self._differing and name not in self._free and name not in self._produced:
            if name not in copies:
                raise JobError(f"study: every scenario sets '{name}'; name one's, such as '{copies[0]}'")
            return [name]
        return copies


def _both(one: Constraint, other: Constraint, name: str) -> Constraint:
    """A limit in every scenario, and a further one in this."""
    sides, update = {"lower": max, "upper": min}, {}
    are_alike = one.model_dump(exclude=set(sides)) == other.model_dump(exclude=set(sides)) and one.equals is None
    for side, tighter in sides.items():
        given = [limit for limit in (getattr(one, side), getattr(other, side)) if limit is not None]
        are_alike &= len(given) < 2 or not any(isinstance(limit, list) for limit in given)
        update[side] = tighter(given) if given and are_alike else None
    if not are_alike:
        raise JobError(
            f"constraints.{name}: it is also limited under another name, in another way; keep one of the two"
        )
    return one.model_copy(update=update)
