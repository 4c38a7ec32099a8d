"""Who produces and who consumes each name of a job, with the checks that they agree."""

from collections.abc import Mapping
from dataclasses import dataclass

from levelwise.errors import JobError, suggestion
from levelwise.formulation.chains import file_makers
from levelwise.formulation.formulas.building import build, in_order, names_read
from levelwise.formulation.formulas.dimensions import Term
from levelwise.formulation.formulas.nodes import Leaf
from levelwise.formulation.scenarios import Worst, flattened
from levelwise.formulation.units import Conversion, as_meant, conversion
from levelwise.model.description import Description, Quantity
from levelwise.model.job import Job, Use


@dataclass(frozen=True)
class Port:
    """One input or output of one discipline."""

    discipline: str
    own_name: str
    quantity: Quantity

    def __str__(self) -> str:
        return f"'{self.own_name}' of discipline '{self.discipline}'"


class Wiring:
    """Every dictionary is by the job's names."""

    def __init__(self, job: Job, descriptions: Mapping[str, Description]) -> None:
        _check_disciplines_exist(job, descriptions)
        self.job = job = flattened(job, descriptions)
        self.producers: dict[str, Port] = {}
        self.consumers: dict[str, list[Port]] = {}
        self.warnings: list[str] = []
        self._connect_all(descriptions)
        self.makers = file_makers(job, descriptions)
        self._reads = {name: names_read(name, formula) for name, formula in job.formulas.items()}
        for name, worst in job.formulas.items():
            self._reads[name] += worst.names if isinstance(worst, Worst) else []
        self._check_given_names()
        fed_by_output = [name for name in self._inputs() if name in self.producers and name not in job.parameters]
        self.unknowns = list(dict.fromkeys([*job.variables, *fed_by_output]))
        self.couplings = frozenset(name for name in self.unknowns if name in self.producers)
        self.sizes = {name: self._size(name) for name in [*self.unknowns, *job.parameters]}
        self.units = {name: port.quantity.units for name, port in self.producers.items()}
        self.units |= {name: self._units(name) for name in self.sizes}
        self._leaves: dict[str, Term] = {}
        written = {name: formula for name, formula in job.formulas.items() if not isinstance(formula, Worst)}
        self.formulas = build(written, self.term, [*self.sizes, *self.producers])
        for name, term in self.formulas.items():
            self.units[name] = term.units
        self._check_inputs_are_fed()
        self._warn_of_lost_units()

    def term(self, name: str) -> Term | None:
        """A variable, parameter or output as formulas read it."""
        if name not in self._leaves and (name in self.sizes or name in self.producers):
            size = self.sizes.get(name) or self.output_size(name)
            self._leaves[name] = Term(Leaf(size, name), self.units[name])
        return self._leaves.get(name)

    def conversion(self, name: str, consumer: Port) -> Conversion:
        """From the job's units for a name to a consumer's."""
        try:
            return conversion(self.units[name], consumer.quantity.units)
        except ValueError as error:
            raise JobError(
                f"{self._unit_source(name)} is in '{self.units[name]}', "
                f"but input {consumer} is in '{consumer.quantity.units}': {error}"
            ) from None

    def limit_conversion(self, name: str) -> Conversion:
        """From the units of a constraint's limits to the job's units for what it limits."""
        stated, own = self.job.constraints[name].units, self.output_units(name)
        try:
            return conversion(as_meant(stated, [own]), own)
        except ValueError as error:
            raise JobError(f"constraints.{name} is in '{stated}', but '{name}' is in '{own}': {error}") from None

    def output_size(self, name: str) -> int:
        """Of an output, or of a variable or formula that stands in the place of one."""
        if name in self.job.formulas:
            return self.formulas[name].node.size
        return self.producers[name].quantity.size if name in self.producers else self.sizes[name]

    def output_units(self, name: str) -> str | None:
        # A parameter may hide an output of the same name, and have other units.
        hidden = name in self.producers and name in self.job.parameters
        return self.producers[name].quantity.units if hidden else self.units[name]

    def _connect_all(self, descriptions: Mapping[str, Description]) -> None:
        seen = set()
        for position, use in enumerate(self.job.disciplines):
            if use.name in seen:
                raise JobError(f"disciplines.{position}: '{use.name}' is listed twice; name each with 'as'")
            seen.add(use.name)
            self._connect(use, descriptions[use.use], f"disciplines.{position}.rename")

    def _connect(self, use: Use, description: Description, field: str) -> None:
        own_names = [*description.input_names, *description.output_names]
        for own in use.rename:
            if own not in own_names:
                raise JobError(f"{field}: '{use.use}' has no input or output '{own}'; {suggestion(own, own_names)}")
        for own, quantity in description.inputs.items():
            name = use.rename.get(own, own)
            ports = self.consumers.setdefault(name, [])
            if ports and ports[-1].discipline == use.name:
                raise JobError(f"{field}: inputs '{ports[-1].own_name}' and '{own}' would both be named '{name}'")
            ports.append(Port(use.name, own, quantity))
        for own, quantity in description.outputs.items():
            name = use.rename.get(own, own)
            if name in self.producers:
                raise JobError(
                    f"output '{name}' has two producers, '{self.producers[name].discipline}' and '{use.name}'; "
                    "rename one of them"
                )
            self.producers[name] = Port(use.name, own, quantity)

    def _inputs(self) -> list[str]:
        """What the disciplines read, also by way of formulas."""
        read = dict.fromkeys(self.consumers)
        for name in reversed(in_order(self.job.formulas)):
            read |= dict.fromkeys(self._reads[name] if name in read else ())
        return list(read)

    def _check_given_names(self) -> None:
        job = self.job
        for name in job.formulas:
            if name in self.producers:
                raise JobError(
                    f"formulas.{name}: it is also an output of '{self.producers[name].discipline}'; rename one"
                )
            if name in job.variables or name in job.parameters:
                other = "variables" if name in job.variables else "parameters"
                raise JobError(f"formulas.{name}: '{name}' is also under {other}; to limit a formula, use constraints")
        in_formulas = {name for names in self._reads.values() for name in names}
        in_linear_rows = {name for row in job.linear for name in row.terms}
        for field, names in (("variables", job.variables), ("parameters", job.parameters)):
            for name in names:
                used_otherwise = field == "variables" and (name in in_linear_rows or name in self.producers)
                if name not in self.consumers and name not in in_formulas and not used_otherwise:
                    hint = suggestion(name, [*self.consumers, *sorted(in_formulas)])
                    raise JobError(f"{field}.{name}: no discipline has an input '{name}'; {hint}")
        for name in job.parameters:
            if name in job.variables:
                raise JobError(f"parameters.{name}: '{name}' is also under variables; keep one of the two")

    def _check_inputs_are_fed(self) -> None:
        for name, ports in self.consumers.items():
            for port in ports:
                if name in self.formulas and self.output_size(name) not in (1, port.quantity.size):
                    raise JobError(
                        f"formulas.{name}: it has {self.output_size(name)} entries, "
                        f"but input {port} has size {port.quantity.size}"
                    )
                if name not in self.sizes and name not in self.formulas and port.quantity.default is None:
                    raise JobError(
                        f"nothing feeds input {port}: list '{name}' under variables or parameters, "
                        "or add a discipline that produces it"
                    )

    def _warn_of_lost_units(self) -> None:
        for name in self.formulas:
            wanted = next((port for port in self.consumers.get(name, ()) if port.quantity.units), None)
            if wanted and not self.units[name] and any(self.units.get(read) for read in self._reads[name]):
                self.warnings.append(
                    f"The units of formula '{name}' do not follow from what it reads, so its numbers are taken to be "
                    f"in '{wanted.quantity.units}', as input {wanted} is. Give it `units` to say what they are in."
                )

    def _ports(self, name: str) -> list[Port]:
        return ([self.producers[name]] if name in self.couplings else []) + self.consumers.get(name, [])

    def _size(self, name: str) -> int:
        ports = self._ports(name)
        if not ports:
            variable = self.job.variables.get(name)
            given = [variable.start, variable.lower, variable.upper] if variable else [self.job.parameter(name).value]
            return next((len(vector) for vector in given if isinstance(vector, list)), 1)
        for port in ports:
            if port.quantity.size != ports[0].quantity.size:
                raise JobError(
                    f"{ports[0]} has size {ports[0].quantity.size}, but {port} has size {port.quantity.size}"
                )
        return ports[0].quantity.size

    def _units(self, name: str) -> str | None:
        declared = [port.quantity.units for port in self._ports(name) if port.quantity.units]
        stated = as_meant(self._stated_units(name), declared)
        if name in self.couplings and (produced := self.producers[name].quantity.units):
            if stated not in (None, produced):
                raise JobError(f"variables.{name}.units: a coupling is in its producer's units, '{produced}'")
            return produced
        if stated is None and len(set(declared)) > 1:
            self.warnings.append(
                f"The disciplines read '{name}' in different units; the job's numbers for it are in '{declared[0]}'."
            )
        silent = [port.discipline for port in self.consumers.get(name, []) if not port.quantity.units]
        if stated and silent and (other := next((units for units in declared if units != stated), None)):
            self.warnings.append(
                f"Discipline '{silent[0]}' states no units for '{name}', so it is given the job's numbers, "
                f"in '{stated}', though another reads it in '{other}'."
            )
        return stated or next(iter(declared), None)

    def _stated_units(self, name: str) -> str | None:
        if name in self.job.parameters:
            return self.job.parameter(name).units
        return self.job.variables[name].units if name in self.job.variables else None

    def _unit_source(self, name: str) -> str:
        if name in self.job.formulas:
            return f"formulas.{name}"
        if self._stated_units(name):
            return f"{'parameters' if name in self.job.parameters else 'variables'}.{name}"
        port = next(port for port in self._ports(name) if port.quantity.units)
        return f"{'output' if port is self.producers.get(name) else 'input'} {port}"


def _check_disciplines_exist(job: Job, descriptions: Mapping[str, Description]) -> None:
    for position, use in enumerate(job.disciplines):
        if use.use not in descriptions:
            hint = suggestion(use.use, descriptions)
            raise JobError(f"disciplines.{position}: unknown discipline '{use.use}'; {hint}")
