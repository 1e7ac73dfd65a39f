"""CSV that neither a spreadsheet nor a terminal will take for commands."""

import io
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import polars as pl

from app.tables.flat_names import unnamed
from app.tables.writers.guards import CONTROLS, FORMULA_STARTS, PLAIN_NUMBER, printable
from app.tables.writers.text import as_iso, as_readable

_SPELT_OUT = [chr(code) for code in range(0x2070) if CONTROLS.match(chr(code))]
_RISKY = f"^[{''.join(map(pl.escape_regex, FORMULA_STARTS))}]|{CONTROLS.pattern}"

# What starts like a formula, but has no function or operator to run: a sign, an amount, a telephone number, a handle.
_INERT = r"^[-+@][\w\p{Sc} .,%]*$|^[-+][0-9 ().,/-]*$|" + PLAIN_NUMBER.pattern


@dataclass(frozen=True)
class CsvStyle:
    delimiter: str = ","
    unnamed: frozenset[str] = frozenset()  # the columns whose heading is left empty
    is_returned: bool = False  # the user's own CSV, in which only what could run is guarded


class CsvWriter:
    """In the columns `as_read`, which hold a file's cells as text, a negative number stays a number."""

    def __init__(
        self, as_read: Collection[str] = (), controls_kept: str = "\t\n\r", style: CsvStyle | None = None
    ) -> None:
        self._style = style or CsvStyle()
        self._as_read, self._controls_kept, self._has_started = as_read, controls_kept, False

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        out, delimiter = io.BytesIO(), self._style.delimiter
        if not self._has_started:
            names = pl.Series(["" if name in self._style.unnamed else name for name in frame.columns], dtype=pl.String)
            headings = (_quoted(name, delimiter) for name in self._guarded(names, keeps_numbers=False))
            out.write(delimiter.join(headings).encode() + b"\n")
        self._has_started = True
        columns = {str(at): self._cells(unnamed(own), own.name in self._as_read) for at, own in enumerate(frame)}
        # Readers pass over a blank line, which would shift the rows below it.
        null = '""' if frame.width == 1 else ""
        pl.DataFrame(columns).write_csv(out, include_header=False, separator=delimiter, null_value=null)
        return out.getvalue()

    def finish(self, metadata: Mapping[str, str]) -> bytes:
        return b""

    def abandon(self) -> bytes:
        return b'"The service failed here, and this table is incomplete.'  # a quote that never closes

    def _cells(self, cells: pl.Series, is_as_read: bool) -> pl.Series:
        if isinstance(cells.dtype, pl.Enum):
            labels = self._guarded(cells.dtype.categories, keeps_numbers=False)
            return labels.gather(cells.to_physical())
        if cells.dtype.is_float() and cells.min() == float("-inf"):  # a spreadsheet would take it for a formula
            return cells.replace(float("-inf"), None)
        cells = as_readable(cells)
        return self._guarded(cells, is_as_read) if cells.dtype == pl.String else as_iso(cells)

    def _guarded(self, texts: pl.Series, keeps_numbers: bool) -> pl.Series:
        if not texts.str.contains(_RISKY).any():
            return texts
        text = pl.first()
        is_formula = text.str.head(1).is_in(FORMULA_STARTS)
        if self._style.is_returned:
            is_formula &= ~text.str.contains(_INERT)
        elif keeps_numbers:
            is_formula &= ~text.str.contains(PLAIN_NUMBER.pattern)
        spelt = text.str.replace_many(_SPELT_OUT, [printable(control, self._controls_kept) for control in _SPELT_OUT])
        safe = pl.when(is_formula).then("'" + spelt).otherwise(spelt)
        return texts.to_frame().select(safe).to_series()


def _quoted(name: str, delimiter: str) -> str:
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in delimiter + '"\r\n') else name
