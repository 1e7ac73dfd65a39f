"""CSV that neither a spreadsheet nor a terminal will take for commands."""

import io
from collections.abc import Collection, Mapping

import polars as pl

from app.flat_names import unnamed
from app.tables.writers.guards import CONTROLS, FORMULA_STARTS, PLAIN_NUMBER, guarded, printable
from app.tables.writers.text import as_iso, as_readable

_SPELT_OUT = [chr(code) for code in range(0x2070) if CONTROLS.match(chr(code))]
_RISKY = f"^[{''.join(map(pl.escape_regex, FORMULA_STARTS))}]|{CONTROLS.pattern}"


class CsvWriter:
    """In the columns `as_read`, which hold a file's cells as text, a negative number stays a number."""

    def __init__(self, as_read: Collection[str] = (), controls_kept: str = "\t\n\r") -> None:
        self._as_read, self._controls_kept, self._has_started = as_read, controls_kept, False

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        out = io.BytesIO()
        if not self._has_started:
            names = (_quoted(guarded(name, self._controls_kept)) for name in frame.columns)
            out.write(",".join(names).encode() + b"\n")
        self._has_started = True
        columns = {str(at): self._cells(unnamed(own), own.name in self._as_read) for at, own in enumerate(frame)}
        # Readers pass over a blank line, which would shift the rows below it.
        pl.DataFrame(columns).write_csv(out, include_header=False, null_value='""' if frame.width == 1 else "")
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
        if keeps_numbers:
            is_formula &= ~text.str.contains(PLAIN_NUMBER.pattern)
        spelt = text.str.replace_many(_SPELT_OUT, [printable(control, self._controls_kept) for control in _SPELT_OUT])
        safe = pl.when(is_formula).then("'" + spelt).otherwise(spelt)
        return texts.to_frame().select(safe).to_series()


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if any(mark in name for mark in ',"\r\n') else name
