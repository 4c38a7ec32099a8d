"""Ends what an interrupted `levelwise run` left running, once another job takes its place."""

from levelwise.protocols.guard import Guard
from levelwise.protocols.remote import withdraw
from levelwise_worker.store import Store

# Each run withdraws the jobs before it, so only the latest can have left anything.
LATEST = 5


def withdraw_replaced(store: Store, served: set[str], going_on: str | None) -> None:
    """A served discipline has a new address in each run, and is told there."""
    current = store.disciplines.for_job(sorted(served))
    for status in ("cancelled", "failed"):
        for job in store.jobs.page(status, LATEST)[0]:
            if job.id != going_on:
                for discipline in (store.jobs.disciplines(job.id) | current).values():
                    if discipline.description.async_calls:
                        withdraw(discipline.registration, discipline.description, Guard(), job.id)
