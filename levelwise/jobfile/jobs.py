"""Reads a job, and starts it from an earlier result."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from levelwise.errors import JobError
from levelwise.jobfile.documents import read_document
from levelwise.jobfile.model import JobFile
from levelwise.model.description import Description
from levelwise.model.job import Variable

JobSource = Mapping[str, Any] | str | os.PathLike[str]


def read_job(source: JobSource) -> JobFile:
    """From a document or the path of a file."""
    if not isinstance(source, str | os.PathLike):
        return JobFile.parse(source)
    document = read_document(source)
    try:
        return JobFile.parse(document)
    except JobError as error:
        raise JobError(f"{source}: {error}") from None


def started_from(
    job: JobFile,
    descriptions: Mapping[str, Description],
    values: Mapping[str, Sequence[float]],
    units: Mapping[str, str | None],
) -> JobFile:
    """The job, with each variable and coupling that `values` names starting there. `units` are those of `values`."""
    # These bring in SciPy, which a client otherwise does without.
    import numpy as np

    from levelwise.formulation.units import conversion
    from levelwise.formulation.wiring import Wiring

    wiring, variables = Wiring(job, descriptions), dict(job.variables)
    shared = [name for name in wiring.unknowns if name in values]
    if not shared:
        raise JobError("start from: the earlier result has no value for any of this job's variables")
    for name in shared:
        if len(values[name]) != wiring.sizes[name]:
            sizes = f"size {len(values[name])} in the earlier result, but {wiring.sizes[name]} in this job"
            raise JobError(f"start from: '{name}' has {sizes}")
        try:
            start = conversion(units.get(name), wiring.units[name])(np.array(values[name]))
        except ValueError as error:
            raise JobError(f"start from: '{name}' was in '{units[name]}': {error}") from None
        variables[name] = Variable.parse(variables.get(name, Variable()).document() | {"start": start})
    return job.model_copy(update={"variables": variables})
