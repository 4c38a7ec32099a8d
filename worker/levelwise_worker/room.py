"""Whether a process can take another job, under whatever caps there are on its memory and threads."""

import errno
import mmap
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

# For the jobs that it has to go on with. With glibc, a thread takes up to 72 MB of address space.
SPARE_ADDRESS_SPACE = 384 * 2**20
SPARE_MEMORY = 96 * 2**20
SPARE_THREADS = 8
CONTAINER = Path("/sys/fs/cgroup")


class Crowded(Exception):
    """The job cannot get the memory or threads that it needs, and may once others have ended."""


def is_shortage(error: BaseException) -> bool:
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and "start new thread" in str(error))


def has_room() -> bool:
    """By trying, since a cap may be on the process, its user or its container."""
    with ExitStack() as held:
        try:
            held.enter_context(mmap.mmap(-1, SPARE_ADDRESS_SPACE, mmap.MAP_PRIVATE))
            done = threading.Event()
            for _ in range(SPARE_THREADS):
                (thread := threading.Thread(target=done.wait, daemon=True)).start()
                held.callback(thread.join)
                held.callback(done.set)
        except (OSError, MemoryError, RuntimeError):
            return False
    return _container_has_memory()


def _container_has_memory() -> bool:
    """Beyond that cap no request fails: the process is killed."""
    with suppress(OSError, ValueError, KeyError):
        used = dict(line.split() for line in (CONTAINER / "memory.stat").read_text().splitlines())
        return int((CONTAINER / "memory.max").read_text()) - int(used["anon"]) > SPARE_MEMORY
    return True
