import math
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from app.client import Client, ServiceError, ServiceWarning, between, one_of


@pytest.fixture
def batched(service, fruit_model):
    with Client(service.url, batch_rows=7) as client:
        yield client.model(fruit_model)


def test_importing_loads_no_mathematics():
    code = """if True:
        import sys, app.cli
        assert not {"numpy", "polars", "httpx"} & set(sys.modules), "spn --help would be slow"
        import app.client
        assert not {"numba", "scipy", "pandas", "fastapi", "sqlalchemy"} & set(sys.modules)
        assert app.client.errors.ServiceError is app.client.ServiceError
    """
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_kind_of_rows_gets_the_services_answer(service, model, batched, fruit_csv):
    frame = pl.read_csv(fruit_csv)
    assert frame["sugar_brix"].null_count()
    expected = service.ask(model.id, "marginal", rows=frame.to_dicts())["log_density"]
    nullable = pd.read_csv(fruit_csv).convert_dtypes().set_index(np.arange(60)[::-1])
    for rows in (fruit_csv, str(fruit_csv), frame, frame.to_dicts(), pd.read_csv(fruit_csv), nullable):
        np.testing.assert_allclose(batched.marginal(rows), expected)
    np.testing.assert_allclose(model.density(frame.drop_nulls()), model.marginal(frame.drop_nulls()))
    assert model.marginal([]).shape == (0,)


def test_evidence_stays_with_its_row_across_batches(model, batched, fruit_csv, tmp_path):
    frame = pl.read_csv(fruit_csv)
    rows, given = frame.select("weight_g"), frame.select("variety")
    expected = model.marginal(frame.select("weight_g", "variety")) - model.marginal(given)
    np.testing.assert_allclose(batched.conditional(rows, given), expected, atol=1e-5)
    rows.write_csv(tmp_path / "weights.csv")
    np.testing.assert_allclose(batched.conditional(tmp_path / "weights.csv", given.to_dicts()), expected, atol=1e-5)
    with pytest.raises(ValueError, match="60 rows, but `given` has 59"):
        batched.conditional(rows, given.head(59))


def test_rows_may_come_through_a_pipe(model, fruit_csv):
    with subprocess.Popen(["cat", fruit_csv], stdout=subprocess.PIPE) as cat:
        np.testing.assert_array_equal(model.marginal(f"/dev/fd/{cat.stdout.fileno()}"), model.marginal(fruit_csv))


def test_ranges_and_sets(model):
    heavy, light = ({"weight_g": side} for side in (between(200, math.inf), between(high=np.float32(200))))
    shared = model.probability({"weight_g": between(200, 200)})
    assert shared > 0
    assert model.probability(heavy) + model.probability(light) - shared == pytest.approx(1, abs=1e-5)
    assert model.probability(heavy, {"variety": "bramley"}) > 0.8 > model.probability(heavy)
    either = model.probability({"variety": "cox"}) + model.probability({"variety": "gala"})
    for members in ({"cox", "gala"}, one_of("cox", "gala")):
        assert model.probability({"variety": members}) == pytest.approx(either, abs=1e-5)
    with pytest.raises(ValueError, match="only a range has a probability"):
        model.probability({"weight_g": 200})


def test_seeded_batches_are_reproducible_and_differ(batched):
    given = {"weight_g": between(100, 180)}
    first = batched.sample(21, given, seed=5)
    assert_frame_equal(first, batched.sample(21, given, seed=5))
    assert first.schema["blemishes"] == pl.Int64
    assert first["weight_g"].is_between(100, 180).all()
    assert pl.concat([first, batched.sample(21, given, seed=6)]).n_unique() == 42
    assert batched.sample(0, columns="grade").columns == ["grade"]


def test_predictions_and_anomalies_are_frames(model):
    rows = [{"variety": "bramley", "weight_g": None}, {"weight_g": 270.0}]
    found = model.predict(rows, probabilities=True)
    assert found["weight_g.low"][0] < found["weight_g"][0] < found["weight_g.high"][0]
    assert (found["weight_g"][1], found["variety"].to_list()) == (None, [None, "bramley"])
    assert found["variety=bramley"][1] == found["variety.probability"][1]
    assert model.predict(rows, "variety").columns == ["variety", "variety.probability"]
    with pytest.warns(ServiceWarning, match="probability zero"):
        odd = model.anomalies([{"variety": "cox", "blemishes": 40}, {"variety": "pear", "blemishes": 1}])
    assert odd["oddest"].to_list() == ["blemishes", "variety"]
    assert odd.select("log_density", "variety.surprise", "grade.surprise").row(1) == (-math.inf, math.inf, None)


def test_moments_dependence_and_uncertainty(model):
    moments = model.moments(given={"variety": "bramley"})
    assert moments.mean["weight_g"] > model.moments("weight_g").mean["weight_g"]
    np.testing.assert_allclose(np.diag(moments.covariance), list(moments.variance.values()))
    assert sum(moments.probabilities["grade"].values()) == pytest.approx(1, abs=1e-5)
    found = model.dependence(["weight_g", "diameter_mm", "grade"], n=200)
    assert found.mutual_information[0, 1] > found.mutual_information[0, 2] + found.standard_error[0, 1]
    value, low, high = model.uncertainty({"weight_g": 150}, {"variety": "gala"}).row(0)
    assert low < high
    assert value == pytest.approx(model.conditional({"weight_g": 150}, {"variety": "gala"})[0], abs=1e-5)


def test_messages_count_rows_in_the_whole_input(batched):
    rows = [{"variety": "cox"}] * 16
    with pytest.warns(ServiceWarning, match=r"rows\[16\]") as caught:
        assert batched.marginal([*rows, {"variety": "pear"}])[16] == -math.inf
    assert (caught[0].message.code, caught[0].filename) == ("zero_probability", __file__)
    with pytest.raises(ServiceError, match=r"rows\[16\].*weight_g") as refusal:
        batched.marginal([*rows, {"weight_g": math.inf}])
    assert (refusal.value.code, refusal.value.status) == ("invalid_value", 422)


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson", "write_parquet", None])
def test_input_beyond_the_limits_is_divided(relay, model, fruit_csv, tmp_path, write):
    rows = frame = pl.read_csv(fruit_csv).with_columns(pl.col("grade") + "\n")  # CSV quotes it; the service trims it
    if write:
        getattr(frame, write)(rows := tmp_path / "rows")
    relay.most_bytes = 1500
    np.testing.assert_allclose(relay.client.model(model.id).marginal(rows), model.marginal(fruit_csv))
    assert len(relay.posts) > 2


def test_a_file_without_a_header_is_not_divided(relay, fruit_model, fruit_csv):
    fruit_csv.write_text(fruit_csv.read_text().split("\n", 1)[1])
    relay.most_bytes = 1500
    with pytest.raises(ServiceError, match="Too many bytes"):
        relay.client.model(fruit_model).marginal(fruit_csv)
