"""Tables as files: to send whole, more than once, or in parts."""

import io
import os
import shutil
import tempfile
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar

from spn_client.batches import Divisible, from_memory
from spn_client.bodies import dumps
from spn_client.cells import plain
from spn_client.frames import Table, is_polars

Source = TypeVar("Source")

_ROWS_AT_ONCE = 10_000
_OTHER_FORMATS = (b"{", b"[", b"PAR1", b"PK", b"\x1f\x8b", b"@", b"%")
_OPTIONS_OF_THE_WHOLE = {"skip_rows", "skip_footer", "units_row", "header", "header_rows", "names", "quote"}


@contextmanager
def as_file(table: Table) -> Iterator[IO[bytes]]:
    if isinstance(table, str | os.PathLike):
        with open(table, "rb") as file:
            yield file
    elif isinstance(table, Sequence):
        yield io.BytesIO(dumps(plain(list(table))))
    else:
        with tempfile.TemporaryFile() as file:
            _write(table, file)
            yield file


def _write(frame: Any, file: IO[bytes]) -> None:
    if is_polars(frame):
        frame.write_parquet(file)
        return
    rows = from_memory(frame)  # as JSON, since pandas writes Parquet only with pyarrow
    file.write(b"[")
    for start in range(0, rows.n_rows, _ROWS_AT_ONCE):
        file.write((b"," if start else b"") + dumps(rows.part(start, start + _ROWS_AT_ONCE))[1:-1])
    file.write(b"]")


@contextmanager
def rereadable(rows: Source) -> Iterator[Source | Path]:
    """The rows themselves, or a copy if they come through a pipe."""
    if not isinstance(rows, str | os.PathLike) or os.path.isfile(rows):
        yield rows
        return
    with open(rows, "rb") as pipe, tempfile.TemporaryDirectory(prefix="spn-") as folder:
        with (copy := Path(folder, Path(rows).name)).open("wb") as file:
            shutil.copyfileobj(pipe, file)
        yield copy


def from_text(path: Path, names: Sequence[str], options: Mapping[str, Any]) -> Divisible | None:
    """JSON Lines, and text under a one-line header. None for files that only make sense whole."""
    with path.open("rb") as file:
        first = file.readline(2**20)
        is_json_lines = first.startswith(b"{") and first.rstrip().endswith(b"}")
        is_header = not first.lstrip().startswith(_OTHER_FORMATS) and b"\0" not in first
        is_header = is_header and any(name.encode() in first for name in names)
        if options.keys() & _OPTIONS_OF_THE_WHOLE or not (is_json_lines or is_header):
            return None
        header = first if is_header else b""
        position, quotes = file.seek(len(header)), 0
        bounds = array("q", [position])
        for line in file:
            position, quotes = position + len(line), quotes + is_header * line.count(b'"')
            if quotes % 2 == 0 and line.strip():  # a line break between quotes ends no row
                bounds.append(position)
        if quotes % 2 or len(bounds) < 3:
            return None

    def part(start: int, stop: int) -> bytes:
        with path.open("rb") as file:
            file.seek(bounds[start])
            return header + file.read(bounds[stop] - bounds[start])

    return Divisible(len(bounds) - 1, part)
