"""Results as a file, or as CSV or JSON that neither a spreadsheet nor a terminal will take for commands."""

import csv
import io
import json
import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from datetime import date
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TextIO

import click

from app.tables.writers.guards import guarded
from app.tables.writers.guards import printable as printable

if TYPE_CHECKING:
    import polars as pl

FORMS = ("csv", "tsv", "json", "jsonl", "parquet", "arrow")
_BY_SUFFIX = {f".{form}": form for form in FORMS} | {".ndjson": "jsonl", ".pq": "parquet", ".feather": "arrow"}
_NOT_WRITTEN = re.compile(
    r"\.(xls[xmb]?|ods|numbers|z?sav|dta|sas7bdat|xpt|arff|rds|rdata|mat|np[yz]|pkl|pickle|h5|hdf5?|orc|avro"
    r"|db|sqlite3?|duckdb|sql|xml|html?|ya?ml|toml|pdf|docx?|png|bz2|xz|zst|lz4|zip|7z|t?gz|tar)"
)
_ROWS_AT_ONCE = 50_000


def _csv_cell(value: object, kept: str) -> object:
    from spn_client.cells import as_text  # here, so that `spn --help` is quick

    if isinstance(value, date | bool):
        return as_text(value)
    if isinstance(value, str):
        return guarded(value, kept)
    return None if value == -math.inf else value  # a spreadsheet would take -inf for a formula


def _controls_kept(is_terminal: bool) -> str:
    return "\t\n" if is_terminal else "\t\n\r"


def _write_csv(file: TextIO, rows: Iterable[Sequence[object]], form: str) -> None:
    class Lines:
        """The writer quotes a CR only if it is part of the line end, so rows are written with CRLF, then trimmed."""

        def write(self, line: str) -> None:
            file.write(line.removesuffix("\r\n") + "\n")

    csv.writer(Lines(), delimiter="\t" if form == "tsv" else ",").writerows(rows)


def _json_lines(names: Sequence[str], rows: Iterable[Sequence[object]]) -> Iterator[str]:
    from spn_client.cells import as_text

    for row in rows:
        cells = (None if isinstance(value, float) and not math.isfinite(value) else value for value in row)
        yield printable(json.dumps(dict(zip(names, cells, strict=True)), ensure_ascii=False, default=as_text))


@contextmanager
def _text_file(path: Path | None) -> Iterator[TextIO]:
    with path.open("w", encoding="utf-8", newline="") if path else nullcontext(sys.stdout) as file:
        yield file
        file.flush()


@contextmanager
def _binary_file(path: Path | None) -> Iterator[BinaryIO]:
    with path.open("wb") if path else nullcontext(sys.stdout.buffer) as file:
        yield file
        file.flush()


def check_output(path: Path, form: str | None) -> Path:
    """Before any work. A suffix that names no format, such as .txt or .tmp, gets CSV."""
    if form is None and _NOT_WRITTEN.fullmatch(path.suffix.lower()):
        raise click.BadParameter(f"{path.suffix} files cannot be written. Use one of {', '.join(_BY_SUFFIX)}.")
    if not path.parent.is_dir():
        raise click.ClickException(printable(f"No such file or directory: {str(path.parent)!r}."))
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise click.ClickException(printable(f"Permission denied: {str(path)!r}."))
    return path


def chosen_form(form: str | None, path: Path | None, otherwise: str = "csv") -> str:
    return form or _BY_SUFFIX.get(path.suffix.lower() if path else "", otherwise)


def is_terminal(path: Path | None) -> bool:
    return path is None and sys.stdout.isatty()


def write_lines(lines: Iterable[str], path: Path | None) -> None:
    with _text_file(path) as file:
        file.writelines(f"{printable(line)}\n" for line in lines)


def delimiter_of(table: bytes) -> str:
    """Of text that the service wrote, with as many cells in every row."""
    start = table[: 2**20].decode(errors="replace")

    def width(delimiter: str) -> int:
        widths = {len(row) for row in list(islice(_cells(start, delimiter), 50))[: -1 if len(table) > 2**20 else None]}
        return widths.pop() if len(widths) == 1 else 0

    return max(",\t;|", key=width)


def _cells(text: str, delimiter: str) -> Iterator[list[str]]:
    csv.field_size_limit(sys.maxsize)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)


def write_csv(pieces: Iterable[bytes], form: str, path: Path | None, delimiter: str = ",") -> None:
    """Whole rows that are guarded already. They stay as they are, unless `form` calls for tabs or rules them out."""
    if not form or (form == "tsv") == (delimiter == "\t"):
        with _binary_file(path) as binary:
            binary.writelines(pieces)
        return
    with _text_file(path) as file:
        for piece in pieces:
            _write_csv(file, _cells(piece.decode(), delimiter), form)


def write_frame(frame: "pl.DataFrame", form: str | None, path: Path | None, as_read: Collection[str] = ()) -> None:
    """The columns `as_read` were kept from a file."""
    from app.tables.writers.csv import CsvWriter
    from app.tables.writers.text import as_iso, as_readable

    form = chosen_form(form, path)
    if form in ("json", "jsonl"):
        columns = (as_iso(as_readable(cells)) if cells.name in as_read else cells for cells in frame)
        write_table(frame.columns, frame.with_columns(columns).iter_rows(), form, path)
    elif form in ("csv", "tsv"):
        writer, starts = CsvWriter(as_read, _controls_kept(is_terminal(path))), range(0, len(frame) or 1, _ROWS_AT_ONCE)
        write_csv((writer.write(frame.slice(start, _ROWS_AT_ONCE), {}) for start in starts), form, path)
    elif is_terminal(path):
        raise ValueError(f"{form.title()} is not for a terminal. Name a file with --output.")
    else:
        with _binary_file(path) as file:
            if form == "parquet":
                frame.write_parquet(file)
            else:
                frame.write_ipc(file)


def write_table(names: Sequence[str], rows: Iterable[Sequence[object]], form: str | None, path: Path | None) -> None:
    form = chosen_form(form, path)
    if form in ("parquet", "arrow"):
        import polars as pl

        write_frame(pl.DataFrame(list(rows), list(names), orient="row", infer_schema_length=None), form, path)
        return
    with _text_file(path) as file:
        if form == "jsonl":
            file.writelines(f"{line}\n" for line in _json_lines(names, rows))
        elif form == "json":
            file.write("[")
            file.writelines(f"{',' if at else ''}\n{line}" for at, line in enumerate(_json_lines(names, rows)))
            file.write("\n]\n")
        else:
            kept = _controls_kept(file.isatty())
            _write_csv(file, ([_csv_cell(value, kept) for value in row] for row in chain([names], rows)), form)
