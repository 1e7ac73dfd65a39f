import gzip
import random

import polars as pl
import pytest

from app.core.errors import SpnError, TooLarge

ROWS = "a,b\n" + "1,2\n" * 50


@pytest.mark.parametrize(
    ("content", "code", "cause"),
    [
        (b"", "empty_table", "empty"),
        (b"\xef\xbb\xbf", "empty_table", "empty"),
        (" \n\n", "empty_table", "no rows"),
        ("a,b\n", "empty_table", "no rows"),
        ("[]", "empty_table", "no rows"),
        ("[{}]", "empty_table", "no columns"),
        ("day\n2024-01-01\n", "no_columns", "dates"),
        ("a,b,c\nx,1.5,wet\ny,dry\nx,2.5,wet\n", "ragged_row", "Line 3"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "ragged_row", "Line 3"),
        ("a,b\nx,1.5\ny,z,2.5\nx,2.5\n", "ragged_row", "Line 3"),
        ("a,b\n1,2\n3,4,5\n6\n", "ragged_row", "Line 3"),
        ("a,b,c\n1,2,3\n4;5;6\n7,8,9\n", "ragged_row", "Line 3"),
        ("a,b\n1,2,3\n4,5,6\n7,8,9\n", "ragged_row", "header on line 1"),
        ("a,b\nx,y\nx,y,z\nw,y\nw,v\n", "ragged_row", "Line 3"),
        ('a,b\n1,"x\n2,y\n3,"z\n', "unclosed_quote", "line 2"),
        ('{"a": [1, 2], "b": [3]}', "ragged_row", "'b' has 1 values"),
        ('[{"a": 1, "a": 2}]', "duplicate_column", "'a'"),
        ("a" * 600 + ",b\n1,2\n", "invalid_column_name", "column 1"),
        (",".join(f"c{n}" for n in range(50_000)) + "\n", "limit_exceeded", "SPN_MAX_COLUMNS"),
        (random.Random(0).randbytes(5_000), "unsupported_format", "binary"),
        ("[" + " " * 500_000 + "x", "line_too_long", "Line 1"),
        (b"%PDF-1.7", "unsupported_format", "PDF"),
        (gzip.compress(ROWS.encode(), mtime=0)[:-9], "unreadable_file", "gzip"),
        (ROWS + "1,\0\n", "unreadable_file", "Line 52"),
        ("a\né\nü\nñ\n".encode() + b"\xe9\n", "unknown_encoding", "Line 5"),
        ("[" * 100_000, "limit_exceeded", "SPN_MAX_JSON_DEPTH"),
        ('[{"a":' + "[" * 50 + "]" * 50 + "}]", "limit_exceeded", "SPN_MAX_JSON_DEPTH"),
        ('[{"a": 1}, {"a": [1]}]', "nested_value", "row 2"),
        ('[{"a": "\\ud800"}]', "invalid_value", "surrogate"),
        ('[{"\\ud800": 1}]', "invalid_column_name", "surrogate"),
        ('{"a": 1}\n{"a": \n', "invalid_json", "line 2"),
        ('[{"a": 1}, 2]', "invalid_json", "Row 2"),
        ('{"rows": [{"a": 1}], "colums": {}}', "invalid_request", "colums"),
        ('{"rows": [{"a": 1}], "columns": {"a": {"type": "text"}}}', "invalid_request", "columns.a.type"),
        ('{"rows": [{"age": 1}], "columns": {"aeg": {}}}', "unknown_column", "Did you mean 'age'"),
        ('{"columns": ["a"], "data": [[1], [1, 2]]}', "ragged_row", "Row 2"),
        ("@relation r\n@attribute a {x}\n@data\ny\n", "invalid_value", "line 4"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_bad_files_name_their_cause(refusal, content, code, cause):
    error = refusal(content)
    assert error.code == code
    assert cause in error.detail
    assert error.detail.encode()


@pytest.mark.parametrize(
    ("content", "limit", "allowed"),
    [
        (ROWS, "max_upload_bytes", 100),
        (gzip.compress(ROWS.encode(), mtime=0), "max_decompressed_bytes", 100),
        ('[{"a": 1}]', "max_json_bytes", 5),
        (ROWS, "max_rows", 49),
        (ROWS + "\n" * 61 + "1,2\n", "max_rows", 60),
        ('{"a": 1}\n{"a": "a long text"}\n', "max_json_bytes", 15),
        (ROWS, "max_columns", 1),
        (ROWS, "max_cells", 99),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_limits(refusal, content, limit, allowed):
    error = refusal(content, limits={limit: allowed})
    assert limit.upper() in error.detail
    assert isinstance(error, TooLarge) == limit.endswith("bytes")


def test_too_many_categories(read, refusal):
    text, limits = "a,b\n" + "x,1\ny,1\nz,1\n" * 5, {"max_categories": 2}
    assert read(text, limits=limits).types["a"] == "ignored"
    assert "SPN_MAX_CATEGORIES" in refusal(text, {"a": {"type": "categorical"}}, limits).detail


def test_small_files_that_stand_for_huge_tables(refusal, xlsx, parquet):
    limits = {"max_decompressed_bytes": 500_000}
    repeated = pl.DataFrame({"a": ["x" * 10_000] * 100})
    different = pl.DataFrame({"a": ["x" * 10_000 + str(n) for n in range(100)]})
    for frame in (repeated, different):
        assert isinstance(refusal(parquet(frame), limits=limits), TooLarge)
        assert isinstance(refusal(xlsx(data=frame.rows()), limits=limits), TooLarge)
    assert "SPN_MAX_CELLS" in refusal(xlsx(data={"A1": 1, "ALL1048576": 1})).detail
    assert "SPN_MAX_ROWS" in refusal(parquet(repeated), limits={"max_rows": 99}).detail


def test_damaged_parquet_pages(refusal, parquet):
    content = parquet(pl.DataFrame({"a": range(100)}))
    assert refusal(content[:4] + b"\xff" * 40 + content[44:]).code == "unreadable_file"


@pytest.mark.parametrize("end", ["\n" * 3_000, ",\n" * 3_000, "\nSource: a survey\n"], ids=["blank", "empty", "note"])
def test_what_follows_the_rows_does_not_count_as_rows(read, end):
    assert len(read(ROWS + end, limits={"max_rows": 50, "max_cells": 100}).values["a"]) == 50


def test_blank_lines_after_a_single_column_count_only_if_asked(read):
    result = read("a\n1\n2\n\n\n", limits={"max_rows": 2})
    assert (result.values["a"], list(result.warnings)) == ([1, 2], ["empty_rows"])
    assert read("a\n1\n2\n\n\n", empty_rows="keep").values["a"] == [1, 2, None, None]


@pytest.mark.parametrize(("frame", "outer"), [("[%s]", 2), ("%s\n{}\n", 1), ('{"rows": [%s]}', 3)])
def test_depth_is_limited_in_an_ignored_column(read, refusal, frame, outer):
    content, ignored = frame % '{"a": 1.5, "n": [[[1]]]}', {"n": {"type": "ignored"}}
    assert read(content, ignored, {"max_json_depth": outer + 3}).values["a"][0] == 1.5
    assert "SPN_MAX_JSON_DEPTH" in refusal(content, ignored, {"max_json_depth": outer + 2}).detail


def test_cut_and_damaged_files_raise_only_service_errors(read, refusal, xlsx, parquet):
    frame = pl.DataFrame({"a": [1.5, 2.5, None], "b": ["x", "y", "x"]})
    binary = [parquet(frame), xlsx(data=[frame.columns, *frame.rows()])]
    for content in binary:
        assert refusal(content[: len(content) // 2]).code == "unreadable_file"
    generator = random.Random(0)
    refused = 0
    for content in [binary[1]] * 3 + [frame.write_csv().encode(), frame.write_json().encode()] * 15:
        damaged = bytearray(content)
        damaged[generator.randrange(len(damaged))] = generator.randrange(256)
        try:
            read(bytes(damaged))
        except SpnError:
            refused += 1
    assert refused > 5
