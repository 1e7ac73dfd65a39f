import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from app.core.columns import Column
from app.core.errors import Invalid
from app.core.limits import Limits
from app.tables.cells import UNKNOWN
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import read_query_rows
from app.tables.source import Context
from app.tables.tidy import read_tidy
from app.tables.writers.csv import CsvWriter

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


def kept_of(path, keep, rows=slice(None)):
    found = read_query_rows(path, COLUMNS, ReadOptions(), Limits(), keep)
    return found.kept.take(rows), [warning.code for warning in found.warnings]


@pytest.mark.parametrize("text", ["id,zip,price\n007,12,1.50\nNA,,2\n", "Sales\n\nid;zip;price\n007;12;1.50\nNA;;2\n"])
def test_kept_cells_of_text_are_untouched(upload, text):
    assert kept_of(upload(text), ["id"])[0].rows() == [("007",), ("NA",)]
    kept, codes = kept_of(upload(text), True)
    assert kept.rows() == [("007", "12", "1.50"), ("NA", None, "2")]
    assert "column_ignored" not in codes
    with pytest.raises(Invalid, match=r"file lacks.*Did you mean 'id'"):
        kept_of(upload(text), ["idd"])


def test_kept_cells_stay_with_their_rows_across_blocks(upload):
    lines = [f"{number:07},{'x' * 300},{number}" for number in range(30_000)]
    path = upload("\n".join(["id,pad,price", *lines[:20_000], "# a comment", "id,pad,price", *lines[20_000:]]))
    found = read_query_rows(path, COLUMNS, ReadOptions(), Limits(), ["id"])
    for rows in (slice(0, 13_000), slice(13_000, 30_000)):
        assert found.kept.take(rows)["id"].to_list() == [f"{number:07.0f}" for number in found.values[rows, 3]]
    assert len(found.values) == 30_000


def test_kept_columns_have_their_own_types(upload, parquet):
    frame = pl.DataFrame({"id": [2**60 + 1, None], "flag": [True, None], "price": [1.5, 2.0]})
    assert kept_of(upload(frame.write_ndjson()), True)[0].equals(frame)
    at = pl.Series([0, 1]).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone("Asia/Tokyo")
    frame = frame.with_columns(
        at=at, small=pl.Series([0.1, 2], dtype=pl.Float32), zip=pl.Series([7, 12], dtype=pl.Int8)
    )
    for content in (parquet(frame), frame.write_ipc(None).getvalue(), frame.write_ipc_stream(None).getvalue()):
        assert_frame_equal(kept_of(upload(content), True)[0], frame)
    with pytest.raises(Invalid, match="cannot be kept"):
        kept_of(upload(parquet(frame.with_columns(tags=[1]))), True)


TIDY = "zip,sold,price,id,note\n007,true,1.5,a,\n12,false,-2e3,b,x\nNA,,3,c,y\n12,true,4,d,z\n"


@pytest.mark.parametrize(
    ("old", "new", "is_tidy"),
    [
        ("", "", True),
        ("\n", "\r\n", True),
        (",", ";", True),
        ("a,\n", '"a",w\n', True),
        ("1.5", "", True),
        ("007", "7", False),
        ("1.5", "inf", False),
        ("1.5", "nan", False),
        ("1.5", "?", False),
        ("1.5", '"1,500"', False),
        (",a,\n", ",a\n", False),
        (",z\n", ",z\n\n", False),
        (",z\n", ",z\n,,,,\n", False),
        (",z\n", ",z\n,,-1991.5,Total,\n", False),
        (",z\n", ",z\nzip,sold,price,id,note\n", False),
        ("note", "id", False),
    ],
)
def test_the_short_way_reads_what_the_long_one_does(upload, old, new, is_tidy):
    path, specs = upload(TIDY.replace(old, new)), {column.name: ColumnSpec(type=column.type) for column in COLUMNS}
    assert (read_tidy(path, COLUMNS, Context(ReadOptions(), Limits(), specs, is_query=True)) is not None) == is_tidy
    short, long = (read_query_rows(path, COLUMNS, own, Limits()) for own in (ReadOptions(), ReadOptions(format="csv")))
    np.testing.assert_array_equal(short.values, long.values)
    assert (short.present, short.warnings) == (long.present, long.warnings)


@pytest.mark.parametrize(
    "names", [("=sum", "+/-", "x"), ("-a",), ("plain", "@b"), ("'=a", "=a"), ("bell\x07", "x")], ids=str
)
@pytest.mark.parametrize(
    "labels", [("-5", "+", "=1+1", "@home", "-"), ("=it's", "-'", "a\x1bb"), ("'=x", "-y")], ids=str
)
def test_what_our_csv_guards_is_read_back(upload, names, labels):
    columns = tuple(Column(name, "categorical", categories=labels) for name in names)
    frame = pl.DataFrame(dict.fromkeys(names, labels * 2))
    if names == ("'=a", "=a"):  # which are written alike
        frame, columns = frame.drop("=a"), columns[::-1]
    rows = read_query_rows(upload(CsvWriter().write(frame, {})), columns, ReadOptions(), Limits())
    assert rows.present == tuple(frame.columns)
    assert rows.values[:, -1].tolist() == list(range(len(labels))) * 2
    assert rows.warnings == []


def test_a_label_with_an_apostrophe_of_its_own_comes_first(upload):
    columns = (Column("c", "categorical", categories=("=x", "'=x", "y")), Column("n", "real"))
    rows = read_query_rows(upload("c,n\n'=x,1\n=x,2\n'y,3\n"), columns, ReadOptions(), Limits())
    assert rows.values[:, 0].tolist() == [1, 0, UNKNOWN]
