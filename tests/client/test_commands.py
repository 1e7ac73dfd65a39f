import csv
import json
import re
import shlex
import subprocess
from functools import partialmethod

import numpy as np
import polars as pl
import pytest

from app.cli.output import write_table
from app.client import Client
from app.server.demo import run_demo
from tests.client.commands import QUICK, rows_of
from tests.client.orders import orders
from tests.harness import program


def test_fit_prints_the_id_and_says_which_fit_it_shows(spn, client, tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("zone;size\n" + "".join(f"{n % 3};{n},5\n" for n in range(40)) + "1;-999\n")
    result = spn("fit", table, "--type", "zone=categorical", "--read", "missing=-999", "--read", "decimal=,", *QUICK)
    model = client.model(result.stdout.strip())
    assert (model.columns["zone"].type, model.columns["size"].missing) == ("categorical", 1)
    assert "not held-out" in result.stderr
    assert "Warning: The run was too short" in result.stderr

    result = spn("fit", table, "--validation-fraction", 0.25, "--json", *QUICK)
    printed = json.loads(result.stdout)
    assert f"{printed['held_out_log_likelihood']:.4f} nats a row, the mean log-likelihood of held-out" in result.stderr
    (newest,) = rows_of(spn("jobs", "--status", "succeeded", "--limit", 1))
    assert (newest["id"], newest["model_id"]) == (printed["job_id"], printed["model_id"])
    assert rows_of(spn("jobs", "--wait", newest["id"])) == [newest]


def test_jobs_cancels(spn, client, fruit):
    job = client.submit(fruit, training={"chains": 1, "sweeps": 1_000_000})
    assert rows_of(spn("jobs", "--cancel", job.id))[0]["status"] == "cancelled"
    assert "was cancelled" in spn("jobs", "--wait", job.id, status=1).stderr


def test_score_and_predict_give_a_row_for_each_row(spn, model, fruit_csv, tmp_path):
    scores = [float(row["log_density"]) for row in rows_of(spn("score", model.id, fruit_csv))]
    np.testing.assert_array_equal(scores, model.marginal(fruit_csv))
    spn("predict", model.id, fruit_csv, "-c", "variety", "-o", tmp_path / "out.json")
    assert json.loads((tmp_path / "out.json").read_text()) == model.predict(fruit_csv, "variety").to_dicts()

    (table := tmp_path / "two.csv").write_text("variety\ncox\npear\n")
    result = spn("score", model.id, table, "-g", "weight_g=..120", "--uncertainty", "--format", "json")
    assert [row["low"] is None for row in json.loads(result.stdout)] == [False, True]
    assert "probability zero" in result.stderr
    assert [row["log_density"] == "" for row in rows_of(spn("score", model.id, table))] == [False, True]
    assert rows_of(spn("score", model.id, table, "--anomalies"))[1]["oddest"] == "variety"


def test_the_suffix_picks_the_format_and_kept_columns_come_first(spn, model, tmp_path):
    (table := tmp_path / "table.csv").write_text("id,change,variety\n007,-1.50,cox\n=1,2,gala\n")
    for name, read in (("out.parquet", pl.read_parquet), ("out.arrow", pl.read_ipc)):
        spn("predict", model.id, table, "-c", "grade", "-k", "id", "-o", tmp_path / name)
        assert read(tmp_path / name).select("id", "grade").rows() == [("007", "table"), ("=1", "table")]
    for command in ("score", "predict"):
        rows = rows_of(spn(command, model.id, table, "--keep-all"))
        assert [list(row.values())[:3] for row in rows] == [["007", "-1.50", "cox"], ["'=1", "2", "gala"]]
    spn("jobs", "--limit", 1000, "-o", tmp_path / "jobs.parquet")
    assert model.id in pl.read_parquet(tmp_path / "jobs.parquet")["model_id"]


def test_sample_takes_values_ranges_and_sets(spn, fruit_model):
    evidence = ["-g", "variety=cox", "-g", "variety=gala", "-g", "weight_g=120..140", "-g", "blemishes=2"]
    rows = rows_of(spn("sample", fruit_model, "-n", 100, "--seed", 1, *evidence))
    assert {(row["variety"], row["blemishes"]) for row in rows} == {("cox", "2"), ("gala", "2")}
    assert [120 <= float(row["weight_g"]) <= 140 for row in rows] == [True] * 100


def test_fit_models_dates_and_gaps(spn, client, tmp_path):
    (table := tmp_path / "table.csv").write_text(
        "day,x\n" + "".join(f"0{n % 9 + 1}/04/2021,{n % 5 or ''}\n" for n in range(40))
    )
    flags = ["--dates", "model", "--day-first", "--missing", "modelled", "--sampler", "collapsed_variational"]
    model = client.model(spn("fit", table, *flags, *QUICK).stdout.strip())
    assert [day.isoformat() for day in model.columns["day"].seen] == ["2021-04-01", "2021-04-09"]
    spec = client.job(model.job_id).spec
    assert (spec["spn"]["missing"], spec["training"]["sampler"]) == ("modelled", "collapsed_variational")


def test_dates_and_gaps_go_in_and_come_out(spn, orders_model, tmp_path):
    evidence = ["-g", "day=2024-03-01..2024-03-31", "--given-missing", "points", "--given-present", "tier"]
    drawn = ["sample", orders_model.id, "--seed", 1, *evidence]
    for rows in (rows_of(spn(*drawn)), json.loads(spn(*drawn, "--format", "json").stdout)):
        assert {(row["day"][:8], bool(row["points"]), bool(row["tier"])) for row in rows} == {("2024-03-", False, True)}
        assert re.fullmatch(r"[\d-]{10}T[\d:]{8}Z", rows[0]["paid"])
    assert "both as missing" in spn(*drawn, "-g", "points=200", status=2).stderr

    orders(3).assign(member="perhaps").to_csv(table := tmp_path / "new.csv", index=False)
    predict = ["predict", orders_model.id, table, "-c", "day"]
    assert [row["day"] for row in rows_of(spn(*predict))] == [""] * 3
    assert [row["day"][:3] for row in rows_of(spn(*predict, "--impossible", "skip"))] == ["202"] * 3


def test_errors_are_words(spn, fruit_model, tmp_path):
    assert "Did you mean 'weight_g'?" in spn("sample", fruit_model, "-c", "weight", status=1).stderr
    assert "[model_not_found]" in spn("sample", "abc", status=1).stderr
    assert "NAME=VALUE" in spn("sample", fruit_model, "-g", "cox", status=2).stderr
    assert "No such file" in spn("sample", fruit_model, "-o", tmp_path / "absent" / "out.csv", status=1).stderr


def test_labels_are_not_commands(tmp_path):
    labels = ["=1+1", "+1", "-1", "@A1", "\tx", "\rx", "a\r=b", "\x1b[2J\x9b", "plain"]
    rows = [(label, -1.5) for label in labels]
    write_table(["=name", "x"], rows, None, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert names == ("'=name", "'=1+1", "'+1", "'-1", "'@A1", "'\tx", "'\rx", "a\r=b", r"\u001b[2J\u009b", "plain")
    assert set(numbers[1:]) == {"-1.5"}
    write_table(["=name", "x"], rows, "json", tmp_path / "out")
    text = (tmp_path / "out").read_text()
    assert [row["=name"] for row in json.loads(text)] == labels
    assert text.replace("\n", "").isprintable()


@pytest.mark.filterwarnings("ignore::app.client.ServiceWarning")
def test_the_demo_answers_and_its_curl_line_works(service, capsys, monkeypatch):
    monkeypatch.setattr(Client, "fit", partialmethod(Client.fit, training={"chains": 1, "sweeps": 20, "draws": 4}))
    run_demo(service.url, None)
    printed = capsys.readouterr().out
    assert "cox, with probability" in printed
    assert f"{service.url}/#model=" in printed
    line = shlex.split(re.search(r"curl .*", printed)[0])
    program("curl")
    answer = subprocess.run([*line, "--noproxy", "*"], capture_output=True, check=True).stdout
    assert 100 < json.loads(answer)["rows"][0]["weight_g"]["value"] < 200
