import json
from functools import cache

import pytest

from tests.harness import fingerprint


@pytest.fixture(scope="session")
def unbroken(service, fruit):
    """What a job's model answers when nothing goes wrong, on another installation with two workers."""
    by_text = cache(lambda spec: fingerprint(service, service.train(fruit, **json.loads(spec))))
    return lambda spec: by_text(json.dumps(spec))
