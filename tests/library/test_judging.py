"""P-values that hold for fresh rows and for training rows, a false discovery rate, and drift."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

import spn_service
from tests.library.settings import FITTING


def readings(n, seed):
    """Six numbers of two factors, a label that follows one, a column of noise, and one that is mostly zero."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, 2)) @ np.random.default_rng(3).normal(size=(2, 6)) + rng.normal(0, 0.3, (n, 6))
    table = pd.DataFrame(values).add_prefix("x").assign(noise=rng.normal(size=n))
    return table.round(2).assign(
        side=np.where(table["x1"] + rng.normal(0, 0.2, n) > 0, "up", "down"),
        pool=(rng.random(n) < 0.02) * rng.integers(200, 800, n),
    )


@pytest.fixture(scope="module")
def model():
    return spn_service.fit(readings(2000, 0), **FITTING)


@pytest.mark.parametrize("seed", [0, 1], ids=["training rows", "fresh rows"])
def test_p_values_are_uniform(model, seed):
    found = model.anomalies(readings(2000, seed))
    for name in ("p_value", "score_p_value"):
        assert 0.03 < (found[name] <= 0.05).mean() < 0.08
        assert 0.44 < (found[name] <= 0.5).mean() < 0.56


def test_gross_errors_among_the_training_rows_are_discovered():
    clean = readings(2000, 0).drop(columns="pool")
    wrong, rng = clean.copy(), np.random.default_rng(1)
    wrong.loc[:59, "x0"] += (rng.choice([-1, 1], 60) * rng.uniform(4, 7, 60)).round(2)
    model = spn_service.fit(wrong, **FITTING)
    listed = model.odd(wrong, false_discovery_rate=0.1)
    assert (listed["row"] < 60).sum() >= 55 > 12 > (listed["row"] >= 60).sum()
    assert (listed.loc[listed["row"] < 60, "column"] == "x0").mean() > 0.9
    assert len(model.odd(wrong, 7, false_discovery_rate=0.1)) == 7
    assert len(spn_service.fit(clean, **FITTING).odd(clean, false_discovery_rate=0.1)) <= 2


def test_a_mostly_zero_column_does_not_hide_a_slip(model):
    table = readings(2000, 1)
    table.loc[7, "x2"] = 10 * table["x2"].std()
    assert model.odd(table, 1)[["row", "column"]].to_numpy().tolist() == [[7, "x2"]]


def test_a_stored_model_gives_the_same_scores(model, tmp_path):
    model.save(tmp_path / "m.spn")
    rows = readings(20, 2)
    for other in (spn_service.load(tmp_path / "m.spn"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(other.anomalies(rows), model.anomalies(rows))


def test_a_model_without_folds_says_that_it_is_not_calibrated():
    tiny = spn_service.fit(readings(20, 0), **FITTING)
    with pytest.warns(spn_service.ServiceWarning, match="not_calibrated"):
        tiny.odd(readings(20, 0), false_discovery_rate=0.1)


def test_fresh_rows_seldom_seem_to_have_drifted(model):
    p_values = np.array([model.drift(readings(300, seed))["p_value"] for seed in range(1, 41)])
    assert (p_values <= 0.01).sum() <= 2 <= (p_values < 0.9).sum()


def test_what_drifted_is_named(model):
    rows = readings(300, 1)
    shifted = model.drift(rows.assign(noise=rows["noise"] + 0.45))
    assert (shifted["drifted"], list(shifted["columns"]), shifted["relations"]) == (True, ["noise"], [])
    moved = shifted["columns"]["noise"]
    assert moved["reason"].startswith("its median is 0.")
    assert moved["distance"] == pytest.approx(
        ks_2samp(readings(2000, 0)["noise"], rows["noise"] + 0.45).statistic, abs=0.02
    )
    assert [sum(moved["shares"][own]) for own in ("before", "after")] == pytest.approx([1, 1])

    shuffled = model.drift(rows.assign(side=rows["side"].to_numpy()[::-1]))
    assert (shuffled["columns"], shuffled["relations"][0]["column"]) == ({}, "side")

    changed = model.drift(
        rows.assign(x0=rows["x0"].mask(rows.index < 30), side=rows["side"].mask(rows.index < 15, "new"))
    )
    assert changed["columns"]["x0"]["reason"] == "missing: 10% of the rows, against 0% in training"
    assert changed["columns"]["side"]["reason"] == "rare or new labels: 5% of the rows, against 0% in training"


def test_drift_says_what_it_could_not_test(model):
    with pytest.warns(spn_service.ServiceWarning) as caught:
        assert not model.drift(readings(5, 1)[["x0"]])["drifted"]
    assert {warning.message.code for warning in caught} == {"columns_absent", "few_rows"}
    for rows in ([], [{"x0": {"min": 0}}]):
        with pytest.raises(spn_service.ServiceError, match="plain values"):
            model.drift(rows)
