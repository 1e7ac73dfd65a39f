"""What the limits charge for a query."""

import numpy as np
import pytest

from app.core.errors import SpnError
from app.core.limits import Limits
from app.library.queries.answers import Answerer
from app.spn.inference.model import TableModel
from app.store.formats import read_model
from tests.harness import APPLE


def test_uncertainty_is_charged_as_two_passes(service, fruit_model):
    stored = read_model(np.frombuffer(service.http.get(f"/v1/models/{fruit_model}/export").content, np.uint8).copy())
    model = TableModel.of(stored.columns, stored.chains, stored.encoding, stored.facts)
    answerer = Answerer(model, Limits(max_batched_work=100 * model.network.work_per_row))
    for n_rows, uncertainty in ((100, False), (50, True)):
        assert answerer.answer("density", {"rows": [APPLE] * n_rows, "uncertainty": uncertainty}).batches
        with pytest.raises(SpnError, match="SPN_MAX_BATCHED_WORK"):
            answerer.answer("density", {"rows": [APPLE] * (n_rows + 1), "uncertainty": uncertainty})
