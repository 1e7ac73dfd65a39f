"""`predict`'s mean, quantiles and pooling, and the job's `targets` and `repeats`."""

import numpy as np
import pandas as pd
import pytest

import spn_service
from spn_client import ServiceError

QUICK = {"training": {"chains": 1, "draws": 4, "sweeps": 4}, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::spn_client.ServiceWarning")


def orders(n=800):
    """A skewed price, a tip that is mostly zero, a count and a date, which all follow the shop."""
    rng = np.random.default_rng(0)
    shop = rng.integers(3, size=n)
    return pd.DataFrame({
        "shop": np.array(["a", "b", "c"])[shop],
        "price": rng.lognormal(2 + shop / 2, 0.6).round(2),
        "tip": np.where(rng.random(n) < 0.7, 0, rng.uniform(5, 9, n)).round(2),
        "items": rng.poisson(1 + shop),
        "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(100, size=n) + 200 * shop, "D"),
    })  # fmt: skip


@pytest.fixture(scope="module", params=[True, False], ids=["multivariate", "univariate"])
def model(request):
    return spn_service.fit(orders(), spn={"linked": request.param}, options={"dates": "model"}, **QUICK)


def test_means_and_quantiles_are_those_of_the_samples(model):
    drawn, names = model.sample(60_000, {"shop": "b"}, seed=0), ["price", "tip", "items", "day"]
    found = model.predict(pd.DataFrame({"shop": ["b"]}), names, mean=True, quantiles=[0.9, 0.1], pooling="joint").iloc[
        0
    ]
    for name in names:
        assert abs(found[f"{name}.mean"] - drawn[name].mean()) < 0.03 * drawn[name].std()
        for share in (0.9, 0.1):
            assert (drawn[name] < found[f"{name}.q{share}"]).mean() < share + 0.01
            assert (drawn[name] <= found[f"{name}.q{share}"]).mean() > share - 0.01


def test_joint_pooling_agrees_with_conditional_and_the_average_with_the_draws(model):
    given = {"price": 9.0, "tip": 8.5, "items": 4}
    joint, average = (
        model.predict(pd.DataFrame([given]), "shop", probabilities=True, pooling=pooling)["shop=b"][0]
        for pooling in ("joint", "average")
    )
    assert joint == pytest.approx(model.probability({"shop": "b"}, given), rel=5e-3)
    usual = model.predict(pd.DataFrame([given]), "shop", probabilities=True)["shop=b"][0]
    assert usual == {"joint": joint, "average": average}[model.pooling]
    assert model.pooling == ("average" if model.spec["spn"]["linked"] else "joint")


def test_a_target_is_predicted_better():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-1, 1, (2500, 8)), columns=list("abcdefgh"))
    table["y"] = np.sin(4 * table.a) * np.sign(table.b) + rng.normal(0, 0.1, len(table))
    known, fresh = table[:2000], table[2000:]
    usual, guided = (
        (spn_service.fit(known, spn=spn, **QUICK).predict(fresh, "y").y - fresh.y).abs().mean()
        for spn in ({}, {"targets": ["y"]})
    )
    assert guided < 0.8 * usual


@pytest.mark.parametrize(
    ("spn", "said"), [({"targets": ["prize"]}, "prize"), ({"targets": ["price"], "linked": False}, "default model")]
)
def test_a_target_that_cannot_be_served_is_refused(spn, said):
    with pytest.raises(ServiceError, match=said):
        spn_service.fit(orders(), spn=spn, **QUICK)


def test_an_id_carries_its_rows_own_level():
    rng, who = np.random.default_rng(0), np.repeat(np.arange(300), 6)
    table = pd.DataFrame({"id": 1001 + who, "weight": (rng.normal(78, 14, 300)[who] + rng.normal(size=1800)).round(1)})
    hidden = rng.random(len(table)) < 0.15
    gapped = table.assign(weight=table.weight.mask(hidden))
    assert (spn_service.fit(gapped, **QUICK).fill(gapped).weight - table.weight)[hidden].abs().mean() < 1.5


@pytest.mark.parametrize(
    ("is_popular", "repeats", "is_kept"),
    [(True, None, True), (True, "drop", False), (False, None, False), (False, "keep", True)],
)
def test_repeats_are_frequencies_or_copies(is_popular, repeats, is_kept):
    rng, rank = np.random.default_rng(0), np.arange(1, 501)
    goods = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("xyz")).assign(top=np.where(rank <= 250, "y", "n"))
    sold = rng.choice(500, 3000, p=1 / rank / (1 / rank).sum()) if is_popular else np.arange(750) % 500
    table = goods.iloc[sold]
    found = spn_service.fit(table, spn={"repeats": repeats}, **QUICK).probability({"top": "y"})
    assert found == pytest.approx(((table if is_kept else table.drop_duplicates()).top == "y").mean(), abs=0.03)


def test_a_new_id_is_not_taken_for_its_neighbour(tmp_path):
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(200), 5)
    table = pd.DataFrame(
        {"patient": 7 + who, "weight": (rng.normal(78, 14, 200)[who] + rng.normal(size=1000)).round(1)}
    )
    is_new = who % 20 == 3
    spn_service.fit(table[~is_new], **QUICK).save(tmp_path / "model.spn")
    model = spn_service.load(tmp_path / "model.spn")
    new, known = (model.predict(rows, ["weight"]) for rows in (table[is_new], table[~is_new]))
    assert (new["weight.high"] - new["weight.low"]).min() > 30
    assert (known["weight.high"] - known["weight.low"]).median() < 10
    each = np.exp(model.marginal(pd.DataFrame({"patient": np.arange(7, 207)})))
    assert each.sum() == pytest.approx(np.exp(model.marginal([{"patient": {"min": 7, "max": 206}}]))[0], abs=0.005)


def test_a_term_of_a_sum_keeps_its_point_mass():
    rng = np.random.default_rng(0)
    bill, tip = (
        rng.lognormal(3, 0.5, 1200).round(2),
        np.where(rng.random(1200) < 0.6, 0, rng.uniform(0, 8, 1200).round(2)),
    )
    model = spn_service.fit(pd.DataFrame({"bill": bill, "tip": tip, "paid": (bill + tip).round(2)}), **QUICK)
    assert np.exp(model.marginal([{"tip": {"max": 0}}]))[0] == pytest.approx((tip == 0).mean(), abs=0.03)


def test_two_skewed_numbers_stay_close_in_their_tail():
    rng = np.random.default_rng(0)
    late = np.where(rng.random(3000) < 0.25, rng.exponential(50, 3000), rng.normal(-3, 3, 3000)).round()
    table = pd.DataFrame({"leaves": late, "arrives": (late + rng.normal(-5, 15, 3000)).round()})
    said = spn_service.fit(table, **QUICK).conditional([{"arrives": {"min": 30}}], {"leaves": {"min": 60}})
    assert np.exp(said)[0] == pytest.approx((table.arrives[late >= 60] >= 30).mean(), abs=0.03)
