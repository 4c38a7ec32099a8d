"""A short job can stand for huge arrays, since a scalar is broadcast and a discipline can be listed many times."""

from levelwise.errors import JobError
from levelwise.formulation.wiring import Wiring
from levelwise.studies.kinds import with_varied_parameters
from levelwise_worker.store.views import Submission

# Room for every unknown to be read by a dozen disciplines, with as many outputs.
ENTRIES_PER_UNKNOWN = 25
# Each is set up by itself, and no search gets through so many.
MOST_DISCRETE_ENTRIES = 100_000


def refuse_bulk(submission: Submission, most_unknowns: int) -> None:
    """Counts what setting the job up would allocate, before it does."""
    job = with_varied_parameters(submission.job, submission.descriptions)
    wiring, limit = Wiring(job, submission.descriptions), ENTRIES_PER_UNKNOWN * most_unknowns
    ports = [*wiring.producers.values(), *(port for ports in wiring.consumers.values() for port in ports)]
    counts = {
        "disciplines: their inputs and outputs": sum(port.quantity.size for port in ports),
        "linear: its rows' terms": sum(wiring.sizes.get(name, 0) for row in wiring.job.linear for name in row.terms),
        "variables: their choices, counted for each entry,": sum(
            wiring.sizes.get(name, 0) * len(variable.choices or ()) for name, variable in wiring.job.variables.items()
        ),
    }
    for what, count in counts.items():
        if count > limit:
            raise JobError(f"{what} have {count} entries in all, and the limit is {limit}")
    discrete = sum(wiring.sizes.get(name, 0) for name, one in job.variables.items() if one.integer or one.choices)
    if discrete > MOST_DISCRETE_ENTRIES:
        raise JobError(
            f"variables: {discrete} entries are integers or choices, and the limit is {MOST_DISCRETE_ENTRIES}"
        )
