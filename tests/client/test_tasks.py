"""`fill`, `synthesize`, `odd` and `evaluate`, from both clients."""

import copy
import csv
import io
from datetime import date
from decimal import Decimal

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import spn_client
from app.client import Client
from tests.client.bookings import WRONG_ROW, bookings
from tests.client.orders import TRAINING, orders

pytestmark = pytest.mark.filterwarnings("ignore::spn_client.ServiceWarning")

FITTING = {"training": TRAINING, "progress": False}


def records(answer):
    if isinstance(answer, pd.DataFrame):
        return answer.astype(object).where(answer.notna(), None).to_dict("records")
    return answer.to_dicts() if isinstance(answer, pl.DataFrame) else answer


def test_a_filled_pandas_frame_differs_only_in_its_gaps(either, bookings_model):
    frame = bookings(80).astype({"room": "category", "area": "float32", "end": "Int16", "booking_id": object})
    frame = frame.iloc[:, ::-1].assign(notes=[[1], None] * 40).set_axis(pd.Index([5, 2] * 40, name="twice"))
    frame.iloc[1, frame.columns.get_loc("end")] = None
    before = frame.copy()
    filled = either.model(bookings_model).fill(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(filled.mask(before.isna().to_numpy()), before.mask(before.isna().to_numpy()))
    pd.testing.assert_series_equal(filled.dtypes, before.dtypes)
    assert filled.columns[filled.isna().any()].tolist() == ["notes"]
    assert ((filled["room"] == "+suite") == (filled["area"] > 40)).all()


def test_a_filled_polars_frame_differs_only_in_its_gaps(either, bookings_model):
    types = {"room": pl.Enum(["=single"]), "area": pl.Decimal(4, 1), "end": pl.UInt16, "start": pl.Float32}
    rows = {
        "^.*$": ["a", None],
        "room": ["=single", None],
        "area": [None, 61.0],
        "start": [9, np.nan],
        "end": [None, 99],
    }
    frame = pl.DataFrame(rows, strict=False).cast(types)
    filled = either.model(bookings_model).fill(frame)
    assert filled.schema == {**frame.schema, "room": pl.Enum(["=single", "+suite"])}
    assert filled.row(0) == ("a", "=single", pytest.approx(Decimal(20), abs=3), 9, pytest.approx(13, abs=8))
    assert filled.row(1) == (None, "+suite", 61, pytest.approx(95, abs=8), 99)


def test_dates_are_filled_in_the_type_of_their_column(either, orders_model):
    frame = orders(4).rename(columns={"day": " day "})  # an upload trims names
    whole, frame["tier"] = frame.copy(), np.nan
    frame.loc[0, " day "] = frame.loc[1, "paid"] = None
    model = either.model(orders_model.id)
    filled = model.fill(frame)
    pd.testing.assert_series_equal(filled.dtypes.drop("tier"), frame.dtypes.drop("tier"))
    for name in (" day ", "paid"):
        assert (filled[name] - whole[name]).abs().max() < pd.Timedelta(days=100)
    assert filled["tier"].isin(["gold", "silver"]).equals(frame["member"] == "yes")  # the others have none
    assert model.fill(frame, not_applicable="fill")["tier"].notna().all()
    days = pl.DataFrame({"day": [date(2024, 1, 1), None], "price": 136.5, "member": None})
    for dtype in (pl.Date, pl.String, pl.Datetime("ns"), pl.Datetime("ms", "UTC")):
        filled = model.fill(days.cast({"day": dtype}))
        assert (filled.schema["day"], filled["day"].count(), filled["member"].count()) == (dtype, 2, 2)


def test_a_frame_is_read_as_its_upload_was(either):
    frame = bookings(100).assign(
        area=lambda own: own["area"].astype(object), end=lambda own: own["end"].mask(own.index == 0, -1)
    )
    frame.loc[:2, "area"] = ["<5", "n/a", 60]
    filled = either.fill(frame, options={"missing": ["-1", "n/a"]}, **FITTING)
    assert (filled["area"][0], filled["area"][2], type(filled["area"][1])) == ("<5", 60, float)
    assert filled["end"][0] > 0
    assert filled["price"].str.fullmatch(r"\$\d,\d{3}\.00").all()
    assert len(either.odd(frame, 2, **FITTING)) == 2


def test_dicts_and_files_are_filled(either, bookings_model, bookings_csv):
    model, rows = either.model(bookings_model), [{"id": 1, "area": 61, "room": "n/a"}, {"room": "'=single"}]
    before = copy.deepcopy(rows)
    first, second = model.fill(rows)
    assert rows == before
    assert list(first.items())[:3] == [("id", 1), ("area", 61), ("room", "+suite")]
    assert (second["room"], second["price"]) == ("'=single", pytest.approx(1200, abs=60))
    assert model.fill(rows[0]) == first
    from_file = records(model.fill(bookings_csv))
    assert [row["booking_id"] for row in from_file] == bookings()["booking_id"].tolist()
    assert [row for row in from_file if None in row.values()] == []


def test_draws_repeat_by_their_seed_and_differ_between_batches(either, bookings_model):
    model, rows = either.model(bookings_model), [{"room": "+suite"}] * 50
    drawn = model.fill(rows, "draw", seed=1)
    assert drawn == model.fill(rows, "draw", seed=1) != model.fill(rows, "draw", seed=2)
    assert drawn[:25] != drawn[25:]


def test_a_file_beyond_the_limits_is_filled_in_parts(relay, client, bookings_model, bookings_csv):
    relay.most_bytes = 6000
    text = relay.client.model(bookings_model).fill_csv(bookings_csv)
    assert len(relay.posts) > 2
    assert text == client.model(bookings_model).fill_csv(bookings_csv)
    assert len(list(csv.reader(io.StringIO(text.decode())))) == 301


def test_synthetic_rows_have_fresh_ids_and_obey_the_rules(either, bookings_model):
    model = either.model(bookings_model)
    assert ("order", {"start", "end"}) in [(rule.kind, set(rule.columns)) for rule in model.rules]
    rows = records(model.synthesize())
    assert list(rows[0]) == list(bookings())
    assert len(rows) == len({row["booking_id"] for row in rows}) == 300 > model.n_rows
    assert [row for row in rows if row["end"] <= row["start"]] == []
    suites = records(model.synthesize(30, {"room": "+suite"}, seed=1))
    assert suites == records(model.synthesize(30, {"room": "+suite"}, seed=1))
    assert {row["room"] for row in suites} == {"+suite"}


def test_synthetic_rows_are_alike_as_tables_and_as_json(service, bookings_model):
    with Client(service.url, batch_rows=500) as client:
        model = client.model(bookings_model)
        mixed = model.synthesize(510)
        assert (mixed.schema, mixed["booking_id"].n_unique()) == (model.synthesize(5).schema, 510)


def test_odd_rows_come_first_with_their_ids(either, bookings_model, bookings_csv):
    model, frame = either.model(bookings_model), bookings(seed=1).set_axis(range(1000, 1300))
    frame.loc[1000 + WRONG_ROW, "price"] = "$25,000.00"
    frame.loc[1200, ["start", "end"]] = [100, 90]
    found = model.odd(frame, 5)
    by_id = {row["booking_id"]: row for row in records(found)}
    assert (len(by_id), list(found.columns[:3])) == (5, ["booking_id", "booked", "row"])
    assert list(found["score"]) == sorted(found["score"], reverse=True)
    assert "price: saw 25000" in by_id[f"B-{WRONG_ROW:04}"]["reason"].replace(",", "")
    assert "start" in by_id["B-0200"]["broken_rules"]
    if isinstance(either, spn_client.Client):
        assert found.index.tolist() == (found["row"] + 1000).tolist()
    (oddest,) = records(model.odd(bookings_csv, 1, keep=["booking_id", "room"]))
    assert list(oddest)[:3] == ["booking_id", "room", "row"]
    assert oddest["booking_id"] == f"B-{oddest['row']:04}"


def test_rows_too_many_for_json_go_as_a_file(relay, client, bookings_model):
    relay.faults = [httpx.Response(413, json={"code": "limit_exceeded", "detail": "Too many bytes."})]
    assert_frame_equal(*(own.model(bookings_model).odd(records(bookings()), 3) for own in (relay.client, client)))
    assert len(relay.posts) == 2


def test_anomalies_and_probabilities_are_alike_as_tables_and_as_json(client, bookings_model, tmp_path):
    frame = bookings(60, seed=1).drop(columns=["booking_id", "booked"])
    frame.loc[0, ["start", "end"]], frame.loc[1, "room"], frame.loc[2, "area"] = [100, 90], "attic", 300.0
    frame.to_csv(path := tmp_path / "rows.csv", index=False)
    model = client.model(bookings_model)
    assert_frame_equal(found := model.anomalies(frame), model.anomalies(path), abs_tol=1e-3)
    assert found.columns[-4:] == ["score", "expected", "broken_rules", "score_p_value"]
    assert ("start" in found["broken_rules"][0], found["broken_rules"][4]) == (True, None)
    assert float(found["expected"][WRONG_ROW]) < 4000
    chances = [model.predict(rows, "breakfast", probabilities=True) for rows in (frame, path)]
    assert_frame_equal(*chances, abs_tol=1e-4)
    assert chances[0].columns == ["breakfast", "breakfast.low", "breakfast.high", "breakfast=0", "breakfast=1"]
    assert model.predict(frame, "breakfast").columns == chances[0].columns[:3]


def test_evaluate_and_the_stored_evaluation(either, bookings_model, fruit_model):
    model = either.model(bookings_model)
    report = model.evaluate(bookings(100, seed=1), ["room", "area"])
    assert (report["n_rows"], list(report["columns"])) == (100, ["room", "area"])
    assert report["columns"]["room"]["accuracy"] > 0.9 > report["columns"]["room"]["baseline"]["accuracy"]
    assert model.evaluation.keys() == report.keys()
    assert (model.evaluation["n_rows"], either.model(fruit_model).evaluation) == (60, None)


def test_a_client_trains_first(either):
    table = bookings(100)
    assert not either.fill(table, **FITTING).isna().any(axis=None)
    assert len(either.odd(table, 3, **FITTING)) == 3
    assert either.evaluate(table, **FITTING)["n_rows"] == 20
    rows = records(either.synthesize(table, 200, seed=0, **FITTING))
    assert {row["booked"].year for row in rows} == {2024}
    assert 5 < sum(row["area"] is None for row in rows) < 50
