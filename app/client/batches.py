"""A query's rows, cut into parts that the service will take."""

import io
import os
import re
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from app.client.cells import Row, plain
from app.client.errors import BatchWarnings, ServiceError
from app.client.frames import Frame, columns_of
from app.client.transport import Json

FilePath = str | os.PathLike[str]
Rows = FilePath | Frame | Sequence[Row] | Row

_PLACE = re.compile(r"\b(rows\[|given\[|[Ll]ine )(\d+)")
_OPTIONS_OF_THE_WHOLE = {"skip_rows", "skip_footer", "units_row", "header", "header_rows", "names", "quote"}


@dataclass(frozen=True)
class Divisible:
    """`part(start, stop)` is those rows as JSON, or as the bytes of a file."""

    n_rows: int
    part: Callable[[int, int], Any]


def from_memory(rows: Frame | Sequence[Row] | Row) -> Divisible:
    if isinstance(rows, Mapping | Sequence):
        records = [rows] if isinstance(rows, Mapping) else list(rows)
        return Divisible(len(records), lambda start, stop: plain(records[start:stop]))
    columns = {name: getattr(cells, "iloc", cells) for name, cells in columns_of(rows).items()}

    def part(start: int, stop: int) -> list[Json]:
        values = (map(plain, cells[start:stop].to_list()) for cells in columns.values())
        return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    return Divisible(len(rows), part)  # type: ignore[arg-type]


def from_file(
    path: Path, names: Sequence[str], options: Mapping[str, Any], keeps_types: bool = False
) -> Divisible | None:
    """Parquet, JSON Lines, and text under a one-line header. None for files that only make sense whole."""
    if not path.is_file():  # a pipe, read to its end already
        return None
    with path.open("rb") as file:
        first = file.readline(2**20)
        if first.startswith(b"PAR1"):
            frame = pl.read_parquet(path, glob=False)
            return Divisible(len(frame), partial(_as_parquet, frame)) if keeps_types else from_memory(frame)
        is_json_lines = first.startswith(b"{") and first.rstrip().endswith(b"}")
        is_header = not first.lstrip().startswith((b"{", b"[", b"PK", b"\x1f\x8b", b"@", b"%")) and b"\0" not in first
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


def _as_parquet(frame: pl.DataFrame, start: int, stop: int) -> bytes:
    frame[start:stop].write_parquet(out := io.BytesIO())
    return out.getvalue()


def _renumbered(detail: str, start: int) -> str:
    return _PLACE.sub(lambda place: f"{place[1]}{int(place[2]) + start}", detail)


def in_batches(n_rows: int, size: int, ask: Callable[[int, int], Json]) -> Iterator[Json]:
    """Halves the batches until they are within the service's limits. Messages count rows in the whole input."""
    start, warnings = 0, BatchWarnings()
    while True:
        stop = min(start + size, n_rows)
        try:
            answer = ask(start, stop)
        except ServiceError as error:
            if error.code != "limit_exceeded" or stop - start <= 1:
                raise ServiceError(error.code, _renumbered(error.detail, start), error.status) from None
            size = (stop - start) // 2
            continue
        warnings.add([(caveat["code"], _renumbered(caveat["detail"], start)) for caveat in answer["warnings"]])
        yield answer
        if (start := stop) >= n_rows:
            warnings.sum_up()
            return
