"""A number's text means the same in a file, a frame and JSON rows, for uploads and for queries."""

import json

import polars as pl
import pytest

from app.core.columns import Column
from app.core.errors import Invalid
from app.core.limits import Limits
from app.library.queries.rows import RowReader, RowsFile
from app.spn.encoding.layer import Layer, plain_encoding
from app.tables.options import ReadOptions

COLUMNS = (Column("price", "real"), Column("kind", "categorical", categories=("a", "$5")))
READER = RowReader(Layer(COLUMNS, plain_encoding(COLUMNS)), Limits())


def rows_of(texts):
    return [{"price": text, "kind": "$5"} for text in texts]


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["$3,409.00"], [3409]),
        (["$3,409", "($12.50)", "7", "n/a"], [3409, -12.5, 7, None]),
        (["1.234", "2.345,5 €", "12,5 €"], [1234, 2345.5, 12.5]),
        (["12.5%", "3%"], [12.5, 3]),
        (["1 234 567", "−5"], [1234567, -5]),
    ],
)
def test_every_form_gives_the_same_numbers(read, upload, parquet, texts, numbers):
    rows = rows_of(texts)
    frame, answers = pl.DataFrame(rows), [READER.read(rows, "rows")]
    for content in (frame.write_csv(separator="\t"), parquet(frame), json.dumps({"rows": rows}), frame.write_ndjson()):
        assert read(content).values["price"] == numbers
        answers.append(READER.read(RowsFile(upload(content), ReadOptions()), "rows"))
    for answer in answers:
        assert READER.codecs[0].decode(answer.asked.values[:, 0]) == numbers
        assert answer.asked.values[:, 1].tolist() == [1] * len(texts)
    assert answers[0].warnings == answers[2].warnings
    assert rows == rows_of(texts)


def test_ranges_and_sets_may_be_spelt_so_too():
    asked = READER.read([{"price": {"min": "$1,000.50"}}, {"price": {"in": ["$2", 3]}}], "rows").asked
    assert [tuple(choice)[1] for choice in asked.choices.values()] == [(1000.5, float("inf")), (2, 3)]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["$3,409"], "'3,409' may mark decimals or thousands. Send it as a JSON number"),
        (["$1.50", "cheap"], r"rows\[1\]: .*not 'cheap'"),
        (["$1.50", "€2.50"], r"rows\[0\]: .*not '\$1.50'"),
        (["1,2,3"], "not '1,2,3'"),
    ],
)
def test_nothing_is_guessed(texts, message):
    with pytest.raises(Invalid, match=message):
        READER.read(rows_of(texts), "rows")
