"""Columns of times of day."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column
from app.tables.dates import LAST_TIME, read_time
from app.tables.typing.datetimes import Moments, with_spelling
from app.tables.typing.numeric import Subject
from app.tables.typing.words import Words


def read_times(words: Words, subject: Subject) -> Moments:
    """As seconds since midnight. Numbers such as 930 count only in a column that is known to hold times."""
    words = words.without(words.number_marks(subject.context))
    found = {text: read_time(text, subject.spec.type == "time") for text in words.texts.unique()}
    seconds = words.texts.replace_strict(found, default=None, return_dtype=pl.Float64)
    return Moments(words, words.spread(seconds).to_numpy(), words.rows(seconds.is_null()), is_time=True)


def time_column(times: Moments, subject: Subject, held: NDArray[np.float64]) -> Column:
    """Describes the column, and writes its values to `held`."""
    held[:] = times.accept(subject, strictly=subject.spec.type == "time").clip(max=LAST_TIME)
    return with_spelling(Column(subject.name, "time", int(np.isnan(held).sum()), min=0, max=LAST_TIME), times, held)
