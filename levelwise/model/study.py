"""A job's `study` section: which designs to run."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, StrictBool

from levelwise.errors import suggestion
from levelwise.model.fields import Count, Document, Name, Seed, Vector
from levelwise.model.objective import Objective


def _listed(values: Any) -> Any:
    return values.tolist() if hasattr(values, "tolist") else values


Case = dict[Name, Vector]
Levels = Annotated[list[Vector], Field(min_length=1), BeforeValidator(_listed)]
Optimize = Annotated[StrictBool, Field(description="Optimize the variables that each case leaves free.")]

# A search compares each design with those before it.
MOST_SEARCHES = 2_000


class Section(Document):
    """What is asked of every kind before it has a plan."""

    most_designs: ClassVar[int] = 100_000

    @property
    def size(self) -> int | None:
        """How many designs it asks for, if that is known beforehand."""
        return getattr(self, "count", None)

    @property
    def varied(self) -> set[str]:
        """The parameters and variables that its cases name."""
        return set()

    @property
    def always_set(self) -> Case:
        """Those that every case sets, with the first one's values."""
        return {}


class Analysis(Section):
    """Converges the couplings at the start."""

    kind: Literal["analysis"]

    @property
    def size(self) -> int:
        return 1


class Grid(Section):
    """Every combination of some parameters and variables, the last varying fastest."""

    kind: Literal["grid"]
    over: dict[Name, Levels] = Field(min_length=1, description="A parameter or variable, to its values.")
    optimize: Optimize = False

    @property
    def size(self) -> int:
        return math.prod(len(levels) for levels in self.over.values())

    @property
    def varied(self) -> set[str]:
        return set(self.over)

    @property
    def always_set(self) -> Case:
        return {name: levels[0] for name, levels in self.over.items()}


class Cases(Section):
    """The listed values of parameters and variables."""

    kind: Literal["cases"]
    cases: list[Case] = Field(min_length=1)
    optimize: Optimize = False

    @property
    def size(self) -> int:
        return len(self.cases)

    @property
    def varied(self) -> set[str]:
        return set().union(*self.cases)

    @property
    def always_set(self) -> Case:
        return {name: value for name, value in self.cases[0].items() if all(name in case for case in self.cases)}


class Sample(Section):
    """A space-filling sample of the variables that have both bounds."""

    kind: Literal["sample"]
    count: Count
    seed: Seed = 0
    optimize: Optimize = False


class Multistart(Section):
    """Optimizes from many starts, and lists the distinct optima."""

    most_designs = MOST_SEARCHES

    kind: Literal["multistart"]
    count: Count
    seed: Seed = 0


class Pareto(Section):
    """Designs in which no objective can improve unless another gets worse."""

    most_designs = MOST_SEARCHES

    kind: Literal["pareto"]
    objectives: list[Objective] = Field(min_length=2, max_length=6)
    count: Count
    seed: Seed = 0


class Uncertainty(Section):
    """How the outputs scatter at the variables' starts. For `importance`, the variables range over their bounds."""

    kind: Literal["uncertainty", "importance"]
    outputs: list[Name] | None = Field(None, description="Those whose statistics must be accurate.")
    seed: Seed = 0


KINDS: dict[str, type[Section]] = {
    "analysis": Analysis,
    "grid": Grid,
    "cases": Cases,
    "sample": Sample,
    "multistart": Multistart,
    "pareto": Pareto,
    "uncertainty": Uncertainty,
    "importance": Uncertainty,
}


def _of_its_kind(study: Any) -> Any:
    """Chosen here, so that an error names `study.count` and not every kind that the section fails to be."""
    if isinstance(study, Document):
        return study
    if not isinstance(study, Mapping) or "kind" not in study:
        raise ValueError(f"expected a mapping with a 'kind'; {suggestion('', KINDS)}")
    if not isinstance(kind := study["kind"], str) or kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r:.80}; {suggestion(kind, KINDS)}")
    return KINDS[kind].model_validate(study)


Study = Annotated[
    Analysis | Grid | Cases | Sample | Multistart | Pareto | Uncertainty,
    Field(discriminator="kind"),
    BeforeValidator(_of_its_kind),
]
