"""`fill` and `synthesize` on tables with entities, skipped questions and derived columns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import spn_service
from tests.library.settings import FITTING

NAMING = ["patient_id", "name", "email"]


def visits(people=150, seed=0):
    rng = np.random.default_rng(seed)
    who = np.repeat(np.arange(people), rng.integers(2, 7, people))
    names = np.array([f"Given{'x' * (n % 7)} Family{'y' * (n // 7)}" for n in range(people)])
    salary, clinic = rng.normal(50_000, 12_000, people).round(), rng.integers(0, 15, people)
    table = pd.DataFrame({"patient_id": 1001 + who, "name": names[who], "email": [f"p{n}@mail.example" for n in who]})
    return table.assign(
        visit=table.groupby("patient_id").cumcount() + 1,
        clinic_id=[f"K{n:02}" for n in clinic[who]],
        town=np.array(["north", "south", "east"])[clinic[who] % 3],
        born=rng.integers(1940, 2005, people)[who],
        salary=salary[who].astype(int),
        weight=(rng.normal(78, 14, people)[who] + rng.normal(0, 1, len(who))).round(1),
        fee=(salary[who] / 500 + rng.normal(0, 8, len(who))).round(2),
    )


@pytest.mark.parametrize("declared", [{}, {name: {"type": "ignored"} for name in NAMING}], ids=["modelled", "ignored"])
def test_synthetic_entities_are_fresh_and_keep_their_traits(declared):
    real = visits()
    model = spn_service.fit(real, columns=declared, **FITTING)
    model._batch_rows = 400
    with pytest.warns(
        spn_service.ServiceWarning, match="Fresh entities stand in for those of 'patient_id', 'name', 'email'"
    ):
        made = model.synthesize(seed=0)
    assert made.shape == real.shape
    assert not any(made[name].isin(real[name]).any() for name in (*NAMING, "clinic_id"))
    assert made.merge(real[["born", "salary", "town"]]).empty
    people = made.groupby("patient_id")
    assert (people[["name", "email", "clinic_id", "born", "salary"]].nunique() == 1).all(axis=None)
    assert (made.groupby("clinic_id")["town"].nunique() == 1).all()
    assert people.size().mean() == pytest.approx(real.groupby("patient_id").size().mean(), rel=0.2)
    assert made["visit"].equals(people.cumcount() + 1)
    assert people["weight"].std().median() < real["weight"].std() / 2
    assert made["salary"].corr(made["fee"]) > 0.6
    assert all(email.startswith(name.lower().replace(" ", ".")) for name, email in made[["name", "email"]].to_numpy())
    pd.testing.assert_frame_equal(model.synthesize(seed=0), made)


def test_a_user_says_what_is_personal():
    real = visits()[["patient_id", "town", "weight", "fee"]]
    columns = {"patient_id": {"personal": False}, "town": {"personal": True}, "weight": {"personal": True}}
    model = spn_service.fit(real, columns=columns, **FITTING)
    made = model.synthesize(200)
    assert made["patient_id"].isin(real["patient_id"]).all()
    assert made["town"].str.fullmatch(r"town-\d+").all() and made["weight"].isna().all()
    with pytest.raises(spn_service.ServiceError, match="'town' is declared personal"):
        model.synthesize(5, {"town": "north"})


def survey(n=800):
    rng = np.random.default_rng(1)
    smokes = rng.random(n) < 0.3
    return pd.DataFrame({
        "age": np.where(rng.random(n) < 0.1, np.nan, rng.integers(18, 80, n)),
        "smokes": np.where(rng.random(n) < 0.1, None, np.where(smokes, "yes", "no")),
        "a_day": np.where(smokes & (rng.random(n) > 0.05), 1 + rng.poisson(12, n), np.nan),
    }), smokes  # fmt: skip


@pytest.mark.parametrize("missing", ["ignored", "modelled"])
@pytest.mark.parametrize("method", ["best", "draw"])
def test_a_gap_that_does_not_apply_stays_and_is_evidence(missing, method):
    table, smokes = survey()
    model = spn_service.fit(table, spn={"missing": missing}, **FITTING)
    with pytest.warns(spn_service.ServiceWarning, match="since a_day applies only where smokes is yes") as caught:
        filled = model.fill(table, method, seed=0, mark=True)
    assert any(f"{filled['a_day'].isna().sum()} in all" in str(own.message) for own in caught)
    assert ((filled["smokes"] == "yes") == smokes)[table["smokes"].isna()].mean() > 0.93
    assert filled["a_day"].notna().equals(filled["smokes"] == "yes")
    for name in table:
        assert filled[f"{name}.filled"].equals(table[name].isna() & filled[name].notna())
    assert model.fill(table, method, not_applicable="fill").notna().all(axis=None)
    made = model.synthesize(seed=0)
    assert made.loc[made["smokes"] == "no", "a_day"].isna().all()


def test_only_the_named_columns_are_filled(tmp_path):
    table, _ = survey()
    model = spn_service.fit(table, **FITTING)
    table.to_csv(tmp_path / "t.csv", index=False)
    for rows in (table, table.to_dict("records"), tmp_path / "t.csv", pl.read_csv(tmp_path / "t.csv")):
        filled = model.fill(rows, columns="age", mark=True)
        filled = pd.DataFrame(filled.to_dicts() if isinstance(filled, pl.DataFrame) else filled)
        assert filled.isna().sum().tolist() == [0, *table.isna().sum()[1:], 0]
        assert filled["age.filled"].tolist() == table["age"].isna().tolist()
    with pytest.raises(spn_service.ServiceError, match="which the file lacks"):
        model.fill(table[["smokes"]], columns="age")


def stays(n=800):
    rng = np.random.default_rng(2)
    minutes, rate = rng.gamma(6, 40, n).round(), rng.integers(500, 9000, n) / 100
    arrived = pd.Timestamp("2024-01-01") + pd.to_timedelta(
        rng.integers(0, 300, n) * 1440 + rng.integers(420, 900, n), "min"
    )
    table = pd.DataFrame({"arrived": arrived, "left": arrived + pd.to_timedelta(minutes, "min"), "day": arrived.day})
    return table.assign(hours=(minutes / 60).round(2), rate=rate, bill=lambda own: (own["hours"] * rate).round(2))


def test_derived_columns_are_worked_out_and_obeyed():
    real = stays()
    model = spn_service.fit(real, options={"dates": "model"}, **FITTING)
    for name in ("left", "day", "hours", "bill"):
        pd.testing.assert_frame_equal(
            model.fill(real.assign(**{name: real[name].mask(real.index < 50)})),
            real,
            check_dtype=False,
            atol=0.011,
            rtol=0,
        )
    made = model.synthesize(seed=0)
    assert ((made["left"] - made["arrived"]).dt.total_seconds() / 3600 - made["hours"]).abs().max() < 0.0051
    assert (made["hours"] * made["rate"] - made["bill"]).abs().max() < 0.0051
    assert (made["arrived"].dt.day == made["day"]).all()
    assert made["arrived"].dt.hour.between(7, 14).mean() > 0.9


def test_office_hours_do_not_blur_the_tie_between_two_timestamps():
    real = stays()
    holed = real[["arrived", "left"]].assign(left=real["left"].mask(real.index < 100))
    filled = spn_service.fit(holed, options={"dates": "model"}, **FITTING).fill(holed)
    misses = (filled["left"] - real["left"])[:100].dt.total_seconds().abs() / 3600
    assert misses.mean() < 1.2 * (real["hours"] - real["hours"].median())[:100].abs().mean()


def test_evaluate_names_the_pair_that_a_model_gets_wrong():
    fitting = FITTING | {"training": FITTING["training"] | {"validation_fraction": 0.3}, "options": {"dates": "model"}}
    for rules, is_named in ((False, True), (True, False)):
        pairs = spn_service.fit(stays(), spn={"rules": rules}, **fitting).evaluation["synthetic"]["worst_pairs"]
        assert len(pairs) == 5
        assert (pairs[0]["part"] == "day" and pairs[0]["error"] > 2 * pairs[0]["baseline"]) == is_named


def test_rules_are_added_and_dropped():
    real, changes = (
        stays()[["hours", "rate", "bill"]],
        {"add": ["rate >= hours"], "drop": ["rate = bill / hours", "rate >= bill"]},
    )
    with pytest.warns(spn_service.ServiceWarning) as caught:
        model = spn_service.fit(real, spn={"rules": changes}, **FITTING)
    said, n_broken = {own.message.code: str(own.message) for own in caught}, (real["rate"] < real["hours"]).sum()
    assert n_broken and f"broken by {n_broken} of the 800 rows" in said["rule_broken"]
    assert "'rate >= bill'" in said["rule_not_found"]
    assert "product" not in [rule.kind for rule in model.rules]
    assert spn_service.Rule("order", ["rate", "hours"], "rate >= hours", 1 - n_broken / 800) in model.rules
    assert model.synthesize(2000, seed=0).eval("rate >= hours").all()
    with pytest.raises(spn_service.ServiceError, match="Did you mean 'rate'"):
        spn_service.fit(real, spn={"rules": {"add": ["rat >= hours"]}}, **FITTING)


def test_times_of_day_are_modelled_and_dates_come_back_as_they_were_spelt():
    rng = np.random.default_rng(3)
    minute, day = (
        rng.integers(360, 1320, 600),
        pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 900, 600), "D"),
    )
    real = pd.DataFrame(
        {
            "month": day.strftime("%b-%Y"),
            "time": [f"{m // 60}:{m % 60:02}" for m in minute],
            "x": minute + rng.normal(0, 5, 600),
        }
    )
    model = spn_service.fit(real, options={"dates": "model"}, **FITTING)
    made = model.synthesize(seed=0)
    assert made["month"].isin(real["month"]).all() and made["time"].str.fullmatch(r"[1-9]\d?:[0-5]\d").all()
    assert model.probability({"time": spn_service.between("08:00", "11:59")}) == pytest.approx(0.25, abs=0.05)
    assert "09:50:00" < model.predict({"x": 600}, "time")["time"][0] < "10:10:00"


def test_imputations_vary_as_a_bayesian_regressions_do():
    rng = np.random.default_rng(4)
    x = rng.normal(size=200)
    table = pd.DataFrame({"x": x, "y": np.where(np.arange(200) < 120, np.nan, x / 2 + rng.normal(size=200))}).round(3)
    model, seen = spn_service.fit(table, **FITTING), table.dropna()
    variance = np.var(seen["y"] - np.polyval(np.polyfit(seen["x"], seen["y"], 1), seen["x"]), ddof=2)
    between = np.var([model.fill(table, "draw", seed=seed)["y"].mean() for seed in range(120)], ddof=1)
    assert between == pytest.approx(0.6**2 * variance * (1 / 120 + 1 / 80), rel=0.35)
