import json
from functools import cache

import pytest

from tests.harness import Brake, fingerprint


@pytest.fixture(scope="session")
def brake(tmp_path_factory):
    return Brake(tmp_path_factory.mktemp("brake"))


@pytest.fixture(autouse=True)
def _brake_released(brake):
    yield
    brake.release()


@pytest.fixture(scope="session")
def unbroken(service, fruit):
    """What a job's model answers when nothing goes wrong, on another installation with two workers."""
    by_text = cache(lambda spec: fingerprint(service, service.train(fruit, **json.loads(spec))))
    return lambda spec: by_text(json.dumps(spec))
