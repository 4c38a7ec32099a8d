"""The job document."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from levelwise.errors import suggestion
from levelwise.model.fields import Document, Entries, Lower, Name, Number, Positive, Target, Upper, Vector
from levelwise.model.formula import GivenFormula
from levelwise.model.hierarchy import Hierarchy
from levelwise.model.objective import Objective
from levelwise.model.options import OPTIONS_BY_METHOD, Options
from levelwise.model.options.common import CommonOptions
from levelwise.model.scatter import Correlation, Law, Spread
from levelwise.model.study import Study


def _plain(values: Any) -> Any:
    """NumPy's arrays and numbers become Python's."""
    if isinstance(values, list | tuple | range):
        return [_plain(value) for value in values]
    return values.tolist() if hasattr(values, "tolist") else values


class Variable(Document):
    start: Vector | None = Field(None, description="Optional for a coupling, or where an input declares a default.")
    lower: Lower = None
    upper: Upper = None
    units: Name | None = Field(None, description="The units of start and bounds, if not the disciplines' own.")
    indices: Entries | None = Field(None, description="The entries that are free. The others stay at their start.")
    integer: StrictBool = Field(False, description="Takes only whole numbers.")
    choices: Annotated[list[Number], Field(min_length=1), BeforeValidator(_plain)] | None = Field(
        None, description="The only values that each entry may take."
    )
    per_scenario: StrictBool = Field(False, description="Each scenario has its own.")
    std: Spread | None = Field(None, description="A normal scatter about the chosen value.")
    relative_std: Spread | None = Field(None, description="Likewise, as a share of that value.")

    @model_validator(mode="after")
    def _one_kind_of_values(self) -> Self:
        if self.integer and self.choices is not None:
            raise ValueError("give either 'integer' or 'choices', not both")
        if self.std is not None and self.relative_std is not None:
            raise ValueError("give either 'std' or 'relative_std', not both")
        return self


class Parameter(Document):
    value: Vector
    units: Name | None = Field(None, description="The units of the value, if not the disciplines' own.")


_VECTOR: TypeAdapter[Vector] = TypeAdapter(Vector)


def _fixed(given: Any) -> Any:
    if isinstance(given, Mapping):
        is_law = "value" not in given and not given.keys().isdisjoint(Law.model_fields.keys() - {"units"})
        return (Law if is_law else Parameter).model_validate(given)
    return given if isinstance(given, Parameter | Law) else _VECTOR.validate_python(given)


Fixed = Annotated[
    Vector | Parameter | Law,
    PlainValidator(_fixed, json_schema_input_type=Vector | Parameter | Law),
    PlainSerializer(lambda given: given.document() if isinstance(given, Document) else given),
]


class Limits(Document):
    lower: Lower = None
    upper: Upper = None
    equals: Target = None

    @model_validator(mode="after")
    def _one_kind_of_limit(self) -> Self:
        sides = {"lower", "upper"} & self.model_fields_set
        if self.equals is None and not sides:
            raise ValueError("give 'lower', 'upper' or 'equals'")
        if self.equals is not None and (self.lower is not None or self.upper is not None):
            raise ValueError("give either 'equals', or 'lower' and 'upper', not both")
        return self


class Constraint(Limits):
    indices: Entries | None = Field(None, description="The entries that are limited.")
    units: Name | None = Field(None, description="The units of the limits, if not those of what is limited.")
    failure_probability: Annotated[Number, Field(ge=1e-9, le=0.5)] | None = Field(
        None, description="Under scatter: how likely each entry may be to miss its limits."
    )

    @model_validator(mode="after")
    def _can_hold_under_scatter(self) -> Self:
        if self.failure_probability is not None and self.equals is not None:
            raise ValueError("under scatter, 'equals' is always missed; give 'lower' and 'upper' as its tolerance")
        return self


class LinearRow(Limits):
    terms: dict[Name, Vector] = Field(min_length=1, description="A variable's name to its coefficients.")


class Use(Document):
    use: Name = Field(description="The discipline's registered name.")
    alias: Name | None = Field(None, alias="as", description="Its name within this job.")
    rename: dict[Name, Name] = Field({}, description="Its own name for a quantity, to the job's name.")

    @property
    def name(self) -> str:
        return self.alias or self.use

    @property
    def listed(self) -> str:
        """Under which its calls are counted. The copies of a discipline in the scenarios share it."""
        return self.name


def _use(value: Any) -> Any:
    if not isinstance(value, str | Mapping | Use):
        raise ValueError(f"expected a discipline's name, or a mapping with 'use', not {value!r:.60}")
    return {"use": value} if isinstance(value, str) else value


def options_of(method: str) -> list[str]:
    """The names of those that a method takes."""
    return [*CommonOptions.model_fields, *OPTIONS_BY_METHOD.get(method, Document).model_fields]


class Job(Document):
    name: Name | None = None
    variables: dict[Name, Variable] = {}
    parameters: dict[Name, Fixed] = {}
    scenarios: dict[Name, Annotated[dict[Name, Fixed], BeforeValidator(lambda given: given or {})]] = Field(
        {}, description="Load cases: a name, to the parameters that it sets."
    )
    formulas: dict[Name, GivenFormula] = Field({}, description="A name, to arithmetic on the job's other names.")
    disciplines: list[Annotated[Use, BeforeValidator(_use, json_schema_input_type=Name | Use)]] = Field(min_length=1)
    objective: Objective | None = None
    constraints: dict[Name, Constraint] = {}
    linear: list[LinearRow] = []
    correlations: list[Correlation] = Field([], description="Two inputs, and the correlation of their normal scores.")
    precision: dict[Name, Positive] = Field({}, description="Outputs' absolute errors, over the registrations'.")
    method: Literal["multilevel", "brent", "cdt", "structured", "rmtr"] = "multilevel"
    options: Options = Options()
    hierarchy: Hierarchy | None = None
    study: Study | None = None
    sensitivities: list[Name] = Field([], description="Parameters whose effect on the optimal objective is reported.")

    @field_validator(
        "variables",
        "parameters",
        "scenarios",
        "formulas",
        "constraints",
        "linear",
        "correlations",
        "precision",
        "options",
        "sensitivities",
        mode="before",
    )
    @classmethod
    def _null_is_empty(cls, section: Any, info: ValidationInfo) -> Any:
        """As YAML reads a section whose lines are all commented out."""
        if section is None:
            return [] if info.field_name in ("linear", "correlations", "sensitivities") else {}
        return section

    @field_validator("options", mode="before")
    @classmethod
    def _known_options(cls, options: Any, info: ValidationInfo) -> Any:
        """Suggests only what this job's method takes."""
        if isinstance(options, Mapping) and (method := info.data.get("method")):
            for key in options:
                if key not in Options.model_fields:
                    raise ValueError(f"unknown key {key!r:.80}; {suggestion(key, options_of(method))}")
        return options

    @field_validator("method", mode="before")
    @classmethod
    def _known_method(cls, method: Any) -> Any:
        if isinstance(method, str) and method not in OPTIONS_BY_METHOD:
            raise ValueError(f"unknown method {method!r:.80}; {suggestion(method, OPTIONS_BY_METHOD)}")
        return method

    @model_validator(mode="after")
    def _options_fit_the_method(self) -> Self:
        for option in sorted(self.options.model_fields_set):
            owners = [method for method, own in OPTIONS_BY_METHOD.items() if option in own.model_fields]
            if owners and self.method not in owners:
                raise ValueError(f"options.{option} belongs to method '{owners[0]}', not '{self.method}'")
        if self.hierarchy is not None and self.method != "rmtr":
            raise ValueError(f"hierarchy belongs to method 'rmtr', not '{self.method}'")
        return self

    def parameter(self, name: str) -> Parameter:
        """In full, however it was written. One that scatters has its mean."""
        if isinstance(given := self.parameters[name], Law):
            return Parameter.model_construct(value=given.nominal, units=given.units)
        return given if isinstance(given, Parameter) else Parameter.model_construct(value=given, units=None)

    @property
    def seeks_reliability(self) -> bool:
        """Whether its optimum depends on the scatter."""
        stated = [limits.failure_probability for limits in self.constraints.values()]
        return any(given is not None for given in [*stated, self.objective and self.objective.sigmas])

    def services(self) -> list[str]:
        """The registered name of every discipline that the job calls, each once."""
        coarse = self.hierarchy.services() if self.hierarchy else []
        return list(dict.fromkeys([*(entry.use for entry in self.disciplines), *coarse]))
