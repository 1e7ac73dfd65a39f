"""Answers as flat tables, `keep`, and queries of several batches."""

import io
import json
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from app.api.messages.media import ARROW, CSV, JSON, PARQUET
from app.example import example_csv
from tests.harness import APPLE, QUICK, Service, problem

READERS = {CSV: pl.read_csv, PARQUET: pl.read_parquet, ARROW: pl.read_ipc_stream}


def table(response):
    assert response.is_success, response.text
    frame = READERS[response.headers["content-type"].partition(";")[0]](response.content)
    return frame.with_columns(cells.cast(pl.String) for cells in frame if cells.dtype == pl.Enum)


def warnings_of(response):
    return json.loads(response.headers["x-warnings"])


@pytest.fixture(scope="module")
def model(service, fruit):
    return service.train(fruit, training=QUICK)


def asker(service, model):
    def ask(question, accept=JSON, file=None, **fields):
        path, headers = f"/v1/models/{model}/{question}", {"Accept": accept}
        if file is None:
            return service.http.post(path, json=fields, headers=headers)
        data = {name: json.dumps(value) for name, value in fields.items()}
        return service.http.post(path, files={"file": file}, data=data, headers=headers)

    return ask


@pytest.fixture(scope="module")
def ask(service, model):
    return asker(service, model)


@pytest.fixture(scope="module")
def in_small_batches(service, model, tmp_path_factory):
    """The same model, in a service where a batch is some hundreds of rows at most."""
    unit = service.get(f"/v1/models/{model}")["sizes"]["work_per_row"]
    limits = {"max_query_work": 2600 * unit, "max_batched_work": 3_000_000 * unit}
    with Service(tmp_path_factory.mktemp("batches"), 0, **limits) as running:
        running.model = running.post(
            "/v1/models/import", content=service.http.get(f"/v1/models/{model}/export").content
        )["id"]
        yield running


@pytest.mark.parametrize(
    ("accept", "chosen"),
    [
        ("", JSON),
        ("*/*", JSON),
        ("text/*", JSON),
        ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", JSON),
        ("text/csv, application/json", JSON),
        ("text/csv;q=0", JSON),
        ("text/csv;q=0.5, */*", JSON),
        ("TEXT/CSV; charset=utf-8, */*", CSV),
        (f"application/json;q=0.2, {PARQUET};q=0.4, {ARROW} ; q=0.9", ARROW),
    ],
)
def test_accept_chooses_the_form(ask, accept, chosen):
    assert ask("sample", accept, n=1).headers["content-type"].partition(";")[0] == chosen


def test_other_answers_and_errors_stay_json(ask):
    assert "covariance" in ask("moments", CSV).json()
    problem(ask("density", ARROW, rows=[{}]), 422, "missing_column")


@pytest.mark.parametrize("form", READERS)
def test_a_table_holds_what_json_does(ask, form):
    rows = [APPLE, APPLE | {"variety": "pear"}, {"weight_g": {"min": 200}}]
    answer, response = (ask("marginal", own, rows=rows, uncertainty=True) for own in (JSON, form))
    values, intervals, warnings = answer.json().values()
    assert table(response).columns == ["log_density", "low", "high"]
    assert table(response).rows() == [(v, *(ends or (None, None))) for v, ends in zip(values, intervals, strict=True)]
    assert warnings_of(response) == warnings != []

    assert table(ask("sample", form, n=600, seed=1)).to_dicts() == ask("sample", n=600, seed=1).json()["rows"]

    answer, flat = ask("anomalies", rows=rows).json()["rows"], table(ask("anomalies", form, rows=rows))
    assert flat["p_value"].to_list() == [row["p_value"] for row in answer]
    assert flat["variety.surprise"].to_list() == [answer[0]["columns"]["variety"], np.inf, None]
    assert flat["oddest"].to_list()[1:] == ["variety", "weight_g"]

    asked = {"rows": rows, "columns": ["blemishes", "grade"]}
    (first, _, _), flat = ask("predict", **asked).json()["rows"], table(ask("predict", form, **asked))
    chances = first["grade"]["probabilities"]
    assert flat.row(0, named=True) == {
        "blemishes": first["blemishes"]["value"],
        **dict(zip(["blemishes.low", "blemishes.high"], first["blemishes"]["interval"], strict=True)),
        **{f"blemishes={count}": chance for count, chance in first["blemishes"]["probabilities"].items()},
        "grade": first["grade"]["value"],
        "grade.probability": max(chances.values()),
        **{f"grade={label}": chance for label, chance in chances.items()},
    }
    assert (set(flat.row(1)), flat.schema["blemishes"]) == ({None}, pl.Int64)
    assert table(ask("predict", form, **asked, probabilities=False)).columns[-1] == "grade.probability"
    for question in ("marginal", "predict", "anomalies"):
        assert len(table(ask(question, form, rows=[], keep=["id"]))) == 0


def test_many_rows_of_json_are_what_few_are(ask):
    rows = [APPLE, {"variety": "pear"}, {}, {"weight_g": 99.5, "grade": "juice"}]
    for question in ("predict", "anomalies"):
        few, many = (ask(question, rows=rows * n).json()["rows"] for n in (125, 124))
        assert json.dumps(few[:4]) == json.dumps(many[:4])


def test_types_and_gaps_are_real(service):
    rows = [
        {"day": f"2024-03-{1 + n % 28:02}", "sold": n % 3 == 0, "big": 2**60 + n % 9, "=x": n % 4 / 2 or None}
        | {"at": f"2024-03-01T08:{n % 60:02}:07.5Z", "tag": ['="a"', "é"][n % 2]}
        for n in range(80)
    ]
    dataset = service.upload(json.dumps(rows), options={"dates": "model"})["id"]
    ask = asker(service, service.train(dataset, spn={"missing": "modelled"}, training=QUICK))
    types = [pl.Date, pl.Boolean, pl.Int64, pl.Float64, pl.Datetime("us", "UTC"), pl.String]
    drawn = ask("sample", n=600, seed=0).json()["rows"]
    for form in (ARROW, PARQUET):
        frame = table(ask("sample", form, n=600, seed=0))
        assert frame.dtypes == types
        assert frame.drop("at").to_dicts() == [
            {name: date.fromisoformat(cell) if name == "day" else cell for name, cell in row.items() if name != "at"}
            for row in drawn
        ]
    text = pl.read_csv(ask("sample", CSV, n=600, seed=0).content)
    assert text["at"].to_list() == [row["at"] for row in drawn]
    assert (set(text["tag"]), 0 < text["'=x"].null_count() < 300) == ({'\'="a"', "é"}, True)
    assert table(ask("predict", ARROW, rows=[{}], columns=["=x"]))["=x.missing"][0] == pytest.approx(0.25, abs=0.15)


def test_kept_cells_of_json_rows(ask):
    rows = [{"id": "007", "log_density": 1, "weight_g": {"min": 200}}, {"id": 8, "weight_g": 120}]
    answer = ask("marginal", keep=["id", "log_density"], rows=rows).json()
    assert answer["kept"] == [{"id": "007", "log_density": 1}, {"id": 8, "log_density": None}]
    assert (ask("anomalies", rows=rows, keep=True).json()["kept"], answer["warnings"]) == (rows, [])
    assert table(ask("marginal", ARROW, rows=rows, keep=True)).to_dict(as_series=False) == {
        "id": ["007", "8"],
        "log_density.kept": [1, None],
        "weight_g": ['{"min": 200}', "120"],
        "log_density": answer["log_density"],
    }
    assert "'log_density'" in problem(ask("marginal", rows=rows, keep=["id"]), 422, "unknown_column")
    assert "Did you mean 'id'" in problem(ask("marginal", rows=[{"id": 1}], keep=["id", "idd"]), 422, "unknown_column")
    problem(ask("marginal", rows=rows, keep="id"), 422, "invalid_request")


def test_kept_cells_of_files(ask):
    text = "id,variety,weight_g\n007,cox,120.50\n=1,gala,-3\n"
    assert ask("predict", file=text, keep=["id"]).json()["kept"] == [{"id": "007"}, {"id": "=1"}]
    lines = ask("predict", CSV, file=text, keep=True, columns=["weight_g"]).text.splitlines()
    assert lines[0] == "id,variety,weight_g.kept,weight_g,weight_g.low,weight_g.high"
    assert [line.split(",")[:3] for line in lines[1:]] == [["007", "cox", "120.50"], ["'=1", "gala", "-3"]]
    frame = pl.DataFrame({"day": [date(2024, 3, 1)], "n": pl.Series([7], dtype=pl.UInt8), "variety": ["cox"]})
    stream = frame.write_ipc_stream(None).getvalue()
    assert_frame_equal(table(ask("marginal", PARQUET, file=stream, keep=True)).drop("log_density"), frame)
    assert ask("marginal", file=stream, keep=["day", "n"]).json()["kept"] == [{"day": "2024-03-01", "n": 7}]


def test_no_name_is_taken_for_a_pattern(service):
    frame = pl.DataFrame({"^a$": ["=x", "y"] * 20, "*": [0.5, 1.5, None, 2.5] * 10})
    ask = asker(service, service.train(service.upload(frame.write_ipc(None).getvalue())["id"], training=QUICK))
    frame = frame.hstack([pl.Series("^b$", [date(2024, 3, 1)] * 40)])
    for file in (frame.write_csv(), frame.write_ipc(None).getvalue()):
        assert ask("predict", file=file, keep=["^b$"]).json()["kept"][0] == {"^b$": "2024-03-01"}
        for form in READERS:
            found = table(ask("predict", form, file=file, keep=True, columns=["^a$", "*"]))
            assert (found.shape, found.columns[:4]) == ((40, 10), ["^a$.kept", "*.kept", "^b$", "^a$"])


def test_the_header_of_warnings_is_bounded_and_plain(ask):
    frame = pl.DataFrame({"variety": ["pear"]} | {f"żó\r\nX-Ćma: {number}": [1] for number in range(100)})
    response = ask("marginal", PARQUET, file=frame.write_ipc(None).getvalue())
    header = response.headers["x-warnings"]
    assert (len(header) <= 3000, header.isascii(), header.isprintable()) == (True, True, True)
    assert [own["code"] for own in warnings_of(response)] == ["column_ignored", "zero_probability", "warnings_cut"]
    assert len(json.loads(pl.read_parquet_metadata(io.BytesIO(response.content))["warnings"])) == 101


def test_one_row_alone_is_answered_as_any_query_is(ask):
    rows = [APPLE, APPLE | {"grade": None}, APPLE | {"grade": "?!"}, APPLE | {"weight_g": 9e3}, APPLE | {"weight": 1}]
    for question in ("density", "marginal"):
        for row in [*rows, APPLE | {"blemishes": 1.5}, APPLE | {"weight_g": "heavy"}]:
            assert ask(question, rows=[row]).json() == ask(question, rows=[row], keep=False).json()


@pytest.mark.parametrize(
    ("question", "fields"),
    [
        ("marginal", {"uncertainty": True}),
        ("predict", {"columns": ["grade"]}),
        ("predict", {"impossible": "skip"}),
        ("anomalies", {}),
    ],
)
def test_batches_make_the_answer_and_the_warnings_of_the_whole(ask, in_small_batches, question, fields):
    frame = pl.read_csv(example_csv(3000).encode()).with_row_index("id").select("id", "variety", "weight_g")
    frame[[2, 2900], "variety"], frame[[1500, 2950], "weight_g"] = "pear", 900.0
    fields, batched = (
        fields | {"file": frame.write_csv(), "keep": ["id"]},
        asker(in_small_batches, in_small_batches.model),
    )
    whole, parts = (own(question, **fields).json() for own in (ask, batched))
    assert (list(parts), parts["kept"], parts["warnings"]) == (list(whole), whole["kept"], whole["warnings"])
    assert {len(part) for name, part in parts.items() if name != "warnings"} == {3000}
    assert "rows[2900]" in json.dumps(parts["warnings"])
    for form in READERS:
        response = batched(question, form, **fields)
        assert (response.headers["transfer-encoding"], warnings_of(response)) == ("chunked", whole["warnings"])
        assert_frame_equal(table(response), table(ask(question, form, **fields)), abs_tol=1e-4)


def test_too_much_work_is_refused_before_any_answer(in_small_batches):
    ask = asker(in_small_batches, in_small_batches.model)
    assert "SPN_MAX_BATCHED_WORK" in problem(ask("anomalies", CSV, file="variety\n" + "cox\n" * 400_000), 422)
    rows = [{}] * 3000 + [{"weight_g": {"in": list(range(1000))}}]
    assert "SPN_MAX_QUERY_WORK" in problem(ask("marginal", CSV, rows=rows), 422)


def test_anomalies_of_many_patterns_go_in_smaller_batches(ask, in_small_batches):
    rows, batched = [{name: cell} for name, cell in APPLE.items()], asker(in_small_batches, in_small_batches.model)
    assert_frame_equal(table(batched("anomalies", ARROW, rows=rows)), table(ask("anomalies", ARROW, rows=rows)))


def test_a_client_that_leaves_stops_the_work(in_small_batches):
    path, file = f"/v1/models/{in_small_batches.model}/anomalies", "variety,weight_g\n" + "cox,120\n" * 100_000
    with in_small_batches.http.stream("POST", path, content=file, headers={"Accept": CSV}) as response:
        assert next(response.iter_lines()).startswith("log_density,p_value,oddest")
    in_small_batches.logged("the client left", 60, request_id=response.headers["x-request-id"])


def test_the_reference_describes_tables(service):
    document = service.get("/openapi.json")
    forms = {
        name: list(document["paths"][f"/v1/models/{{model_id}}/{name}"]["post"]["responses"]["200"]["content"])
        for name in ("predict", "moments")
    }
    assert forms == {"predict": [JSON, CSV, PARQUET, ARROW], "moments": [JSON]}
