import numpy as np
import pandas as pd
import polars as pl
import pytest

from app.client import Client, ServiceError, ServiceWarning
from tests.harness import QUICK


def test_frames_keep_their_types_and_gaps(client):
    frame = pd.DataFrame(
        {
            "real": [0.5, np.nan, 2.5, 1.5],
            "count": pd.array([1, None, 3, 3], "Int64"),
            "label": pd.Categorical(["a", None, "b", "a"]),
            "flag": [True, None, False, True],
            "mixed": [1, None, 2.5, "3"],
            "day": pd.to_datetime(["2020-01-01", None, "2020-01-03", "2020-01-04"]),
            7: [4, 4, 5, 6],
        }
    )
    with pytest.warns(ServiceWarning, match="day"):
        columns = client.upload(frame).columns
    assert {column.name: column.type for column in columns} == {
        "real": "real",
        "count": "integer",
        "label": "categorical",
        "flag": "categorical",
        "mixed": "real",
        "day": "ignored",
        "7": "integer",
    }
    assert [column.missing for column in columns] == [1, 1, 1, 1, 1, 1, 0]
    with pytest.raises(TypeError, match="not a ndarray"):
        client.upload(np.ones((3, 2)))


def test_paths_frames_and_dicts_make_the_same_dataset(client, fruit_csv):
    frame, overrides = pl.read_csv(fruit_csv), {"blemishes": {"type": "categorical"}}
    first, *others = (client.upload(table, columns=overrides) for table in (fruit_csv, frame, frame.to_dicts()))
    assert (first.name, first.n_rows, first.columns[4].type) == ("fruit.csv", 60, "categorical")
    assert [other.columns for other in others] == [first.columns] * 2
    assert client.dataset(first.id) == first
    client.delete_dataset(first)
    assert {first.id, others[0].id} & {dataset.id for dataset in client.datasets()} == {others[0].id}


@pytest.mark.filterwarnings("ignore::app.client.ServiceWarning")
def test_fit_export_and_import(client, fruit_csv, tmp_path, capsys):
    model = client.fit(fruit_csv, training=QUICK)
    assert "100%" in capsys.readouterr().err
    assert len(model.diagnostics["chains"]) == len(client.trace(model.job_id)["chains"]) == QUICK["chains"]
    model.export(tmp_path / "fruit.spn")
    copy = client.import_model(tmp_path / "fruit.spn")
    np.testing.assert_array_equal(copy.marginal(fruit_csv), model.marginal(fruit_csv))
    model.delete()
    assert {model.id, copy.id} & {listed.id for listed in client.models()} == {copy.id}


def test_wait_cancel_and_resume(client, fruit):
    job = client.submit(fruit, training={"chains": 1, "sweeps": 1_000_000, "draws": 2})
    with pytest.raises(TimeoutError, match=job.id):
        client.wait(job, progress=False, timeout=0)
    assert client.cancel(job).status == "cancelled"
    assert job.id in [listed.id for listed in client.jobs("cancelled")]
    with pytest.raises(ServiceError, match="was cancelled"):
        client.wait(job, progress=False)
    with pytest.warns(ServiceWarning, match="too short"):
        assert client.wait(client.resume(job, sweeps=4), progress=False).n_rows == 1000


def test_the_address_comes_from_the_environment(service, fruit_model, monkeypatch):
    monkeypatch.setenv("SPN_URL", service.url + "/")
    with Client() as client:
        assert client.model(fruit_model).id == fruit_model
        with pytest.raises(ServiceError, match="not the id"):
            client.model("../jobs")
    with pytest.raises(ServiceError, match="must look like"):
        Client("no scheme")
