import base64
import datetime
import io
import os
import signal
import time

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from app.core.errors import Invalid, TooLarge
from app.core.limits import Limits
from app.tables.options import ReadOptions
from app.tables.readers import isolation
from app.tables.source import Context

DAY, MOMENT = datetime.date(2021, 3, 25), datetime.datetime(2021, 3, 25, 20, 30)
TIMES = {"day": ["2021-03-25"] * 4, "moment": ["2021-03-25T20:30:00Z"] * 4}


@pytest.mark.parametrize("write", ["write_ipc", "write_ipc_stream"])
def test_feather_and_arrow_streams(read, refusal, write):
    file = io.BytesIO()
    frame = pl.DataFrame({"x": [1.5, None, 2.5, 3.5], "k": list("abab"), "day": DAY, "moment": MOMENT})
    getattr(frame, write)(file, compression="zstd")
    content = file.getvalue()
    assert read(content, dates="model").values == {"x": [1.5, None, 2.5, 3.5], "k": list("abab"), **TIMES}
    assert isinstance(refusal(content, limits={"max_decompressed_bytes": 50}), TooLarge)
    assert refusal(content[: len(content) // 2]).code == "unreadable_file"


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_and_missing_codes(read, refusal, tmp_path, kind):
    code = 9.0 if kind == "sav" else "a"
    frame = pd.DataFrame({"size": [2.0, 1.0, code, 2.0], "mood": [1, 4, 5, 7], "day": DAY, "moment": MOMENT})
    labels = {"size": {1: "small", 2: "large", code: "refused"}, "mood": {1: "low", 7: "high"}}
    missing = {"missing_ranges" if kind == "sav" else "missing_user_values": {"size": [code]}}
    getattr(pyreadstat, f"write_{kind}")(frame, tmp_path / "saved", variable_value_labels=labels, **missing)
    content = (tmp_path / "saved").read_bytes()
    result = read(content, dates="model")
    assert result.values == {"size": ["large", "small", None, "large"], "mood": [1, 4, 5, 7], **TIMES}
    assert (result.columns["size"].categories, list(result.warnings)) == (("small", "large"), ["labels_unused"])
    declared = read(content, {"size": {"type": "integer"}, "mood": {"type": "categorical"}})
    assert declared.values == {"size": [2, 1, None, 2], "mood": ["low", "4", "5", "high"]}
    assert isinstance(refusal(content, limits={"max_decompressed_bytes": 50}), TooLarge)
    assert refusal(content[: len(content) // 2]).code == "unreadable_file"


def test_arrow_types_beyond_the_plain_ones(read, parquet):
    month = pl.Extension("pandas.period", pl.Int64, '{"freq": "M"}')
    frame = pl.DataFrame({"month": [0, 614], "text": ["1.5", "2.5"], "until": pl.Series([0, 2**31 - 1]).cast(pl.Date)})
    frame = frame.with_columns(
        pl.col("month").ext.to(month), pl.col("text").ext.to(pl.Extension("arrow.json", pl.String))
    )
    expected = {"month": ["1970-01-01", "2021-03-01"], "text": [1.5, 2.5], "until": ["1970-01-01", "9999-12-31"]}
    assert read(parquet(frame), dates="model").values == expected


def test_stata_counts_months(read):
    file = io.BytesIO()
    pd.DataFrame({"month": [MOMENT]}).to_stata(file, convert_dates={"month": "tm"}, write_index=False)
    assert read(file.getvalue(), dates="model").values == {"month": ["2021-03-01"]}


def abort(*_):
    os.abort()


def lack_a_feature(*_):
    raise RuntimeError("this encoding is not yet supported")


def wait(*_):
    time.sleep(600)


@pytest.mark.parametrize(
    ("decode", "own_memory", "error", "cause"),
    [
        (abort, 2**30, Invalid, "cannot be decoded"),
        (lack_a_feature, 2**30, Invalid, "unsupported here"),
        (wait, 0, TooLarge, "SPN_MAX_DECOMPRESSED_BYTES"),
    ],
)
def test_a_decoder_cannot_take_the_service_with_it(tmp_path, monkeypatch, decode, own_memory, error, cause):
    monkeypatch.setattr(isolation, "_OWN_MEMORY", own_memory)
    context = Context(ReadOptions(), Limits(max_decompressed_bytes=1_000), {})
    with pytest.raises(error, match=cause):
        isolation.isolated(decode, tmp_path, tmp_path, None, "Parquet", context)


def own_pid(*_):
    return os.getpid()


def test_a_decoder_is_used_again_unless_it_failed_or_died(tmp_path):
    def decode(how=own_pid):
        return isolation.isolated(how, tmp_path, tmp_path, None, "Parquet", Context(ReadOptions(), Limits(), {}))

    first = decode()
    assert decode() == first
    os.kill(first, signal.SIGKILL)
    second = decode()
    with pytest.raises(Invalid):
        decode(lack_a_feature)
    assert len({first, second, decode()}) == 3


def test_int96_dates_beyond_the_reach_of_nanoseconds(read):
    written_by_pyarrow = base64.b64decode(  # Polars cannot write INT96
        "UEFSMRUAFVQVVCwVBhUAFQYVBhwAAAACAAAABgEAAAAAAAAAAPyeIgAAAAAAAAAAAKOGJQAAAAAAAAAAACz+UQAVBBksNQAYBnNjaGVtYRUC"
        "ABUGJQIYA2RheQAWBhkcGRwmABwVBhklBgAZGANkYXkVABYGFnoWeiYISRwVABUAFQIAPCkGGSYABgAAABZ6FgYmCBZ6ACggcGFycXVldC1j"
        "cHAtYXJyb3cgdmVyc2lvbiAyNi4wLjEZHBwAAAB+AAAAUEFSMQ=="
    )
    assert read(written_by_pyarrow, dates="model").values == {"day": ["1500-01-01", "2021-03-25", "9999-12-31"]}
