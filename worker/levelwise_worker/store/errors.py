"""What the store refuses. Every message is fit to show to a user."""


class StoreError(Exception):
    """The base of the others."""


class Unavailable(StoreError):
    """The store cannot be reached, or cannot take a write now."""


class Full(Unavailable):
    """It takes nothing new. Cancelling and deleting still work."""


class Unsupported(StoreError):
    """The server is too old, or set up in a way that cannot work."""


class ShelfUnavailable(StoreError):
    """A bulky value was moved to a shelf, and cannot be had from there."""


class NewerFormat(StoreError):
    """A later version of levelwise wrote the store."""


class NotFound(StoreError):
    """No such job, event or discipline."""


class Conflict(StoreError):
    """The job or the registry is in no state for the request."""


class KeyReused(StoreError):
    """An idempotency key came again with another job."""


class QueueFull(StoreError):
    """Too many jobs are waiting."""


class LeaseLost(StoreError):
    """The job was deleted, ended, or given to another worker."""


def no_such_job(job_id: str) -> NotFound:
    return NotFound(f"there is no job {job_id!r:.80}")
