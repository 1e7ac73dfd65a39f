"""A model in process answers as the client's does."""

import inspect
import pickle
import warnings
from dataclasses import asdict, is_dataclass

import pandas as pd
import polars as pl
import pytest

import spn_service
from spn_client import ServiceError, between
from spn_client.model import Questions
from tests.client.bookings import bookings

ROWS = bookings().head(30)
ABOUT_ROWS = {
    "density": lambda model, rows: model.density(rows),
    "marginal": lambda model, rows: model.marginal(rows, keep=True),
    "uncertainty": lambda model, rows: model.uncertainty(rows),
    "predict": lambda model, rows: model.predict(rows, list(model.columns)[:3], probabilities=True),
    "fill": lambda model, rows: [model.fill(rows), model.fill(rows, "draw", seed=1)],
    "anomalies": lambda model, rows: model.anomalies(rows),
    "odd": lambda model, rows: model.odd(rows, 5),
    "drift": lambda model, rows: model.drift(rows),
    "evaluate": lambda model, rows: model.evaluate(rows),
}
OTHERS = {
    "conditional": lambda model: model.conditional(ROWS[["area"]], ROWS[["room"]]),
    "probability": lambda model: model.probability({"area": between(ROWS.area.median())}),
    "sample": lambda model: model.sample(20, {"room": ROWS.room[0]}, seed=1),
    "synthesize": lambda model: model.synthesize(seed=1),
    "moments": lambda model: model.moments(),
    "dependence": lambda model: model.dependence(["area", "room"], n=100, seed=1),
}


def comparable(answer):
    """With its types, and as text, so that NaN equals NaN."""
    if isinstance(answer, pd.DataFrame | pd.Series):
        return repr((answer.dtypes, answer.to_dict()))
    if isinstance(answer, pl.DataFrame):
        return repr((answer.schema, answer.rows()))
    if isinstance(answer, pl.Series):
        return comparable(answer.to_frame())
    if is_dataclass(answer):
        return {name: comparable(field) for name, field in asdict(answer).items()}
    return list(map(comparable, answer)) if isinstance(answer, list) else repr(answer)


def outcome(ask, model, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return comparable(ask(model, *arguments)), [str(own.message) for own in caught]


def test_every_question_is_compared():
    questions = {name for name, _ in inspect.getmembers(Questions, inspect.isfunction) if not name.startswith("_")}
    assert questions == {*ABOUT_ROWS, *OTHERS, "fill_csv"}


@pytest.mark.parametrize("kind", ["pandas", "polars", "dicts", "path"])
@pytest.mark.parametrize("question", ABOUT_ROWS)
def test_an_answer_about_rows_is_the_clients(local_and_served, question, kind, tmp_path):
    (ROWS.dropna() if question == "density" else ROWS).to_csv(path := tmp_path / "rows.csv", index=False)
    rows = {"pandas": pd.read_csv(path), "polars": pl.read_csv(path), "dicts": pl.read_csv(path).to_dicts()}
    local, served = (outcome(ABOUT_ROWS[question], model, rows.get(kind, path)) for model in local_and_served)
    assert local == served


@pytest.mark.parametrize("question", OTHERS)
def test_any_other_answer_is_the_clients(local_and_served, question):
    local, served = (outcome(OTHERS[question], model) for model in local_and_served)
    assert local == served


def test_a_filled_file_is_the_clients(local_and_served, tmp_path):
    ROWS.to_csv(path := tmp_path / "rows.csv", index=False, sep=";")
    local, served = (model.fill_csv(path) for model in local_and_served)
    assert local == served != path.read_bytes()


def test_the_description_is_the_clients(local_and_served):
    local, served = local_and_served
    for name in ("n_rows", "columns", "rules", "warnings", "evaluation"):
        assert getattr(local, name) == getattr(served, name)
    assert local.sizes | {"bytes": 0} == served.sizes | {"bytes": 0}
    assert repr(local).startswith(f"Model of {len(local.columns)} columns, fitted to {local.n_rows} rows\n")


def test_a_refusal_is_the_clients(local_and_served):
    found = []
    for model in local_and_served:
        with pytest.raises(ServiceError) as caught:
            model.marginal({"no such column": 1})
        found.append(caught.value.args)
    assert found[0] == found[1]


def test_a_saved_model_is_imported_by_the_service(local_and_served, client, tmp_path):
    local, _ = local_and_served
    local.save(path := tmp_path / "model.spn")
    assert client.import_model(path).marginal(ROWS).equals(local.marginal(ROWS))


def test_the_services_export_is_loaded_and_saved_unchanged(local_and_served, tmp_path):
    _, served = local_and_served
    served.export(path := tmp_path / "model.spn")
    loaded = spn_service.load(path, returns="pandas")
    assert loaded.marginal(ROWS).equals(served.marginal(ROWS))
    assert isinstance(loaded.sample(1), pd.DataFrame)
    loaded.save(again := tmp_path / "again.spn")
    assert again.read_bytes() == path.read_bytes()


def test_a_damaged_file_is_refused(local_and_served, tmp_path):
    local_and_served[0].save(path := tmp_path / "model.spn")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ServiceError, match="damaged"):
        spn_service.load(path)


def test_a_pickled_model_gives_the_same_answers_in_the_same_form(local_and_served):
    local, _ = local_and_served
    copy = pickle.loads(pickle.dumps(local))
    assert copy.marginal(ROWS).equals(local.marginal(ROWS))
    assert copy.synthesize(seed=1).equals(local.synthesize(seed=1))
