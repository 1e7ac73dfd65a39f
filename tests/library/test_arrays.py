"""NumPy arrays, as the table and as rows."""

import numpy as np
import pandas as pd
import pytest

import spn_service
from tests.library.settings import FITTING

X = np.random.default_rng(0).normal(size=(120, 1)) * [1, 2, -1] + np.random.default_rng(1).normal(size=(120, 3)) / 10
NAMES = ["column_1", "column_2", "column_3"]


@pytest.fixture(scope="module")
def model():
    with pytest.warns(spn_service.ServiceWarning):
        return spn_service.fit(X, **FITTING)


def test_an_array_is_answered_as_its_frame_is(model):
    frame = pd.DataFrame(X, columns=NAMES)
    assert model.column_names == NAMES
    np.testing.assert_array_equal(model.density(X), spn_service.fit(frame, **FITTING).density(frame), strict=True)
    predicted = model.predict(X, "column_2")
    assert predicted.dtype.names == ("column_2", "column_2.low", "column_2.high")
    np.testing.assert_array_equal(predicted["column_2"], model.predict(frame, "column_2")["column_2"])


def test_samples_are_a_matrix_that_can_be_asked_about(model):
    drawn = model.sample(7, seed=1)
    assert (drawn.shape, drawn.dtype) == ((7, 3), np.float64)
    assert np.isfinite(model.density(drawn)).all()
    assert isinstance(spn_service.fit(X, returns="pandas", **FITTING).sample(1), pd.DataFrame)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
def test_fill_changes_only_the_gaps_of_a_copy(model, dtype):
    rows = X[:20].astype(dtype)
    rows[::2, 1] = np.nan
    filled = model.fill(rows)
    assert (filled.dtype, np.isnan(rows[0, 1])) == (dtype, True)
    np.testing.assert_array_equal(filled[1::2], rows[1::2])
    np.testing.assert_allclose(filled.astype(float), X[:20], atol=0.8)


def test_masked_cells_are_gaps(model):
    masked = np.ma.masked_array(X[:2], [[0, 1, 0], [0, 0, 0]])
    np.testing.assert_array_equal(model.marginal(masked), model.marginal(masked.filled(np.nan)))
    np.testing.assert_array_equal(np.ma.filled(model.fill(masked), 99), model.fill(masked.filled(np.nan)))


def test_an_array_of_objects_may_hold_labels():
    table = np.array([[x, "high" if x > 0 else "low"] for x in X[:, 0]], dtype=object)
    model = spn_service.fit(table, **FITTING)
    assert model.fill(np.array([[1.5, None], [-1.5, None]]))[:, 1].tolist() == ["high", "low"]
    assert set(model.sample(50, seed=1)[:, 1]) == {"high", "low"}


def test_an_array_of_another_width_is_refused(model):
    with pytest.raises(ValueError, match="The array has 2 columns, but the model has 3"):
        model.marginal(X[:, :2])
