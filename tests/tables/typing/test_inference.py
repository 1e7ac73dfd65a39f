import json

import polars as pl
import pytest


@pytest.fixture
def column(read):
    """Reads cells as the column `name`, beside one that is always modelled."""

    def read_column(cells, spec=None, name="x", **options):
        text = f"{name},other\n" + "".join(f'"{cell}",0.5\n' for cell in cells)
        return read(text, spec and {name: spec}, **options)

    return read_column


@pytest.mark.parametrize(
    ("cells", "kind", "values"),
    [
        ([7, 7, 7], "integer", [7, 7, 7]),
        ([0, 1, 0], "integer", [0, 1, 0]),
        (["3.0", "", "1e+05"], "integer", [3, None, 100_000]),
        ([3_000_000_001, 3_000_000_004], "integer", [3_000_000_001, 3_000_000_004]),
        ([9_999_999_999_999_999, "9999999999999997.0"], "integer", [9_999_999_999_999_999, 9_999_999_999_999_997]),
        ([-(2**63), 1 - 2**63], "integer", [float(-(2**63)), 1 - 2**63]),
        ([1, 2, 10**18], "real", [1, 2, 1e18]),
        (["1e30", "2e30"], "real", [1e30, 2e30]),
        ([1.5e-12, 2.5e-12], "real", [1.5e-12, 2.5e-12]),
        ([1.5, "None", "-", "NA", "?", "n/a"], "real", [1.5, *[None] * 5]),
        (["$1,200.50", "-$3.00"], "real", [1200.5, -3]),
        (["£4.25", "+ £1,250.00", "- £3.00", "(£6.50)", "0"], "real", [4.25, 1250, -3, -6.5, 0]),
        (["USD 5", "USD 6"], "integer", [5, 6]),
        (["5.5 p", ":", "..", "6.5", "7.5 (e)", "8.5*", ": c"], "real", [5.5, None, None, 6.5, 7.5, 8.5, None]),
        (["1", "1 b", "2", "2 b"] * 2, "categorical", ["1", "1 b", "2", "2 b"] * 2),
        ([10**19 + 11, 10**19 + 22, 10**19 + 11], "categorical", [str(10**19 + n) for n in (11, 22, 11)]),
        (["12%", "7.5%"], "real", [12, 7.5]),
        (["(1.5)", "2.5-", "−3.5", "4"], "real", [-1.5, -2.5, -3.5, 4]),
        (["TRUE", "false", "None"], "categorical", [True, False, None]),
        (["007", "010", "12"], "categorical", ["007", "010", "12"]),
        (["US", "NA", "DE", ""], "categorical", ["US", "NA", "DE", None]),
        (["YES", "NA", "NO"], "categorical", ["YES", None, "NO"]),
        (["None", "Mild", "Na", "-", "NA"], "categorical", ["None", "Mild", "Na", "-", None]),
        (["猫", "кот", "قط"], "categorical", ["猫", "кот", "قط"]),
        (["10-19", "0-2", "1a", "2a"], "categorical", ["10-19", "0-2", "1a", "2a"]),
        (["1", "2", "3", "4+"] * 5, "categorical", ["1", "2", "3", "4+"] * 5),
    ],
)
def test_types_and_values(column, cells, kind, values):
    result = column(cells)
    assert (result.types["x"], result.values["x"]) == (kind, values)
    assert result.columns["x"].missing == values.count(None)


@pytest.mark.parametrize(
    ("name", "cells", "code"),
    [
        ("x", ["", "NA", ""], "column_ignored"),
        ("x", range(1, 31), "column_ignored"),
        ("x", [f"{n:04}" for n in range(1, 31)], "column_ignored"),
        ("customer_id", [17, 4, 99, 23], "column_ignored"),
        ("x", [f"user{n}" for n in range(30)], "column_ignored"),
        ("x", [f"The parcel came {n} days late and nobody answered the phone." for n in range(5)], "column_ignored"),
        ("x", ["2024-01-31", "2024-02-01T10:00:00Z", ""], "date_ignored"),
        ("x", ["31.01.2024", "1/2/24", "Jan 3, 2024", "4 March 2024"], "date_ignored"),
        ("x", ["12:30", "7:15 PM"], "date_ignored"),
    ],
)
def test_ignored_columns_warn(column, name, cells, code):
    result = column(cells, name=name)
    assert result.types[name] == "ignored"
    assert repr(name) in result.warnings[code]
    assert result.reading.table.values.shape == (len(cells), 1)


def test_distinct_numbers_are_not_identifiers_by_themselves(column):
    assert column(range(10**15, 10**15 + 50)).types["x"] == "integer"
    assert column([17, 4, 99, 23], name="paid").types["paid"] == "integer"
    assert column([1, 2, 1, 2], name="store_id").types["store_id"] == "integer"


@pytest.mark.parametrize("stray", ["oops", "inf", "1e200", "#DIV/0!"])
def test_a_stray_cell_is_missing_and_its_line_is_named(column, stray):
    cells = [n + 0.5 for n in range(300)]
    cells[40] = stray
    result = column(cells)
    assert (result.types["x"], result.columns["x"].missing) == ("real", 1)
    assert "line 42" in result.warnings["not_a_number"]


def test_only_huge_integers_get_an_offset(column):
    assert column([10**15 + 3, 10**15 + 1]).columns["x"].offset == 10**15 + 1
    assert column([3_000_000_001, 3_000_000_004]).columns["x"].offset == 0
    assert column([-(10**15), 1, 2]).columns["x"].offset == 0


def test_large_integers_in_json_stay_exact(read):
    values = [2**60 + 1, None, 2**60 + 2]
    assert read(json.dumps([{"x": value} for value in values])).values["x"] == values


@pytest.mark.parametrize(
    ("cells", "spec", "bounds"),
    [
        ([1, 2], None, (0, None)),
        ([-1, 2], None, (None, None)),
        ([1, 2], {"min": None}, (None, None)),
        ([1, 2], {"max": 9}, (0, 9)),
        ([1, 2], {"min": 0.5, "max": 2.5}, (1, 2)),
        ([1.5, 2], {"min": -1.5}, (-1.5, None)),
        (["", ""], {"type": "real"}, (0, None)),
    ],
)
def test_bounds(column, cells, spec, bounds):
    found = column(cells, spec).columns["x"]
    assert (found.min, found.max) == bounds


def test_declared_types(column):
    assert column(["007", "010"], {"type": "integer"}).values["x"] == [7, 10]
    assert column([1, 2], {"type": "real"}).types["x"] == "real"
    assert column(range(30), {"type": "integer"}).values["x"] == list(range(30))
    assert column(["2.0", "10.0", "?"], {"type": "categorical"}).values["x"] == ["2", "10", None]
    assert column(["1.10", "1.1"], {"type": "categorical"}).values["x"] == ["1.10", "1.1"]
    assert column([1, 2], {"type": "ignored"}).warnings == {}


def test_declared_categories_keep_their_order_and_beat_missing_marks(column):
    result = column(["3.0", "NA", ""], {"categories": ["unseen", 3, "NA"]})
    assert result.columns["x"].categories == ("unseen", "3", "NA")
    assert result.values["x"] == ["3", "NA", None]


@pytest.mark.parametrize(
    ("cell", "spec"),
    [
        ("b", {"categories": [1]}),
        (0, {"min": 1}),
        (9, {"max": 1}),
        (1.5, {"type": "integer"}),
        ("oops", {"type": "real"}),
        ("inf", {"type": "real"}),
    ],
)
def test_a_value_against_the_declaration_names_its_line(refusal, cell, spec):
    error = refusal(f"x\n1\n{cell}\n", {"x": spec})
    assert error.code == "invalid_value"
    assert "'x', line 3" in error.detail


def test_an_ambiguous_comma_needs_evidence_or_an_option(read, refusal):
    text = "x;y\n1,234;1\n2,500;2\n"
    assert "options.decimal" in refusal(text).detail
    assert read(text, decimal=",").values["x"] == [1.234, 2.5]
    assert read(text, decimal=".").values["x"] == [1234, 2500]
    assert read(text + "3,125;0,5\n").values["x"] == [1.234, 2.5, 3.125]
    assert "numbers_interpreted" in read("x;y\n1.234;1\n2.500;2\n").warnings


@pytest.mark.parametrize("twin", ["GALA", "gala.", "ｇａｌａ"])
def test_labels_that_nearly_agree_are_kept_apart_with_a_warning(column, twin):
    result = column(["gala", "cox", twin] * 3)
    assert len(result.columns["x"].categories) == 3
    assert twin in result.warnings["similar_labels"]


def test_whole_numbers_of_any_length_warn_of_rounding(column):
    assert "integers_rounded" in column([1, 10**25 + 1]).warnings


@pytest.mark.parametrize("delimiter", ["\t", ";", "|", ","])
def test_points_that_may_mark_thousands(read, delimiter):
    text = "town,people\na,12.345\nb,987\na,1.200\n".replace(",", delimiter)
    assert "options.decimal" in read(text).warnings["numbers_interpreted"]
    assert read(text, decimal=",").values["people"] == [12345, 987, 1200]
    assert not read(text.replace("1.200", "1.25")).warnings


@pytest.mark.parametrize("code", [-9999, -99, 999.9, 99999])
def test_a_far_number_that_may_mark_missing_cells(column, code):
    assert "line 3" in column([3.5, code, 4.5]).warnings["possible_missing_code"]
    result = column([3.5, code, 4.5], missing=[str(code)])
    assert (result.values["x"], result.warnings) == ([3.5, None, 4.5], {})
    assert not column([code * 0.2, code, code * 0.7]).warnings


def test_the_index_of_a_data_frame_is_ignored_unless_declared(read, parquet):
    content = parquet(pl.DataFrame({"x": [1.5, 2.5, 3.5], "__index_level_0__": [4, 4, 9]}))
    assert list(read(content).values) == list(read(",x\n7,1.5\n2,2.5\n5,3.5\n").values) == ["x"]
    assert read(content, {"__index_level_0__": {"type": "integer"}}).values["__index_level_0__"] == [4, 4, 9]


def test_a_banks_debits_are_negative(read):
    result = read('amount,kind\n45.10 DR,a\n"1,099.00 CR",b\n12.50,a\n')
    assert result.values["amount"] == [-45.1, 1099, 12.5]
    assert "debits" in result.warnings["numbers_interpreted"]
