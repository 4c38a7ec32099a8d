"""The calls of the job that another starts from, for its models to learn from."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from levelwise.evaluation.calls.kept import PaidCall
from levelwise_worker.store import Store
from levelwise_worker.store.errors import NotFound
from levelwise_worker.store.leases import patiently

# A job that started from another has few calls of its own, so its ancestors' are taken too.
MOST_ANCESTORS = 16


def inherited_calls(store: Store, job_id: str) -> Iterator[PaidCall]:
    """Newest first, and only those that the job could reuse. A job that was deleted has left none."""
    own = patiently(partial(store.jobs.submission, job_id))
    wanted = own.fingerprints.items() if own.job.options.reuse else ()
    with suppress(NotFound):
        for _ in range(MOST_ANCESTORS):
            if not (wanted and (earlier := patiently(partial(store.jobs.earlier, job_id)))):
                return
            job_id, last_seq = earlier
            theirs = patiently(partial(store.jobs.submission, job_id))
            alike = [name for name, fingerprint in wanted if theirs.fingerprints.get(name) == fingerprint]
            if same := {name for name in alike if own.disciplines[name].is_same_service(theirs.disciplines[name])}:
                yield from (call for call in store.events.calls(job_id, last_seq) if call.service in same)
