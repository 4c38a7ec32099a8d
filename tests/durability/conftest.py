from contextlib import ExitStack

import pytest

from tests.durability.lab import laboratory
from tests.support.processes import WorkerProcess

# Short, to keep the tests quick; long enough that a loaded machine still renews it.
LEASE_SECONDS = 3.0


@pytest.fixture
def lab(store):
    with laboratory() as opened:
        opened.register(store)
        yield opened


@pytest.fixture
def start_worker(store_url, tmp_path):
    with ExitStack() as running:
        yield lambda: running.enter_context(WorkerProcess(store_url, tmp_path / "workers.log", LEASE_SECONDS))
