"""`spn fill`, `synthesize`, `odd`, `evaluate`, `drift` and `rules`."""

import csv
import json
import re

import polars as pl
import pytest

from tests.client.bookings import WRONG_ROW, bookings
from tests.client.commands import QUICK, rows_of


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_fill_changes_only_the_gaps(spn, bookings_model, bookings_csv, tmp_path):
    spn("fill", bookings_model, bookings_csv, "-o", out := tmp_path / "filled.csv")
    for before, after in zip(read_rows(bookings_csv), read_rows(out), strict=True):
        assert list(before) == list(after)
        assert all(cell and before[name] in ("", cell, cell.removeprefix("'")) for name, cell in after.items())
    draws = [spn("fill", bookings_model, bookings_csv, "--method", "draw", "--seed", seed).stdout for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def test_a_table_is_trained_on_first(spn, client, tmp_path):
    (table := tmp_path / "t.csv").write_text("zone;size\n" + "".join(f"{n % 3};{n},5\n" for n in range(40)) + "1;-9\n")
    result = spn("fill", table, "--type", "zone=categorical", "--read", "missing=-9", *QUICK)
    model = client.model(re.search(r"Trained model (\w+)", result.stderr)[1])
    assert (model.columns["zone"].type, model.columns["size"].missing) == ("categorical", 1)
    *lines, last = result.stdout.splitlines()
    assert lines == table.read_text().splitlines()[:-1]
    assert re.fullmatch(r"1;\d+,5", last)
    spn("fill", model.id, table, "-o", tabs := tmp_path / "t.tsv")
    assert tabs.read_text() == table.read_text().replace(";", "\t")
    assert spn("fill", model.id, tabs, "--format", "csv").stdout.startswith('zone,size\n0,"0,5"\n')


def test_synthesize_models_dates_and_gaps(spn, bookings_model, bookings_csv):
    rows = rows_of(spn("synthesize", bookings_csv, *QUICK))
    assert (len(rows), list(rows[0])) == (300, list(bookings()))
    assert {row["booked"][:5] for row in rows} == {"2024-"}
    assert 10 < sum(not row["area"] for row in rows) < 60
    assert {row["room"] for row in rows_of(spn("synthesize", bookings_model, "-n", 9, "-g", "room=+suite"))} == {
        "'+suite"
    }
    assert len(rows_of(spn("synthesize", bookings_model, bookings_csv))) == 300


def test_guarded_labels_and_prices_are_read_back(spn, bookings_model, tmp_path):
    spn("sample", bookings_model, "-o", path := tmp_path / "drawn.csv")
    assert {row["room"][0] for row in read_rows(path)} == {"'"}
    assert all(row["log_density"] for row in rows_of(spn("score", bookings_model, path)))
    drawn = rows_of(spn("sample", bookings_model, "-g", "price=$3,409.00"))
    assert {float(row["price"]) for row in drawn} == {3409}


def test_odd_finds_a_wrong_cell_in_the_table_that_it_trains_on(spn, bookings_csv):
    rows = rows_of(spn("odd", bookings_csv, "-n", 5, "--chains", 1, "--sweeps", 30))
    assert len(rows) == 5
    assert (rows[0]["booking_id"], rows[0]["column"], rows[0]["seen"]) == (f"B-{WRONG_ROW:04}", "price", "9000")


def test_odd_in_words(spn, bookings_model, tmp_path):
    table = bookings(60, seed=1).drop(index=WRONG_ROW)
    table.loc[7, ["booking_id", "start", "end"]] = ["B-\x1b[2J", 200, 20]
    table.to_csv(path := tmp_path / "new.csv", index=False)
    heading, reason, others = spn("odd", bookings_model, path, "-n", 1, "--format", "text").stdout.splitlines()
    assert heading.startswith(r"Row 7, booking_id B-\u001b[2J, booked 2024-")
    assert re.match(r"  (start: saw 200|end: saw 20), expected \d+.*; breaks .*start", reason)
    assert re.match(r"  in the row with .*price \d+", others)


def test_evaluate_in_words_and_as_json(spn, client, bookings_model, bookings_csv, fruit_model):
    stored = client.model(bookings_model).evaluation
    assert json.loads(spn("evaluate", bookings_model, "--format", "json").stdout) == stored
    text, room, area = spn("evaluate", bookings_model).stdout, stored["columns"]["room"], stored["columns"]["area"]
    assert re.search(rf"room +{room['accuracy']:.1%} right +{room['baseline']['accuracy']:.1%} right +\d+% less", text)
    assert re.search(rf"area +off by {area['mae']:.3g} +off by {area['baseline']['mae']:.3g} +\d+% less", text)
    assert f"differ by {stored['synthetic']['shape_error']:.1%}" in text
    (row,) = rows_of(spn("evaluate", bookings_model, bookings_csv, "-c", "area", "--format", "csv"))
    assert (row["column"], row["n"]) == ("area", "270")
    assert "60 held-out rows" in spn("evaluate", bookings_csv, *QUICK).stdout
    assert "held out no rows" in spn("evaluate", fruit_model, status=1).stderr
    assert "has no column 'are'" in spn("evaluate", bookings_model, "-c", "are", status=1).stderr


def test_predict_gives_the_probabilities_of_a_column_of_0_and_1(spn, bookings_model, bookings_csv):
    rows = rows_of(spn("predict", bookings_model, bookings_csv, "-c", "breakfast", "--probabilities", "-k", "room"))
    del rows[WRONG_ROW]  # a single room at more than a suite's price may go either way
    assert {row["room"] for row in rows if float(row["breakfast=1"]) > 0.6} == {"'+suite", ""}


def test_every_command_writes_the_format_of_its_suffix(spn, client, bookings_model, bookings_csv, tmp_path):
    client.set_alias("written", bookings_model)
    about_rows = [[name, "@written", bookings_csv] for name in ("fill", "odd", "score", "predict")]
    others = [[name, "@written"] for name in ("synthesize", "evaluate", "sample", "alias")]
    for command in (*about_rows, *others, ["jobs"], ["models"], ["alias"]):
        spn(*command, "-o", tmp_path / "out.parquet")
        expected = pl.read_parquet(tmp_path / "out.parquet")
        spn(*command, "-o", tmp_path / "out.tsv")
        spn(*command, "-o", tmp_path / "out.jsonl")
        for found in (pl.read_csv(tmp_path / "out.tsv", separator="\t"), pl.read_ndjson(tmp_path / "out.jsonl")):
            assert (found.columns, len(found)) == (expected.columns, len(expected)), command


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["fill", "TABLE", "-o", "out.xlsx"], 2, ".xlsx files cannot be written"),
        (["synthesize", "TABLE", "-o", "absent/out.csv"], 1, "No such file or directory"),
        (["odd", "tabel.csv"], 2, "neither a file nor a model"),
        (["odd", "tabel"], 2, "There is no file 'tabel'"),
        (["fill", "@model", "TABLE", "--sweeps", 3], 2, "--sweeps is for training"),
    ],
)
def test_mistakes_are_refused_before_any_request(spn, deaf_url, bookings_csv, arguments, status, cause):
    arguments = [bookings_csv if argument == "TABLE" else argument for argument in arguments]
    assert cause in spn(*arguments, status=status, url=deaf_url).stderr


def test_a_format_overrides_the_suffix(spn, fruit_model, tmp_path):
    spn("sample", fruit_model, "-o", tmp_path / "out.xlsx", "--format", "csv")
    spn("sample", fruit_model, "-o", tmp_path / "out.txt")
    assert [len(read_rows(path)) for path in tmp_path.iterdir()] == [10, 10]


def test_a_table_after_the_model_is_counted_and_not_sent(spn, relay, fruit_model, tmp_path):
    (table := tmp_path / "t.csv").write_text('variety,weight_g,note\ncox,100,"two\nlines"\ngala,150,\npear,3,a\n')
    assert len(rows_of(spn("synthesize", fruit_model, table, url=relay.client.url))) == 3
    assert relay.posts == [f"/v1/models/{fruit_model}/synthesize"]


def test_drift_exits_with_3(spn, bookings_model, tmp_path):
    (later := bookings(200, seed=1)).to_csv(same := tmp_path / "same.csv", index=False)
    assert "show no drift" in spn("drift", bookings_model, same).stdout
    later.assign(area=later["area"] + 10).to_csv(moved := tmp_path / "moved.csv", index=False)
    assert "  area: its median is" in spn("drift", bookings_model, moved, status=3).stdout
    assert json.loads(spn("drift", bookings_model, moved, "--format", "json", status=3).stdout)["drifted"]


def test_rules_are_listed_added_and_dropped(spn, bookings_model, bookings_csv):
    assert "end > start" in spn("rules", bookings_model).stdout.splitlines()
    changed = spn("rules", bookings_csv, "--drop-rule", "start < end", "--add-rule", "end >= area", *QUICK)
    assert re.match(r"end >= area   \(in [\d.]+% of rows\)\n", changed.stdout)
    assert "start" not in changed.stdout
    assert "[rule_broken]" in changed.stderr


def test_synthetic_dates_and_times_are_spelt_as_in_the_table(spn, tmp_path):
    lines = "".join(f"{1 + n % 28:02}.{1 + n % 12:02}.2024,{1 + n % 12}:{n % 60:02} PM,p{n % 9}\n" for n in range(99))
    (table := tmp_path / "t.csv").write_text("day,time,who\n" + lines)
    for row in rows_of(spn("synthesize", table, "--personal", "who", *QUICK)):
        assert re.fullmatch(r"\d\d\.\d\d\.2024,\d\d?:\d\d PM,p(9|\d\d)", ",".join(row.values()))
