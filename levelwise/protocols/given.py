"""Matches what `solve()` was given to the names in its job."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from levelwise.errors import JobError
from levelwise.evaluation.calls.service import Service
from levelwise.formulation.formulas.building import names_read
from levelwise.formulation.wiring import Wiring
from levelwise.model.description import Description
from levelwise.model.job import Job
from levelwise.protocols.function import Discipline, FunctionService
from levelwise.protocols.loaded import Loaded
from levelwise.protocols.loading import as_discipline, load_service
from levelwise.studies.kinds import varied_names, with_varied_parameters

LONGEST_UNUSED_OUTPUT = 20


def services_for(job: Job, given: Iterable[Any] | Mapping[str, Any], watch: bool = False) -> dict[str, Service]:
    """With `watch`, those from files have their fingerprints, by which a journal notices an edit."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise JobError(f"disciplines: expected a list of Discipline objects, models or files, not {given!r:.60}")
    if isinstance(given, Mapping):
        return _narrowed(job, {name: _service(thing, watch) for name, thing in given.items()})
    return _narrowed(job, _named(job, list(given), watch))


def _service(thing: Any, watch: bool) -> Service:
    try:
        if isinstance(thing, str | os.PathLike):
            load = partial(load_service, target := os.fspath(thing))
            return Loaded.by(load, target) if watch else load()
        return FunctionService(as_discipline(thing, _own_name(thing)))
    except JobError as error:
        raise JobError(f"disciplines: {error}") from None


def _own_name(thing: Any) -> str:
    names = (getattr(thing, key, None) for key in ("__name__", "name", "_name"))
    return next((name for name in names if name and isinstance(name, str)), type(thing).__name__)


def _named(job: Job, things: list[Any], watch: bool) -> dict[str, Service]:
    """Models and files whose own names the job does not use take, in order, the names that nothing else has."""
    services, wanted = [_service(thing, watch) for thing in things], job.services()
    names = [service.description.name or "" for service in services]
    unnamed = [
        k
        for k, (thing, name) in enumerate(zip(things, names, strict=True))
        if not isinstance(thing, Discipline) and (name not in wanted or names.count(name) > 1)
    ]
    taken = {name for k, name in enumerate(names) if k not in unnamed}
    if len(left := [name for name in wanted if name not in taken]) == len(unnamed):
        for k, name in zip(unnamed, left, strict=True):
            names[k] = name
    for name in names:
        if names.count(name) > 1:
            raise JobError(f"disciplines: two are named '{name}'")
    return dict(zip(names, services, strict=True))


def _narrowed(job: Job, services: dict[str, Service]) -> dict[str, Service]:
    """A whole model may have hundreds of inputs and outputs, and the derivatives of all by all would be costly."""
    whole = {
        name: service
        for name, service in services.items()
        if isinstance(service, FunctionService | Loaded) and service.is_whole_model and name in job.services()
    }
    if not whole or not services.keys() >= set(job.services()):
        return services
    outputs = _wanted_outputs(job, {name: service.description for name, service in services.items()})
    # Every input is still there, for an error to suggest.
    trial = services | {name: model.only(model.description.inputs, outputs[name]) for name, model in whole.items()}
    descriptions = {name: service.description for name, service in trial.items()}
    fed = Wiring(with_varied_parameters(job, descriptions), descriptions).sizes.keys() | varied_names(job)
    fed = _plain(job, {*fed, *job.formulas})
    fed |= {own for use in job.disciplines for own in use.rename}
    return services | {name: model.only(fed, outputs[name]) for name, model in whole.items()}


def _wanted_outputs(job: Job, descriptions: Mapping[str, Description]) -> dict[str, set[str]]:
    """By service: those that the job uses, and the short ones that have a name to themselves."""
    objectives = [job.objective, *getattr(job.study, "objectives", ())]
    used = {*job.variables, *job.constraints, *(name for one in objectives if one for name in one.fit or one.terms)}
    used = _plain(job, used | {read for name, formula in job.formulas.items() for read in names_read(name, formula)})
    used |= {use.rename.get(own, own) for use in job.disciplines for own in descriptions[use.use].inputs}
    producers = Counter(use.rename.get(own, own) for use in job.disciplines for own in descriptions[use.use].outputs)
    wanted: dict[str, set[str]] = {name: set() for name in descriptions}
    for use in job.disciplines:
        for own, quantity in descriptions[use.use].outputs.items():
            if own in use.rename or own in used or (quantity.size <= LONGEST_UNUSED_OUTPUT and producers[own] == 1):
                wanted[use.use].add(own)
    return {name: own or set(descriptions[name].outputs) for name, own in wanted.items()}


def _plain(job: Job, names: set[str]) -> set[str]:
    """With `drag` beside `slow.drag`."""
    return names | {name.removeprefix(f"{scenario}.") for scenario in job.scenarios for name in names}
