import pytest

from tests.end_to_end.parts import sellar_service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    with sellar_service(tmp_path_factory.mktemp("end_to_end")) as running:
        yield running
