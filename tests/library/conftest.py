import warnings

import pytest

import spn_client
import spn_service
from tests.client.bookings import bookings
from tests.library.settings import FITTING


@pytest.fixture(autouse=True)
def without_caveats():
    """Short runs are warned of. A test that is about warnings records them itself."""
    with warnings.catch_warnings(action="ignore", category=spn_service.ServiceWarning):
        yield


@pytest.fixture(scope="session")
def client(service):
    with spn_client.Client(service.url) as connected:
        yield connected


@pytest.fixture(scope="session", params=[True, False], ids=["multivariate", "univariate"])
def local_and_served(request, client):
    """A model of the bookings from the library, and one from a job with the same arguments."""
    fitting = FITTING | {"options": {"dates": "model"}, "spn": {"linked": request.param}}
    with warnings.catch_warnings(action="ignore", category=spn_service.ServiceWarning):
        return spn_service.fit(bookings(), **fitting), client.fit(bookings(), **fitting)
