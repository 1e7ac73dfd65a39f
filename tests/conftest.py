import pytest

from app.example import example_csv
from tests.harness import Service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """`spn serve` on the embedded stack, shared by the tests that break nothing."""
    with Service(tmp_path_factory.mktemp("service"), workers=2) as running:
        yield running


@pytest.fixture(scope="session")
def fruit(service):
    """The example table's dataset id."""
    return service.upload(example_csv())["id"]


@pytest.fixture(scope="session")
def fruit_model(service, fruit):
    return service.train(fruit, training={"chains": 4, "sweeps": 40})
