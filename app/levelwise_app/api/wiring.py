"""How a job is put together: the reply to a dry run, and what the coupling diagram is drawn from."""

from collections.abc import Iterable
from typing import Literal, NotRequired

import numpy as np
from pydantic import BaseModel, Field
from typing_extensions import TypedDict

from levelwise import studies
from levelwise.formulation.block import Block
from levelwise.formulation.formulas.program import Program
from levelwise.formulation.problem import Problem
from levelwise.model.job import Job, Use
from levelwise.numerics.arrays import Array

LONGEST_VECTOR_SHOWN = 1000
SEARCHES = ("multistart", "pareto", "global")

Source = Literal["variable", "coupling", "parameter", "formula", "default"]


class Size(TypedDict):
    unknowns: int
    equalities: int
    inequalities: int
    designs: NotRequired[int]
    """How many a study asks for."""


class Unknown(BaseModel):
    """`start`, `lower` and `upper` are null for a vector of more than 1000 entries."""

    size: int
    units: str | None
    coupling: bool
    start: list[float | None] | None = Field(description="A null entry comes from the first pass.")
    lower: list[float | None] | None
    upper: list[float | None] | None


class Output(BaseModel):
    size: int
    units: str | None
    own_name: str = Field(description="The discipline's name for it, before renaming.")


class Input(Output):
    source: Source
    default: list[float | None] | None = Field(None, description="Where that is its source, and not too long.")


class WiredDiscipline(BaseModel):
    name: str
    use: str = Field(description="The registered name.")
    listed: str = Field(description="Under which its calls are counted. Its copies in the scenarios share it.")
    jacobian: bool
    swept: bool = Field(description="False if it is called only once, at the returned point.")
    rows: int = Field(description="Its coupling equalities and constraints.")
    objective: bool
    inputs: dict[str, Input]
    outputs: dict[str, Output]


class Coupling(BaseModel):
    name: str
    size: int
    producer: str
    consumers: list[str]


class WiredFile(BaseModel):
    name: str
    producer: str
    consumers: list[str]


class WiredParameter(BaseModel):
    size: int
    units: str | None
    values: list[float | None] | None = Field(description="As given: one may stand for all. Null above 1000 entries.")


class WiredFormula(BaseModel):
    size: int
    units: str | None
    reads: list[str] = Field(description="The variables, parameters and outputs that it depends on.")


class Wiring(BaseModel):
    method: str
    size: Size
    optimizes: bool = Field(description="False if its designs are only analysed, and take no steps.")
    order: list[str] = Field(description="The swept disciplines, in order.")
    unknowns: dict[str, Unknown]
    disciplines: list[WiredDiscipline]
    couplings: list[Coupling]
    files: list[WiredFile] = []
    formulas: dict[str, WiredFormula] = {}
    parameters: dict[str, WiredParameter] = Field({}, description="Those that the job or its scenarios set.")
    warnings: list[str]


def wiring_of(problem: Problem) -> Wiring:
    blocks = {block.name: block for block in [*problem.blocks, *problem.bystanders]}
    disciplines = [_discipline(problem, use, blocks[use.name]) for use in problem.job.disciplines]
    equalities = int((problem.row_lower == problem.row_upper).sum())
    size = Size(unknowns=problem.size, equalities=equalities, inequalities=len(problem.row_lower) - equalities)
    if (designs := studies.size(problem)) is not None:
        size["designs"] = designs
    return Wiring(
        method=problem.job.method,
        size=size,
        optimizes=optimizes(problem.job),
        order=[block.name for block in problem.blocks if not block.is_echo],
        unknowns={name: _unknown(problem, name) for name in problem.unknowns},
        disciplines=disciplines,
        couplings=[
            Coupling(
                name=name,
                size=output.size,
                producer=producer.name,
                consumers=[
                    each.name for each in disciplines if name in {f.source for f in blocks[each.name].feeds.values()}
                ],
            )
            for producer in disciplines
            for name, output in producer.outputs.items()
            if name in problem.couplings
        ],
        files=_files(problem),
        formulas={
            name: WiredFormula(size=node.size, units=problem.units.get(name), reads=list(Program([node]).leaves))
            for name, node in problem.arithmetic.named.items()
        },
        parameters=_parameters(problem, disciplines),
        warnings=problem.warnings,
    )


def optimizes(job: Job) -> bool:
    return job.study is None or getattr(job.study, "optimize", job.study.kind in SEARCHES)


def _files(problem: Problem) -> list[WiredFile]:
    uses = [(use, problem.descriptions[use.use]) for use in problem.job.disciplines]
    readers = [(use.rename.get(own, own), use.name) for use, about in uses for own in about.file_inputs]
    made = [(use.rename.get(own, own), use.name) for use, about in uses for own in about.file_outputs]
    return [
        WiredFile(name=name, producer=maker, consumers=[reader for read, reader in readers if read == name])
        for name, maker in made
    ]


def _makes_file_for(name: str, blocks: Iterable[Block]) -> bool:
    makers = [link.maker for block in blocks for link in block.links.values()]
    return any(maker.name == name for maker in makers) or (bool(makers) and _makes_file_for(name, makers))


def _unknown(problem: Problem, name: str) -> Unknown:
    place = problem.unknowns[name]
    return Unknown(
        size=place.stop - place.start,
        units=problem.units.get(name),
        coupling=name in problem.couplings,
        start=_shown(problem.start[place]),
        lower=_shown(problem.lower[place]),
        upper=_shown(problem.upper[place]),
    )


def _parameters(problem: Problem, disciplines: list[WiredDiscipline]) -> dict[str, WiredParameter]:
    sizes = {name: port.size for one in disciplines for name, port in one.inputs.items()}
    given = {name: np.atleast_1d(problem.job.parameter(name).value) for name in problem.job.parameters}
    return {
        name: WiredParameter(size=sizes.get(name, len(values)), units=problem.units.get(name), values=_shown(values))
        for name, values in given.items()
    }


def _shown(vector: Array) -> list[float | None] | None:
    if len(vector) > LONGEST_VECTOR_SHOWN:
        return None
    return [float(entry) if np.isfinite(entry) else None for entry in vector]


def _discipline(problem: Problem, use: Use, block: Block) -> WiredDiscipline:
    inputs, outputs = {}, {}
    in_objective = Program(list(filter(None, [problem.arithmetic.objective]))).leaves.keys()
    for own, quantity in block.description.inputs.items():
        name = use.rename.get(own, own)
        inputs[name] = Input(size=quantity.size, units=quantity.units, own_name=own, source=_source(problem, name))
        if inputs[name].source == "default":
            inputs[name].default = _shown(np.array(quantity.default, float, ndmin=1))
    for own, quantity in block.description.outputs.items():
        outputs[use.rename.get(own, own)] = Output(size=quantity.size, units=quantity.units, own_name=own)
    return WiredDiscipline(
        name=use.name,
        use=use.use,
        listed=use.listed,
        jacobian=block.description.jacobian,
        swept=block in problem.blocks or _makes_file_for(block.name, problem.blocks),
        rows=len(block.lower),
        objective=block.weights is not None or not in_objective.isdisjoint(block.outputs),
        inputs=inputs,
        outputs=outputs,
    )


def _source(problem: Problem, name: str) -> Source:
    if name in problem.unknowns:
        return "coupling" if name in problem.couplings else "variable"
    if name in problem.job.formulas:
        return "formula"
    return "parameter" if name in problem.job.parameters else "default"
