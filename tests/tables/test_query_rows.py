import numpy as np
import polars as pl
import pytest

from app.columns import Column
from app.errors import Invalid
from app.limits import Limits
from app.tables.cells import UNKNOWN
from app.tables.options import ReadOptions
from app.tables.read import read_query_rows

NAN = np.nan
COLUMNS = (
    Column("id", "ignored"),
    Column("zip", "categorical", categories=("007", "12", "NA")),
    Column("sold", "categorical", categories=(False, True)),
    Column("serial", "integer", offset=10**16),
    Column("price", "real"),
)


@pytest.fixture
def query(upload):
    return lambda content, **limits: read_query_rows(upload(content), COLUMNS, ReadOptions(), Limits(**limits))


def test_columns_match_by_name(query):
    rows = query("price,id,zip,serial\n1.5,a,007,10000000000000001\n,b,99,\n,,,\n2,c,NA,?\n")
    expected = [[0, NAN, 1, 1.5], [UNKNOWN, NAN, NAN, NAN], [NAN] * 4, [2, NAN, NAN, 2]]
    np.testing.assert_array_equal(rows.values, expected)
    assert rows.present == ("zip", "serial", "price")


@pytest.mark.parametrize("text", ["a,12,TRUE,10000000000000003,2\n", "12.0,true,10000000000000003,2\n"])
def test_a_file_without_a_header_matches_by_position(query, text):
    assert query(text).values.tolist() == [[1, 1, 3, 2]]


def test_typed_formats(query, parquet):
    frame = pl.DataFrame({"id": [[1], [2]], "zip": [12.0, 7.0], "sold": [False, None]})
    for content in (parquet(frame), frame.write_ndjson()):
        np.testing.assert_array_equal(query(content).values[:, :2], [[1, 0], [0, NAN]])


@pytest.mark.parametrize("text", ["prise,zip\n1,12\n", '[{"prise": [1], "zip": 12}]'])
def test_an_extra_column_is_a_warning(query, text):
    rows = query(text)
    assert (rows.present, [warning.code for warning in rows.warnings]) == (("zip",), ["column_ignored"])
    assert "Did you mean 'price'" in rows.warnings[0].detail


def test_a_row_with_one_cell_is_a_question_and_no_note(query):
    rows = query("zip,price\n12,1.5\n12,2.5\n\nsome other place,\n")
    np.testing.assert_array_equal(rows.values[:, 0], [1, 1, UNKNOWN])


def test_a_stray_word_is_missing_as_in_an_upload(query):
    rows = query("price\n1.5\n2.5\noops\n3.5\n")
    np.testing.assert_array_equal(rows.values[:, 3], [1.5, 2.5, NAN, 3.5])
    assert "line 4" in rows.warnings[0].detail


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("prise\n1\n", "Did you mean 'price'"),
        ("Sold\nyes\n", "Did you mean 'sold'"),
        ("1,2\n3,4\n", "has 2 columns"),
        ("price\ncheap\n", "line 2"),
        ("price\n1\n2\n3\n", "SPN_MAX_QUERY_ROWS"),
    ],
)
def test_refusals(query, text, cause):
    with pytest.raises(Invalid, match=cause):
        query(text, max_query_rows=2)


@pytest.mark.parametrize(("ids", "codes"), [(["a", None], ["column_ignored"]), ([None, None], [])])
def test_values_in_an_ignored_column_are_a_warning(query, parquet, ids, codes):
    frame = pl.DataFrame({"id": pl.Series(ids, dtype=pl.String), "price": [1.5, 2.5]})
    for content in (frame.write_csv(), frame.write_ndjson(), parquet(frame)):
        assert [warning.code for warning in query(content).warnings] == codes
