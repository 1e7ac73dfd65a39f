import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from app.core.columns import Identifier
from app.core.errors import Invalid
from app.core.limits import Limits
from app.example import example_csv
from app.spn.encoding.steps import described
from app.tables.declarations import Base, Declarations, evident_declarations
from app.tables.extension import read_extension
from tests.tables.conftest import Result

UNTIL = {"max": "2021-04-03"}


@pytest.fixture
def extend(upload):
    def extended(old, content, columns=None, limits=None, declared=None, **options):
        stored = declared or Declarations.model_validate(json.loads(json.dumps(old.reading.declared.stored())))
        base = Base(described(old.reading.table), stored, old.detected)
        asked = Declarations(columns=columns or {}, options=options)
        return Result(read_extension(upload(content), base, asked, Limits(**(limits or {}))))

    return extended


@pytest.mark.parametrize(
    ("header", "old", "new", "declared", "warnings"),
    [
        ("c,x", "b,1\nd,2\n,3\n", "a,4\nc,\nd,5\n", {}, {"categories_added"}),
        ("c,x", "a,1\nb,2\n", "a,2.5\nb,-1\n", {}, {"column_widened"}),
        ("c,x", "a,1.5\nb,2\n", "a,3\nNA,4\n", {}, set()),
        ("c,x", "a,1\nb,2\n", "a,\nb,\n", {}, set()),
        ("c,x", "a,10000000000000005\nb,10000000000000007\n", "a,10000000000000001\n", {}, set()),
        ("c,x", "a,2000000000000\nb,2000000000001\n", "a,1\n", {}, set()),
        ("c,x", "DE,1\nFR,2\nUS,3\n", "NA,1\n", {}, {"na_is_label", "categories_added"}),
        ("c,x", "true,1\ntrue,2\n", "FALSE,1\nNone,2\n", {}, set()),
        ("c,x", "007,1\n012,2\n", "07,1\n012,2\n", {}, {"categories_added"}),
        ("c,x", "1,1\n2,2\n", "2.0,1\n3.0,2\n", {"columns": {"c": {"type": "categorical"}}}, {"categories_added"}),
        ("c,x", "a,1\nb,2\n", "a,3\n", {"columns": {"x": {"min": None, "max": 9}}}, set()),
        ("c,x", "a,1\nb,-999\n", "-999,-999\na,2\n", {"missing": ["-999"]}, set()),
        ("c;x", "a;1.500\nb;2.000\n", "a;3.000\nb;4.000\n", {"decimal": ","}, set()),
        ("d,x", "25/03/2021,1\n26/03/2021,2\n", "03/04/2021,1\n", {"dates": "model"}, set()),
        ("d,x", "2021-03-25,1\n,2\n", "2021-04-03T08:00Z,1\n", {"columns": {"d": UNTIL}}, {"column_widened"}),
        ("d,x", "2021-03-25,1\n2021-03-26,2\n", "2021-04-03,1\n,2\n", {}, set()),
        ("t,x", "08:30,1\n09:00,2\n", "17:45,1\n,2\n", {"columns": {"t": {"type": "time"}}}, set()),
        ("id,x", "1,1\n2,2\n3,3\n", "4,1\n5,2\n6,2\n", {}, set()),
    ],
)  # fmt: skip
def test_it_gives_what_one_upload_of_all_rows_would(read, extend, header, old, new, declared, warnings):
    extended = extend(read(f"{header}\n{old}", **declared), f"{header}\n{new}")
    whole = read(f"{header}\n{old}{new}", **declared)
    joined, at_once = (described(own.reading.table).columns for own in (extended, whole))
    assert [replace(own, spelling=None) for own in joined] == [replace(own, spelling=None) for own in at_once]
    np.testing.assert_array_equal(extended.reading.table.values, whole.reading.table.values)
    assert extended.warnings.keys() == warnings


def test_columns_match_by_name_in_any_format_or_else_by_position(read, extend, parquet, xlsx):
    old, more = read(example_csv(50)), example_csv(30, seed=1)
    frame = pl.read_csv(more.encode())
    backwards = frame.select(frame.columns[::-1])
    sheet = xlsx(data=[backwards.columns, *backwards.rows()])
    indexed = frame.with_row_index("Unnamed: 0").write_csv()
    shouted = frame.rename(str.upper).write_csv()
    for content in (parquet(backwards), backwards.write_ndjson(), sheet, indexed, shouted, more.partition("\n")[2]):
        assert extend(old, content).values == read(example_csv(50) + more.partition("\n")[2]).values


def test_declarations_hold_through_a_chain_and_may_be_repeated(read, extend):
    columns = {
        "size": {"categories": ["S", "M", "NA"]},
        "n": {"type": "integer", "min": 0},
        "note": {"type": "ignored"},
    }
    second = extend(read("size,n,note\nM,1,a\nNA,2,b\n", columns), "size,n\nL,3\nNA,4\n", columns)
    assert second.columns["size"].categories == ("S", "M", "NA", "L")
    assert second.values == {"size": ["M", "NA", "L", "NA"], "n": [1, 2, 3, 4]}
    for cell, fault in (("-1", "below the declared min"), ("1.5", "not a whole number"), ("few", "not a number")):
        with pytest.raises(Invalid, match=f"'n', line 3: .*{fault}"):
            extend(second, f"size,n\nS,1\nS,{cell}\n")
    nested = json.dumps({"rows": [{"size": "S", "n": -7, "note": [1]}], "options": {"missing": ["-7"]}})
    assert extend(second, nested).values["n"] == [1, 2, 3, 4, None]


def test_a_category_in_another_spelling_is_matched_with_a_warning(read, extend, parquet):
    extended = extend(read("zip,x\n007,1\n012,2\n"), parquet(pl.DataFrame({"zip": [7], "x": [1]})))
    assert extended.values["zip"] == ["007", "012", "007"]
    assert "'7' to be '007'" in extended.warnings["labels_interpreted"]


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("c,x\na,1\n", {}, "lacks the dataset's column 'sold'. Add"),
        ("c,x,Sold,SOLD\na,1,true,true\n", {}, "lacks the dataset's column 'sold'. It has columns 'Sold', 'SOLD'"),
        ("c,x,sold,y\na,1,true,2\n", {}, "has column 'y', which the dataset lacks"),
        ("1,2\n3,4\n", {}, "no header, and 2 columns where the dataset has 3"),
        ("c,x,sold\na,heavy,true\n", {}, "'x', line 2: 'heavy' is not a number"),
        ("c,x,sold\na,1,maybe\n", {}, "'sold', line 2: 'maybe' is neither true nor false"),
        ("c,x,sold\n", {}, "no rows"),
        ("c,x,sold\na,1,true\n", {"columns": {"x": {"max": 5}}}, "'x' is declared otherwise"),
        ('{"rows": [{"c": "a", "x": 1, "sold": true}], "columns": {"x": {"type": "ignored"}}}', {}, "otherwise"),
        ("c,x,sold\na,1,true\n", {"columns": {"c": {"categories": ["a", "z"]}}}, "'c' is declared otherwise"),
        ("c,x,sold\na,-1,true\n", {"columns": {"x": {"min": 0}}}, "line 2: -1 is below the declared min"),
        ("c,x,sold,y\na,1,true,2\n", {"columns": {"y": {"type": "real"}}}, "can only be declared ignored"),
        ("c,x,sold\na,1,true\n", {"limits": {"max_rows": 2}}, "rows in the table: 3, .*SPN_MAX_ROWS"),
        ("c,x,sold\na,1,true\n", {"limits": {"max_cells": 8}}, "SPN_MAX_CELLS"),
        ("c,x,sold\nz,1,true\n", {"limits": {"max_categories": 2}}, "SPN_MAX_CATEGORIES"),
    ],
)
def test_a_mismatch_is_refused_in_words(read, extend, content, arguments, message):
    with pytest.raises(Invalid, match=message):
        extend(read("c,x,sold\na,1,true\nb,2,false\n"), content, **arguments)


def test_a_new_column_that_is_declared_ignored_is_left_out(read, extend):
    extended = extend(read("c,x\na,1\nb,2\n"), "c,y,x\na,9,3\n", {"y": {"type": "ignored"}})
    assert extended.values == {"c": ["a", "b", "a"], "x": [1, 2, 3]}
    assert "'y'" in extended.warnings["column_ignored"]


def test_declarations_that_were_not_stored_are_told_from_the_columns(read, extend):
    columns = {"a": {"min": 1, "max": 5}, "b": {"min": None}, "d": {"min": "2020-01-01"}}
    old = read("a,b,c,d\n1,1,1,2021-03-05\n2,2,-99,2021-03-06\n", columns, missing=["-99"])
    evident = evident_declarations(described(old.reading.table), old.detected)
    extended = extend(old, "a,b,c,d\n3,3,-99,2021-03-07\n4,4,-1,2021-03-08\n", declared=evident)
    assert [(column.min, column.max) for column in extended.columns.values()] == [
        (1, 5),
        (None, None),
        (None, None),
        (old.columns["d"].min, None),
    ]
    assert extended.values["c"] == [1, None, None, -1]


@pytest.mark.parametrize("columns", [{}, {"order_id": {"type": "ignored"}}])
def test_fresh_identifiers_go_on_from_the_last_of_all_rows(read, extend, parquet, columns):
    old = read("order_id,x\nA-001,1\nA-002,2\nA-003,3\n", columns)
    more = parquet(pl.DataFrame({"order_id": ["A-009", "A-009", "A-004"], "x": [1, 2, 3]}))
    assert extend(old, more).columns["order_id"].identifier == Identifier("text", 9, "A-", 3)
    assert extend(old, "x\n1\n").columns["order_id"].identifier == Identifier("text", 3, "A-", 3)
