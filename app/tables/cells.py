"""Single values, between JSON and the floats that a table holds."""

import math
import re
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.columns import LARGEST_NUMBER, Column, Label, TimeUnit
from app.core.columns import unknown_column as unknown_column
from app.core.errors import Invalid
from app.tables.dates import DAY, FIRST_SECOND, LAST_SECOND, NO_DATE, counter_of, read_time, split_moment
from app.tables.spelling import BOOLEANS, MISSING_AMONG_LABELS, clean, is_missing_number, number_text, shown
from spn_client.cells import as_text

UNKNOWN = -1.0

_WHOLE = re.compile(r"([+-]?[0-9]{1,200})(?:\.0*)?")
_DECIMAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def parse_number(text: str) -> int | float | None:
    """Whole numbers come back as `int`, so that none of their digits is lost."""
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    return float(text) if _DECIMAL.fullmatch(text) else None


def in_unit(seconds: NDArray[np.float64], unit: TimeUnit | None) -> NDArray[np.float64]:
    """Seconds since 1970 as a datetime column holds them. In a column of days, a moment is the day that it lies in."""
    return np.floor(seconds / DAY) if unit == "day" else seconds


def label_key(label: Label) -> str:
    """As the key of a JSON object."""
    return as_text(label)


def value_text(value: Label | float | None) -> str | None:
    """A JSON value, for a column in which there are several kinds."""
    if value is None or isinstance(value, Label):
        return None if value is None else label_key(value)
    return number_text(value)


def held_moments(column: Column, known: NDArray[np.float64]) -> NDArray[np.datetime64]:
    """Held numbers, to the nearest day or microsecond within the years 1 to 9999."""
    if column.unit == "day":
        return np.clip(known.round(), FIRST_SECOND // DAY, LAST_SECOND // DAY).astype(np.int64).astype("datetime64[D]")
    fractions, wholes = np.modf(np.clip(known, FIRST_SECOND, LAST_SECOND))
    ticks = wholes.astype(np.int64) * 10**6 + (fractions * 10**6).round().astype(np.int64)
    return np.asarray(ticks.astype("datetime64[us]"))


def datetime_text(column: Column, numbers: NDArray[np.float64]) -> list[str | None]:
    """ISO 8601 for the held numbers of a `datetime` or a `time`. None for NaN."""
    texts = np.datetime_as_string(held_moments(column, np.where(np.isnan(numbers), 0.0, numbers))).tolist()
    if column.type == "time":  # whose last bin may end at midnight
        texts = [text[11:].removesuffix("000").removesuffix(".000") for text in texts]
        texts = ["24:00:00" if is_end else text for text, is_end in zip(texts, numbers >= DAY, strict=True)]
    elif column.unit != "day":
        texts = [text.removesuffix("000").removesuffix(".000") + "Z" for text in texts]
    return [None if is_missing else text for text, is_missing in zip(texts, np.isnan(numbers).tolist(), strict=True)]


class CellCodec:
    """Translates the values of one modelled column. Build it once and keep it."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self._categorical = column.type == "categorical"
        self._datetime = column.is_temporal
        self._offset = column.offset
        self._by_text = {label: float(i) for i, label in enumerate(column.categories) if isinstance(label, str)}

    def encode(self, value: object) -> float:
        """NaN for a missing value, and UNKNOWN for a label that is no category."""
        if value is None:
            return math.nan
        if self._categorical:
            return self._encode_label(value)
        if self._datetime:
            return self._encode_datetime(value)
        if type(value) is float and not self._offset and -LARGEST_NUMBER <= value <= LARGEST_NUMBER:
            return value
        return self._encode_number(value)

    def decode(self, values: NDArray[np.float64]) -> list[Any]:
        """JSON values for a vector of held floats. NaN and UNKNOWN become None."""
        if self._datetime:
            return datetime_text(self.column, values)
        held: list[float] = values.tolist()
        if self._categorical:
            categories = self.column.categories
            return [categories[int(index)] if index >= 0 else None for index in held]
        if self.column.type == "integer":
            return [self._decode_integer(value) if math.isfinite(value) else None for value in held]
        return [value if math.isfinite(value) else None for value in held]

    def _decode_integer(self, held: float) -> int | float:
        whole = round(held) + self._offset
        return whole if abs(whole) < 2**63 else float(whole)  # JSON writers stop at 64-bit integers

    def _encode_number(self, value: object) -> float:
        number = value
        if isinstance(value, str):
            text = value.strip()
            number = parse_number(text)
            if number is None and is_missing_number(text):
                return math.nan
        if isinstance(number, bool) or not isinstance(number, int | float):
            raise self._refusal(value, "a number")
        if not abs(number) <= LARGEST_NUMBER:
            raise self._refusal(value, f"a finite number within {LARGEST_NUMBER:g} of zero")
        if isinstance(number, int):
            return float(number - self._offset)
        whole = int(number)
        return (whole - self._offset) + (number - whole)

    def _encode_datetime(self, value: object) -> float:
        is_time = self.column.type == "time"
        wanted = "a time such as 08:30 or 08:30:15" if is_time else "a date such as 2024-12-01 or 2024-12-01T08:30:00Z"
        if isinstance(value, int | float) and abs(value) <= LARGEST_NUMBER:
            text = number_text(value)
        elif not isinstance(value, str):
            raise self._refusal(value, wanted)
        elif is_missing_number(text := value.strip()) or text in NO_DATE:
            return math.nan
        if is_time:
            if (time := read_time(text, may_be_number=True)) is None:
                raise self._refusal(value, wanted)
            return time
        day, seconds = split_moment(text)
        if day.is_ambiguous and self.column.day_first is None and not day.is_dotted:
            raise Invalid(
                "ambiguous_date",
                f"In column {shown(self.column.name)}, {shown(text)} may have the day or the month first, and the "
                "upload did not settle day_first. Write it like 2024-12-01.",
            )
        if (days := day.taken(self.column.day_first)) is not None and seconds is not None:
            seconds += days * DAY
        elif (number := parse_number(text)) is not None and (counter := counter_of(abs(number))):
            seconds = counter.seconds(number)
        else:
            raise self._refusal(value, wanted)
        return float(in_unit(np.array(seconds), self.column.unit))

    def _encode_label(self, value: object) -> float:
        if isinstance(value, str):
            index = self._by_text.get(value)
            return self._encode_respelt(clean(value)) if index is None else index
        if isinstance(value, bool):
            return self._by_truth.get(value, UNKNOWN)
        if isinstance(value, int | float) and abs(value) <= LARGEST_NUMBER:
            return self._by_number.get(value, UNKNOWN)
        raise self._refusal(value, "a label")

    def _encode_respelt(self, text: str) -> float:
        if text in self._by_text:
            return self._by_text[text]
        if text.lower() in BOOLEANS:
            return self._by_truth.get(BOOLEANS[text.lower()], UNKNOWN)
        if (number := parse_number(text)) is not None:
            return self._by_number.get(number, UNKNOWN)
        if text in MISSING_AMONG_LABELS or (is_missing_number(text) and not self._has_words):
            return math.nan
        return UNKNOWN

    @cached_property
    def _by_truth(self) -> dict[bool, float]:
        spellings = (str(label).lower() for label in self.column.categories)
        return {BOOLEANS[text]: float(i) for i, text in enumerate(spellings) if text in BOOLEANS}

    @cached_property
    def _by_number(self) -> dict[int | float, float]:
        """7 finds the category "007", unless "7" is one too, or "07" is as good a match."""
        found: dict[int | float, float] = {}
        for label, index in self._by_text.items():
            if (number := parse_number(label)) is not None:
                found[number] = self._by_text.get(str(number), UNKNOWN if number in found else index)
        return found

    @cached_property
    def _has_words(self) -> bool:
        return any(parse_number(label) is None for label in self._by_text)

    def _refusal(self, value: object, wanted: str) -> Invalid:
        return Invalid("invalid_value", f"Column {shown(self.column.name)} takes {wanted}, not {shown(value)}.")
