"""The outputs at a job's start, from the calls that it made there."""

from dataclasses import dataclass
from itertools import islice, takewhile

import numpy as np

from levelwise.formulation.units import conversion
from levelwise.model.job import Use
from levelwise.numerics.arrays import Array
from levelwise_app.views.quantities import parameters
from levelwise_app.views.stored_job import Json, StoredJob

# The start is measured first. Beyond these, the calls are probes for derivatives.
MOST_CALLS_READ = 500
SAME_INPUT, SAME_COUPLING = 1e-12, 1e-6


@dataclass(frozen=True)
class Start:
    values: dict[str, Array]
    """Of variables, outputs and formulas, in the job's names and units."""
    is_consistent: bool
    """Its couplings agree, so its outputs are those of a real design."""


def start_of(job: StoredJob) -> Start | None:
    """None if no discipline was run there, or if the result is not to be set against it."""
    problem = job.problem
    if not job.optimizes or job.best.get("parameters"):
        return None
    design = {name: problem.start[place] for name, place in problem.unknowns.items() if name not in problem.couplings}
    given = design | {name: numbers.values for name, numbers in parameters(problem).items()}
    early = takewhile(lambda call: call["iteration"] == 0, islice(job.events("call"), MOST_CALLS_READ))
    waiting, outputs, taken = list(problem.job.disciplines), dict[str, Array](), list[tuple[str, Array]]()
    for event in early:
        # The copies of a discipline in the scenarios share its name, and are told apart by their inputs.
        uses = [use for use in waiting if use.listed == event["discipline"]]
        for use in uses if event["values"] and not event["failure"] else ():
            inputs = _inputs(job, use, call := job.whole(event))
            known = given | problem.arithmetic.results(design | outputs)
            if all(np.allclose(inputs[name], known[name], SAME_INPUT, 0) for name in inputs.keys() & known.keys()):
                outputs |= {use.rename.get(own, own): np.array(values) for own, values in call["outputs"].items()}
                taken += [(name, inputs[name]) for name in inputs.keys() & problem.couplings]
                waiting.remove(use)
    if not outputs:
        return None
    agree = all(name in outputs and np.allclose(used, outputs[name], SAME_COUPLING, 0) for name, used in taken)
    return Start(design | outputs | problem.arithmetic.results(design | outputs), agree)


def _inputs(job: StoredJob, use: Use, call: Json) -> dict[str, Array]:
    inputs = {}
    for own, values in call["inputs"].items():
        name, units = use.rename.get(own, own), job.problem.descriptions[use.use].inputs[own].units
        inputs[name] = conversion(job.problem.units.get(name), units).inverse(np.array(values))
    return inputs
