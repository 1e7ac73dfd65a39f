"""What a user may declare about a file and its columns."""

import codecs
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from app.core.columns import LARGEST_NUMBER, ColumnType, Label
from app.tables.dates import iso_seconds
from app.tables.spelling import LONGEST_LABEL, LONGEST_NAME, clean, is_storable, number_text, shown

Format = Literal["csv", "xlsx", "xls", "ods", "parquet", "feather", "sav", "dta", "json", "jsonl", "arff"]


def _storable(text: str) -> str:
    if not is_storable(text):
        raise ValueError("holds a NUL or a lone surrogate")
    return text


def _holdable(number: int | float) -> int | float:
    if not abs(number) <= LARGEST_NUMBER:
        raise ValueError(f"must be finite and within {LARGEST_NUMBER:g} of zero")
    return number if abs(number) < 2**63 else float(number)  # JSON writers stop at 64-bit integers


def _iso(text: str) -> str:
    if iso_seconds(text) is None:
        raise ValueError("must be a number, or a date such as 2024-12-01 or 2024-12-01T08:30:00Z")
    return text


Name = Annotated[str, Field(max_length=LONGEST_NAME), AfterValidator(_storable)]
_LabelText = Annotated[str, Field(max_length=LONGEST_LABEL), AfterValidator(_storable)]
_Number = Annotated[StrictInt | StrictFloat, AfterValidator(_holdable)]
_Date = Annotated[str, AfterValidator(_iso)]
_Count = Annotated[int, Field(ge=0, le=1_000_000)]


class ColumnSpec(BaseModel):
    """Overrides what is inferred about one column."""

    model_config = ConfigDict(extra="forbid")

    type: ColumnType | None = Field(None, description="The column's type. Inferred from its values if absent.")
    categories: list[StrictBool | _Number | _LabelText] | None = Field(
        None, min_length=1, description="Every category, in order, seen or not. Numbers stand for their text."
    )
    min: _Number | _Date | None = Field(
        None,
        description="Lowest possible value, in ISO 8601 for a datetime. If absent, 0 for numbers of which none is "
        "negative; null for no bound.",
    )
    max: _Number | _Date | None = Field(None, description="Highest possible value. No bound if absent or null.")
    personal: bool | None = Field(
        None, description="Whether `synthesize` gives stand-ins for its values. If absent, it does for names and ids."
    )

    @property
    def declares_min(self) -> bool:
        """Whether `min` was given, be it as null."""
        return "min" in self.model_fields_set

    @property
    def is_numeric(self) -> bool:
        return self.type in ("real", "integer") or (self.type is None and self.numeric_bounds != (None, None))

    @property
    def is_datetime(self) -> bool:
        return self.type == "datetime" or (self.type is None and str in (type(self.min), type(self.max)))

    @property
    def is_temporal(self) -> bool:
        return self.is_datetime or self.type == "time"

    @property
    def numeric_bounds(self) -> tuple[int | float | None, int | float | None]:
        return None if isinstance(self.min, str) else self.min, None if isinstance(self.max, str) else self.max

    @property
    def is_categorical(self) -> bool:
        return self.type == "categorical" or (self.type is None and self.categories is not None)

    @property
    def labels(self) -> tuple[Label, ...]:
        """The declared categories as a column holds them."""
        declared = self.categories or []
        if all(isinstance(label, bool) for label in declared):
            return tuple(bool(label) for label in declared)
        return tuple(clean(label) if isinstance(label, str) else number_text(label) for label in declared)

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        bounded = (self.min, self.max) != (None, None)
        if self.categories is not None and self.is_numeric:
            raise ValueError("a numeric column cannot have categories")
        if bounded and self.is_categorical:
            raise ValueError("a categorical column cannot have min or max")
        if self.type == "time" and (bounded or self.categories is not None):
            raise ValueError("a time column has no categories, min or max")
        if self.is_datetime and (self.categories is not None or self.numeric_bounds != (None, None)):
            raise ValueError("a datetime column has no categories, and its min and max are dates such as 2024-12-01")
        if self.is_numeric and str in (type(self.min), type(self.max)):
            raise ValueError("the min and max of a numeric column are numbers")
        low, high = (iso_seconds(bound) if isinstance(bound, str) else bound for bound in (self.min, self.max))
        if low is not None and high is not None and low > high:
            raise ValueError("min is above max")
        seen: set[Label] = set()
        for label in self.labels:
            if label == "":
                raise ValueError("a category cannot be empty, since an empty cell is missing")
            if label in seen:
                raise ValueError(f"the category {shown(label)} is repeated")
            seen.add(label)
        return self


class ReadOptions(BaseModel):
    """Overrides what is detected about a file. An option that does not apply to the file's format has no effect."""

    model_config = ConfigDict(extra="forbid")

    format: Format | None = Field(
        None, description="`csv` is any delimited text. Compression is undone whatever the format."
    )
    encoding: str | None = Field(
        None, pattern=r"^[A-Za-z0-9_ -]{1,40}$", description="The text encoding, such as `utf-8` or `cp1250`."
    )
    delimiter: str | None = Field(
        None,
        pattern=r"^([\t -~]|spaces|aligned)$",
        description="One ASCII character; `spaces` for any run of spaces or tabs; `aligned` for two spaces or more.",
    )
    quote: Literal['"', "'", ""] | None = Field(None, description="The quote character, or empty for none.")
    header: bool | None = Field(None, description="Whether the table's first row holds the column names.")
    names: list[Name] | None = Field(None, min_length=1, description="A name for each column, in place of the file's.")
    skip_rows: _Count | None = Field(None, description="Lines or sheet rows above the table, blank ones included.")
    units_row: bool | None = Field(None, description="Whether the row below the header holds units, and is left out.")
    header_rows: Annotated[int, Field(ge=1, le=100)] | None = Field(
        None, description="The rows of the header: its names, and any of units or further headings below them."
    )
    skip_footer: _Count | None = Field(None, description="Rows to leave out at the end, such as totals.")
    stray_rows: Literal["skip", "keep"] | None = Field(
        None, description="What to do with comments, drawn lines, notes, totals and repeated headers among the rows."
    )
    empty_rows: Literal["skip", "keep"] | None = Field(None, description="What to do with rows of empty cells.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    thousands: Literal[",", ".", " ", "'", ""] | None = Field(
        None, description="The thousands separator, or empty for none."
    )
    missing: list[Name] | None = Field(
        None, max_length=100, description="The marks of a missing cell, in place of the usual ones. Empty always is."
    )
    sheet: Annotated[StrictInt, Field(ge=0)] | Name | None = Field(
        None, description="A workbook's sheet, by name or by position from 0."
    )
    orient: Literal["columns", "index"] | None = Field(
        None, description="In a JSON object of objects, whether the outer keys name the columns or the rows."
    )
    dates: Literal["ignore", "model"] | None = Field(
        None, description="Whether dates and times of day are ignored, as by default, or a `datetime` and a `time`."
    )
    day_first: bool | None = Field(None, description="Whether 03/04/2021 is 3 April, and not 4 March.")

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, UnicodeError):
                raise ValueError("is not a known text encoding") from None
            if codecs.lookup(encoding).name in ("idna", "punycode", "unicode-escape", "raw-unicode-escape"):
                raise ValueError("is not an encoding of files")
        return encoding

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.decimal is not None and self.decimal == self.thousands:
            raise ValueError("decimal and thousands must differ")
        if self.delimiter in ('"', self.quote or '"'):
            raise ValueError("the delimiter cannot be a quote")
        return self
