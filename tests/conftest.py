from contextlib import closing

import pytest

from tests.support.stores import STORES
from worker.store import Store


@pytest.fixture
def store_server(request, tmp_path_factory):
    """An empty embedded store; parametrize it indirectly with "redis" for the system's server."""
    with STORES[getattr(request, "param", "valkey")](tmp_path_factory.mktemp("store")) as server:
        yield server


@pytest.fixture
def store_url(store_server):
    return store_server.url


@pytest.fixture
def store(store_url):
    with closing(Store(store_url)) as opened:
        yield opened
