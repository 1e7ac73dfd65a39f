import base64
import csv
import io
from datetime import UTC, date, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from app.tables import thrift
from app.tables.writers.arrow import ArrowWriter
from app.tables.writers.csv import CsvWriter
from app.tables.writers.parquet import ParquetWriter

METADATA = {"warnings": '["żółć"]', "kept": "[]"}


def table(n, n_labels=3):
    numbers, labels = np.arange(n), [f"label {number}" for number in range(n_labels)]
    return pl.DataFrame(
        {
            "id": pl.Series(numbers).cast(pl.String).str.zfill(20),
            "x": pl.Series(np.where(numbers % 7, numbers / 3, np.nan), nan_to_null=True),
            "label": pl.Series(labels, dtype=pl.Enum(labels)).gather(n_labels - 1 - numbers % n_labels),
            "day": pl.Series(numbers).cast(pl.Date),
            "even": numbers % 2 == 0,
        }
    )


def pieces(writer, frame, size):
    starts = range(0, max(1, len(frame)), size)
    return [*(writer.write(frame.slice(start, size), METADATA) for start in starts), writer.finish(METADATA)]


@pytest.mark.parametrize(("n", "n_labels"), [(0, 3), (50, 3), (50, 128), (50, 200), (50, 300)])
def test_arrow_batches_make_one_stream(n, n_labels):
    frame = table(n, n_labels)
    stream = b"".join(pieces(ArrowWriter(), frame, 20))
    assert_frame_equal(pl.read_ipc_stream(stream), frame)
    assert METADATA["warnings"].encode() in stream


@pytest.mark.parametrize("n", [0, 10, 900_000])
def test_parquet_batches_make_one_file(n):
    frame = table(n)
    parts = pieces(ParquetWriter(), frame, 30_000)
    file = b"".join(parts)
    assert_frame_equal(pl.read_parquet(file), frame.cast({"label": pl.String}))
    assert METADATA.items() <= pl.read_parquet_metadata(io.BytesIO(file)).items()
    assert sum(map(bool, parts)) == 1 + n // 60_000


def footer_of(file):
    return thrift.decode(io.BytesIO(file[-8 - int.from_bytes(file[-8:-4], "little") :]))


def test_parquet_text_has_one_encoding_in_all_row_groups():
    """Fastparquet reads a column of mixed encodings as null."""
    n, ids = 2**17 + 6, pl.int_range(2**17 + 6, eager=True).cast(pl.String)
    frame = pl.DataFrame({"^id$": ids, "*": [None] * (n // 2) + ids[n // 2 :].to_list(), "x": ids, "y": ids})
    file = b"".join(pieces(ParquetWriter(), frame, 2**16))
    groups = footer_of(file)[4][1][1]
    encodings = {tuple(chunk[3][1][2][1][1]) for group in groups for chunk in group[1][1][1]}
    assert ([group[3][1] for group in groups], len(encodings)) == ([2**16, 2**16, 6], 1)
    assert pl.read_parquet(file).to_dict(as_series=False) == frame.to_dict(as_series=False)


def test_parquet_metadata_is_in_its_arrow_schema_too():
    """That is where pyarrow takes `schema.metadata` from."""
    file = b"".join(pieces(ParquetWriter(), table(10), 20))
    schema = base64.b64decode(pl.read_parquet_metadata(io.BytesIO(file))["ARROW:schema"])
    assert all(key.encode() in schema and text.encode() in schema for key, text in METADATA.items())
    assert pl.read_ipc_stream(schema + b"\xff\xff\xff\xff\0\0\0\0").schema == pl.read_parquet(file).schema


@pytest.mark.parametrize(
    ("writer", "read"), [(ArrowWriter, pl.read_ipc_stream), (ParquetWriter, pl.read_parquet), (CsvWriter, pl.read_csv)]
)
def test_an_abandoned_table_cannot_be_read_as_a_shorter_one(writer, read):
    writing = writer()
    written = writing.write(table(60_000), METADATA) + writing.abandon()
    assert len(written) > 60_000
    with pytest.raises((pl.exceptions.PolarsError, OSError)):
        read(written)


def cells_of(frame, **settings):
    return list(csv.reader(io.StringIO(b"".join(pieces(CsvWriter(**settings), frame, 4)).decode(), newline="")))


def test_text_in_csv_is_no_command():
    texts = ["=1+1", "+1", "-1", "-1+A1", "@A1", "\tx", "\rx", "a\r=b", "\x1b[2J\u202e", 'a,"b"']
    safe = ["'=1+1", "'+1", "'-1", "'-1+A1", "'@A1", "'\tx", "'\rx", "a\r=b", r"\u001b[2J\u202e", 'a,"b"']
    frame = pl.DataFrame({"=a,b": texts, "label": pl.Series(texts, dtype=pl.Enum(texts)), "kept": texts})
    text, label, kept = map(list, zip(*cells_of(frame, as_read=["kept"]), strict=True))
    assert (text, label[1:]) == (["'=a,b", *safe], safe)
    assert kept[1:] == [*safe[:2], "-1", *safe[3:]]


def test_csv_spells_values_as_json_does_and_has_no_blank_line():
    frame = pl.DataFrame({"day": [date(2024, 3, 1)], "at": [datetime(2024, 3, 1, 8, tzinfo=UTC)], "is": [True]})
    assert cells_of(frame)[1] == ["2024-03-01", "2024-03-01T08:00:00Z", "true"]
    assert cells_of(pl.DataFrame({"x": [None, -np.inf, -1.5]})) == [["x"], [""], [""], ["-1.5"]]
