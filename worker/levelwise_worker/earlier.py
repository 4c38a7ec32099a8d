"""The calls of the job that another starts from, and the noise that it found, for the new one to learn from."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from levelwise.evaluation.calls.kept import PaidCall
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound
from levelwise_worker.store.leases import patiently
from levelwise_worker.store.views import Submission

# A job that started from another has few calls of its own, so its ancestors' are taken too.
MOST_ANCESTORS = 16


def inherited_calls(store: Store, job_id: str) -> Iterator[PaidCall]:
    """Newest first, and only those that the job could reuse. A job that was deleted has left none."""
    with suppress(NotFound):
        for earlier, last_seq, _, same in _ancestors(store, job_id):
            yield from (call for call in store.events.calls(earlier, last_seq) if call.service in same)


def inherited_errors(store: Store, job_id: str) -> dict[tuple[str, str], float]:
    """The latest that was found of each output, by the discipline's registered name and its own name for the output."""
    errors: dict[tuple[str, str], float] = {}
    with suppress(NotFound):
        for earlier, _, theirs, same in _ancestors(store, job_id):
            result = patiently(partial(store.jobs.get, earlier)).result
            precision = result.precision if result else {}
            for use in (use for use in theirs.job.disciplines if use.use in same):
                for own in theirs.descriptions[use.use].outputs:
                    # A scenario's name comes before the output's.
                    ending = "." + use.rename.get(own, own)
                    if found := [error for name, error in precision.items() if f".{name}".endswith(ending)]:
                        errors.setdefault((use.use, own), max(found))
    return errors


def _ancestors(store: Store, job_id: str) -> Iterator[tuple[str, int, Submission, set[str]]]:
    """Each one's id, its last event that counts, its submission, and the disciplines that are still the same."""
    own = patiently(partial(store.jobs.submission, job_id))
    wanted = own.fingerprints.items() if own.job.options.reuse else ()
    for _ in range(MOST_ANCESTORS):
        if not (wanted and (earlier := patiently(partial(store.jobs.earlier, job_id)))):
            return
        job_id, last_seq = earlier
        theirs = patiently(partial(store.jobs.submission, job_id))
        alike = [name for name, fingerprint in wanted if theirs.fingerprints.get(name) == fingerprint]
        if same := {name for name in alike if own.disciplines[name].is_same_service(theirs.disciplines[name])}:
            yield job_id, last_seq, theirs, same
