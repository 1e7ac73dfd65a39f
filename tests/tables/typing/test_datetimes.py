import datetime
import math
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import ValidationError

from app.core.columns import Column
from app.core.errors import Invalid
from app.core.limits import Limits
from app.tables.cells import CellCodec, datetime_text
from app.tables.date_formats import respelt
from app.tables.histogram import histogram
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import read_query_rows
from app.tables.series import typed_series

DECLARED = {"when": {"type": "datetime"}}
DAY, MOMENT = "2021-03-25", "2021-03-25T20:30:00Z"
SPELLINGS = {
    **dict.fromkeys(["2021-03-25", "2021/3/25", "2021.03.25.", "2021. 3. 25.", "25/03/2021", "3/25/21"], DAY),
    **dict.fromkeys(["25.03.2021", "25.3.21", "25-Mar-21", "25MAR2021", "March 25th, 2021", "25. März 2021"], DAY),
    **dict.fromkeys(["Thursday, 25 March 2021", "25 de marzo de 2021", "2021年3月25日", "2021-03-25 00:00:00"], DAY),
    **dict.fromkeys(["2021-03", "Mar 2021", "03/2021"], "2021-03-01"),
    **dict.fromkeys(["2021-03-25T20:30", "2021-03-25 20:30:00+00", "2021-03-26T02:00:00+05:30"], MOMENT),
    **dict.fromkeys(["3/25/2021 8:30 PM", "3/25/2021, 3:30:00 p.m. EST", "25/Mar/2021:13:30:00 -0700"], MOMENT),
    **dict.fromkeys(["Thu, 25 Mar 2021 20:30:00 GMT", "Thu Mar 25 21:30:00 CET 2021", "20210325T203000Z"], MOMENT),
    "25/12/99 12:05 AM": "1999-12-25T00:05:00Z",
    "Mar 25, 2021 at 8pm": "2021-03-25T20:00:00Z",
    "1969-12-31 23:59:59.25": "1969-12-31T23:59:59.250Z",
}
NUMBERS = {
    **dict.fromkeys(["20210325", "44280", "1616630400000"], DAY),
    **dict.fromkeys(["202103252030", "20210325203000", "1616704200", "1616704200000000000", "44280.85416667"], MOMENT),
}


def table(*cells):
    return "when,x\n" + "".join(f'"{cell}",0.5\n' for cell in cells)


@pytest.mark.parametrize(("text", "iso"), (SPELLINGS | NUMBERS).items(), ids=ascii)
def test_a_spelling_is_read_alike_in_a_column_and_alone(read, text, iso):
    result = read(table(text, "", "NA"), DECLARED)
    column = result.columns["when"]
    assert result.values["when"] == [iso, None, None]
    assert (column.unit, column.missing) == ("second" if "T" in iso else "day", 2)
    assert CellCodec(column).encode(text) == CellCodec(column).encode(iso) == result.reading.table.values[0, 0]


@pytest.mark.parametrize("text", SPELLINGS, ids=ascii)
def test_the_option_takes_undeclared_dates(read, text):
    assert read(table(text, text), dates="model").values["when"] == [SPELLINGS[text]] * 2


def test_dates_are_ignored_by_default_and_durations_always(read):
    assert "options.dates" in read(table("2021.03.05.", "2021.03.06.")).warnings["date_ignored"]
    assert "options.dates" not in read(table("38:30", "59:15"), dates="model").warnings["date_ignored"]
    assert read(table("20210305", "20210306"), dates="model").types["when"] == "integer"


def test_cells_are_held_as_days_or_seconds_since_1970(read):
    assert read(table("1970-01-03"), DECLARED).reading.table.values[0, 0] == 2
    assert read(table("1970-01-03", "1970-01-01 00:01:00.5"), DECLARED).reading.table.values[:, 0].tolist() == [
        172_800,
        60.5,
    ]


def test_the_order_of_day_and_month(read, refusal):
    assert "options.day_first" in refusal(table("03/04/2021"), dates="model").detail
    assert read(table("03/04/2021"), DECLARED, day_first=False).values["when"] == ["2021-03-04"]
    settled = read(table("03/04/2021", "13/04/2021"), DECLARED)
    assert (settled.values["when"][0], settled.detected["day_first"]) == ("2021-04-03", True)
    assert CellCodec(settled.columns["when"]).decode(settled.reading.table.values[:1, 0]) == ["2021-04-03"]
    assert "line 3" in refusal(table("13/04/2021", "04/13/2021"), DECLARED).detail
    assert "2021-04-03 (see options.day_first" in read(table("03.04.2021"), DECLARED).warnings["dates_interpreted"]
    with pytest.raises(Invalid, match="day_first"):
        CellCodec(Column("when", "datetime", unit="day")).encode("03/04/2021")


@pytest.mark.parametrize("stray", ["2021-02-30", "soon", "2021-03-05 25:00", "2021-03-05 10:00 XYZ", "7"])
def test_a_stray_is_refused_if_declared_and_else_missing(read, refusal, stray):
    text = table(*[DAY] * 9, stray)
    assert "line 11" in refusal(text, DECLARED).detail
    assert "line 11" in read(text.replace(DAY, f"{DAY} 10:00"), dates="model").warnings["not_a_date"]
    with pytest.raises(Invalid, match="a date"):
        CellCodec(Column("when", "datetime", unit="day")).encode(stray)


def test_bounds_are_declared_as_text(read, refusal):
    bounds = {"when": {"min": "1970-01-02", "max": "1970-01-03"}}
    days, seconds = (read(table(cell), bounds).columns["when"] for cell in ("1970-01-02", "1970-01-03 18:00"))
    assert (days.min, days.max, seconds.min, seconds.max) == (1, 2, 86_400, 3 * 86_400 - 1)
    assert "after the declared max" in refusal(table("1970-01-04"), bounds).detail
    for fields in ({"type": "datetime", "min": 3}, {"type": "real", "min": DAY}, {"min": "3"}, {"min": 1, "max": DAY}):
        with pytest.raises(ValidationError):
            ColumnSpec(**fields)


def test_the_dates_of_typed_formats(read, xlsx, parquet):
    day, moment = datetime.date(2021, 3, 25), datetime.datetime(2021, 3, 25, 20, 30)
    frame = pl.DataFrame({"day": [day, day], "moment": [moment, None], "time": [datetime.time(8, 30)] * 2})
    zoned = frame.with_columns(moment=pl.Series([moment.replace(hour=21, tzinfo=zoneinfo.ZoneInfo("CET")), None]))
    for content in (parquet(frame), parquet(zoned), xlsx(data=[frame.columns, *frame.rows()])):
        assert read(content, dates="model").values == {
            "day": [DAY, DAY],
            "moment": [MOMENT, None],
            "time": ["08:30:00"] * 2,
        }


@pytest.mark.filterwarnings("ignore:.*epoch")
def test_pandas_writes_dates_to_json_as_numbers(read):
    frame = pd.DataFrame({"when": pd.to_datetime(["1971-01-01", None, DAY])})
    assert read(frame.to_json(orient="records", date_format="epoch"), DECLARED).values["when"] == [
        "1971-01-01",
        None,
        DAY,
    ]


def test_a_query_file_is_spelt_as_the_upload_was(upload):
    columns = (Column("when", "datetime", unit="day", day_first=True), Column("x", "real"))
    path = upload(table("02/01/1970", "1970-01-05T18:00:00Z", ""))
    rows = read_query_rows(path, columns, ReadOptions(), Limits())
    np.testing.assert_array_equal(rows.values[:, 0], [1, 4, np.nan])


def test_text_is_clamped_to_four_digit_years():
    numbers = np.array([-math.inf, 0.6, 1e30, math.nan])
    days, seconds = (datetime_text(Column("when", "datetime", unit=unit), numbers) for unit in ("day", "second"))
    assert days == ["0001-01-01", "1970-01-02", "9999-12-31", None]
    assert seconds == ["0001-01-01T00:00:00Z", "1970-01-01T00:00:00.600Z", "9999-12-31T23:59:59Z", None]


def test_histograms_have_dates_for_edges():
    counts, edges = histogram(Column("when", "datetime", unit="day"), np.array([0, 1, 3, np.nan]), 2)
    assert (counts, edges) == ([2, 1], ["1970-01-01", "1970-01-03", "1970-01-05"])
    assert sum(histogram(Column("when", "datetime", unit="second"), np.array([0.5, 7.75]), 3)[0]) == 2


def test_numbers_named_like_dates_get_a_hint(read):
    assert "datetime" in read("order_date,x\n44280,0.5\n").warnings["possible_dates"]
    assert "possible_dates" in read("time_hour,x\n41276.625,0.5\n").warnings
    assert not read("day,salary\n25,44280\n").warnings


@pytest.mark.parametrize(
    ("cells", "kind", "times"),
    [
        (["08:30", "23:05:10.5", "24:00"], None, ["08:30:00", "23:05:10.500", "00:00:00"]),
        (["8:30 AM", "12:15 am", "3 p.m."], None, ["08:30:00", "00:15:00", "15:00:00"]),
        (["830", "5", "2359"], "time", ["08:30:00", "00:05:00", "23:59:00"]),
    ],
)
def test_times_of_day(read, cells, kind, times):
    found = read(table(*cells * 2, *cells[:1] * 6), {"when": {"type": kind}}, dates="model")
    assert (found.types["when"], found.values["when"][:3]) == ("time", times)


def test_a_time_and_a_date_are_not_taken_for_each_other(read):
    with pytest.raises(Invalid, match="Declare the column time"):
        read(table("08:30", "09:15"), DECLARED)
    with pytest.raises(Invalid, match="is not a time"):
        read(table("08:30", "2021-03-05"), {"when": {"type": "time"}})


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y%m%d",
        "%b-%Y",
        "%d.%m.%Y",
        "%-m/%-d/%Y %-I:%M %p",
        "%A, %B %d, %Y",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y%m%d%H%M",
        "%-H:%M",
    ],
)
def test_the_spelling_of_the_upload_is_kept(read, spelling):
    seconds = np.random.default_rng(0).integers(10**9, 17 * 10**8, 60)
    texts = pl.from_epoch(pl.Series("when", seconds)).dt.to_string(spelling)
    kind = "datetime" if "Y" in spelling else "time"
    found = read(pl.DataFrame({"when": texts, "x": 1}).write_csv(), {"when": {"type": kind}}).reading.table
    assert respelt(typed_series(found.columns[0], found.values[:, 0]), found.columns[0].spelling).equals(texts)
