"""Results as a file, or as CSV or JSON that neither a spreadsheet nor a terminal will take for commands."""

import csv
import json
import math
import sys
from collections.abc import Collection, Iterable, Sequence
from contextlib import nullcontext
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from app.tables.writers.guards import guarded
from app.tables.writers.guards import printable as printable

if TYPE_CHECKING:
    import polars as pl

FORMS = ("csv", "json", "parquet", "arrow")
_BY_SUFFIX = {".json": "json", ".parquet": "parquet", ".pq": "parquet", ".arrow": "arrow", ".feather": "arrow"}
_ROWS_AT_ONCE = 50_000


def _iso(value: date) -> str:
    return value.isoformat().replace("+00:00", "Z")


def _json_text(value: date | Decimal) -> str:
    return str(value) if isinstance(value, Decimal) else _iso(value)


def _csv_cell(value: object, kept: str) -> object:
    if isinstance(value, date):
        return _iso(value)
    if isinstance(value, str):
        return guarded(value, kept)
    if isinstance(value, bool):
        return str(value).lower()
    return None if value == -math.inf else value  # a spreadsheet would take -inf for a formula


def _controls_kept(is_terminal: bool) -> str:
    return "\t\n" if is_terminal else "\t\n\r"


def _write_csv(file: TextIO, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    kept = _controls_kept(file.isatty())

    class Lines:
        """The writer quotes a CR only if it is part of the line end, so rows are written with CRLF, then trimmed."""

        def write(self, line: str) -> None:
            file.write(line.removesuffix("\r\n") + "\n")

    writer = csv.writer(Lines())
    writer.writerow([_csv_cell(name, kept) for name in names])
    writer.writerows([_csv_cell(value, kept) for value in row] for row in rows)


def _write_json(file: TextIO, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    file.write("[")
    for number, row in enumerate(rows):
        cells = (None if isinstance(value, float) and not math.isfinite(value) else value for value in row)
        record = json.dumps(dict(zip(names, cells, strict=True)), ensure_ascii=False, default=_json_text)
        file.write(f"{',' if number else ''}\n{printable(record)}")
    file.write("\n]\n")


def chosen_form(form: str | None, path: Path | None) -> str:
    return form or _BY_SUFFIX.get(path.suffix.lower() if path else "", "csv")


def write_frame(frame: "pl.DataFrame", form: str | None, path: Path | None, as_read: Collection[str] = ()) -> None:
    """The columns `as_read` were kept from a file."""
    from app.tables.writers.csv import CsvWriter
    from app.tables.writers.text import as_iso, as_readable

    form = chosen_form(form, path)
    if form == "json":
        columns = (as_iso(as_readable(cells)) if cells.name in as_read else cells for cells in frame)
        write_table(frame.columns, frame.with_columns(columns).iter_rows(), form, path)
        return
    is_terminal = path is None and sys.stdout.isatty()
    if is_terminal and form != "csv":
        raise ValueError(f"{form.title()} is not for a terminal. Name a file with --output.")
    with path.open("wb") if path else nullcontext(sys.stdout.buffer) as file:
        if form == "parquet":
            frame.write_parquet(file)
        elif form == "arrow":
            frame.write_ipc(file)
        else:
            writer = CsvWriter(as_read, _controls_kept(is_terminal))
            for start in range(0, max(1, len(frame)), _ROWS_AT_ONCE):
                file.write(writer.write(frame.slice(start, _ROWS_AT_ONCE), {}))
        file.flush()


def write_table(names: Sequence[str], rows: Iterable[Sequence[object]], form: str | None, path: Path | None) -> None:
    form = chosen_form(form, path)
    if form not in ("csv", "json"):
        import polars as pl

        write_frame(pl.DataFrame(list(rows), list(names), orient="row", infer_schema_length=None), form, path)
        return
    write = _write_json if form == "json" else _write_csv
    if path is None:
        write(sys.stdout, names, rows)
        sys.stdout.flush()
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        write(file, names, rows)
