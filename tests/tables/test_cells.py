import math
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from app.core.columns import Column
from app.core.errors import Invalid
from app.tables.cells import UNKNOWN, CellCodec, unknown_column
from app.tables.options import ColumnSpec, ReadOptions


def labels(*categories):
    return CellCodec(Column("c", "categorical", categories=categories))


@pytest.mark.parametrize("value", [3, 3.0, "3", " 3.0 ", "3e0"])
def test_spellings_of_a_number_are_one_value(value):
    assert CellCodec(Column("x", "integer")).encode(value) == 3
    assert labels("1", "3", "many").encode(value) == 1


def test_labels():
    assert [labels(False, True).encode(value) for value in (True, "TRUE", "false", "yes")] == [1, 1, 0, UNKNOWN]
    assert [labels("0", "1").encode(value) for value in (True, 2)] == [UNKNOWN, UNKNOWN]
    assert [labels("007", "01", "1").encode(value) for value in (7, "01", 1)] == [0, 1, 2]
    assert [labels("NA", "é").encode(value) for value in ("NA", "e\u0301 ", "None")] == [0, 1, UNKNOWN]


@pytest.mark.parametrize("value", [None, "", "?", "NA", "nan"])
def test_missing_values(value):
    assert math.isnan(CellCodec(Column("x", "real")).encode(value))
    assert math.isnan(labels("a").encode(value))


def test_the_offset_is_exact_both_ways():
    codec = CellCodec(Column("x", "integer", offset=10**16 + 1))
    assert [codec.encode(value) for value in (10**16 + 3, "10000000000000003", 1e16)] == [2, 2, -1]
    assert codec.decode(np.array([2, np.nan])) == [10**16 + 3, None]
    assert CellCodec(Column("x", "integer")).encode(2.5) == 2.5


@pytest.mark.parametrize("value", ["many", "inf", "1_0", True, [1], math.inf, math.nan, 1e101, 10**400, "9" * 5000])
def test_a_numeric_column_refuses_other_values(value):
    with pytest.raises(Invalid, match="'price'"):
        CellCodec(Column("price", "real")).encode(value)


def test_an_unknown_column_gets_a_suggestion():
    assert "Did you mean 'body_mass'?" in unknown_column("BodyMass", ["sex", "body_mass"]).detail


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        (ColumnSpec, {"min": math.inf}),
        (ColumnSpec, {"min": True}),
        (ColumnSpec, {"min": 2, "max": 1}),
        (ColumnSpec, {"categories": [1, "1"]}),
        (ColumnSpec, {"categories": ["\ud800"]}),
        (ColumnSpec, {"type": "real", "categories": ["a"]}),
        (ReadOptions, {"encoding": "rot13"}),
        (ReadOptions, {"encoding": "punycode"}),
        (ReadOptions, {"delimiter": "ab"}),
        (ReadOptions, {"decimal": ",", "thousands": ","}),
        (ReadOptions, {"separator": ","}),
    ],
)
def test_senseless_declarations_are_refused(model, fields):
    with pytest.raises(ValidationError):
        model(**fields)


def test_single_values_and_options_need_no_polars(pytestconfig):
    script = "import sys, app.tables.cells, app.tables.options; sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=pytestconfig.rootpath).returncode == 0
