"""Disciplines joined by files. One that reads a file depends on every number that went into the file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from levelwise.errors import JobError, suggestion
from levelwise.formulation.block import Block, Feed, FileLink
from levelwise.formulation.formulas.building import names_read
from levelwise.formulation.units import Conversion
from levelwise.model.description import Description
from levelwise.model.job import Job

Makers = dict[str, dict[str, tuple[str, str]]]
"""By discipline and file input: the discipline that makes the file, and that one's name for it. Makers come first."""


def file_makers(job: Job, descriptions: Mapping[str, Description]) -> Makers:
    """Of a job whose scenarios are written out. Raises JobError."""
    made: dict[str, tuple[str, str]] = {}
    for use in job.disciplines:
        for own in descriptions[use.use].file_outputs:
            if (name := use.rename.get(own, own)) in made:
                raise JobError(f"file '{name}' has two producers, '{made[name][0]}' and '{use.name}'; rename one")
            made[name] = use.name, own
    makers: Makers = {}
    for use in job.disciplines:
        for own in descriptions[use.use].file_inputs:
            if (name := use.rename.get(own, own)) not in made:
                hint = f"; {suggestion(name, made)}" if made else ""
                raise JobError(
                    f"discipline '{use.name}' reads the file '{name}', which no discipline makes{hint} "
                    "(a file that never changes goes under `files` in the program's config)"
                )
            makers.setdefault(use.name, {})[own] = made[name]
    if made:
        _refuse_use_as_numbers(job, descriptions, made)
    sorter = TopologicalSorter({name: [maker for maker, _ in own.values()] for name, own in makers.items()})
    try:
        return {name: makers[name] for name in sorter.static_order() if name in makers}
    except CycleError as error:
        raise JobError(
            f"the files of {' -> '.join(map(repr, error.args[1]))} form a cycle. A file cannot be guessed, "
            "so pass numbers at one link of it"
        ) from None


def chained(blocks: Sequence[Block], makers: Makers) -> list[Block]:
    named = {block.name: block for block in blocks}
    for name, own in makers.items():
        named[name] = linked(named[name], {key: FileLink(named[maker], made) for key, (maker, made) in own.items()})
    return [named[block.name] for block in blocks]


def linked(block: Block, links: Mapping[str, FileLink]) -> Block:
    """The block with its makers' unknowns among its columns. The given makers' columns are those of the problem."""
    if not links:
        return block
    columns, feeds, constants = block.columns, dict(block.feeds), dict(block.constants)
    places, local = {feed.source: feed.place for feed in feeds.values()}, {}
    for own, link in links.items():
        maker, within = link.maker, np.zeros(len(link.maker.columns), int)
        for feed in maker.feeds.values():
            if feed.source not in places:
                first, columns = len(columns), np.append(columns, maker.columns[feed.place])
                places[feed.source] = slice(first, len(columns))
                feeds[f"({feed.source})"] = Feed(feed.source, places[feed.source], Conversion())
            within[feed.place] = np.r_[places[feed.source]]
        constants |= {f"({own}.{name})": values for name, values in maker.constants.items()}
        local[own] = FileLink(replace(maker, columns=within), link.output)
    description = block.description
    if any(len(link.maker.columns) for link in links.values()):
        # Nobody gives the derivative by a file.
        description = description.model_copy(update={"jacobian": False, "hessian": False})
    return replace(block, description=description, columns=columns, feeds=feeds, constants=constants, links=local)


def _refuse_use_as_numbers(job: Job, descriptions: Mapping[str, Description], made: Mapping[str, object]) -> None:
    aims = [job.objective, *getattr(job.study, "objectives", ())]
    named = {
        "variables": [*job.variables],
        "parameters": [*job.parameters],
        "constraints": [*job.constraints],
        "objective": [name for aim in aims if aim for name in [*aim.terms, *(aim.fit or ())]],
        "formulas": [*job.formulas, *(read for name, own in job.formulas.items() for read in names_read(name, own))],
    }
    for use in job.disciplines:
        own = descriptions[use.use]
        named[f"discipline '{use.name}'"] = [use.rename.get(name, name) for name in [*own.inputs, *own.outputs]]
    for field, names in named.items():
        if name := next((name for name in names if name in made), None):
            raise JobError(f"{field}: '{name}' is a file, and cannot stand for numbers")
