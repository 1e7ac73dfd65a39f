"""One Parquet file out of the files that Polars writes for each run of frames: their pages, under a joint footer."""

import io
from collections.abc import Mapping

import polars as pl

from app.tables.writers import thrift
from app.tables.writers.thrift import BINARY, I64, LIST, STRUCT, Struct

_MAGIC = b"PAR1"
_GROUP_CELLS = 2**18  # smaller row groups would swell the footer
_FILE_ROWS, _FILE_GROUPS, _FILE_METADATA = 3, 4, 5
_GROUP_CHUNKS, _GROUP_OFFSET, _GROUP_ORDINAL = 1, 5, 7
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3
_METADATA_OFFSETS = (9, 10, 11)


class ParquetWriter:
    def __init__(self) -> None:
        self._waiting: list[pl.DataFrame] = []
        self._groups: list[bytes] = []
        self._footer: Struct = {}
        self._n_rows = self._n_bytes = 0

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        self._waiting.append(frame)
        return self._pages() if sum(map(len, self._waiting)) * frame.width >= _GROUP_CELLS else b""

    def finish(self, metadata: Mapping[str, str]) -> bytes:
        pages = self._pages() if self._waiting else b""
        pairs = self._footer[_FILE_METADATA][1][1]
        pairs += [{1: (BINARY, key.encode()), 2: (BINARY, text.encode())} for key, text in metadata.items()]
        totals = {_FILE_ROWS: (I64, self._n_rows), _FILE_GROUPS: (LIST, (STRUCT, self._groups))}
        footer = thrift.encode(self._footer | totals)
        return b"".join([pages, footer, len(footer).to_bytes(4, "little"), _MAGIC])

    def abandon(self) -> bytes:
        return b""  # nothing can be read without the footer

    def _pages(self) -> bytes:
        frame, out = pl.concat(self._waiting), io.BytesIO()
        self._waiting.clear()
        frame = frame.with_columns(cells.cast(pl.String) for cells in frame if cells.dtype == pl.Enum)
        frame.write_parquet(out, compression="snappy", statistics=False, row_group_size=max(1, len(frame)))
        file = out.getbuffer()
        end = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
        self._footer = thrift.decode(io.BytesIO(file[end:]))
        start = len(_MAGIC) if self._n_bytes else 0
        self._groups += [
            thrift.encode(_moved(group, self._n_bytes - start)) for group in self._footer[_FILE_GROUPS][1][1]
        ]
        self._n_rows, self._n_bytes = self._n_rows + len(frame), self._n_bytes + end - start
        return bytes(file[start:end])


def _moved(group: Struct, distance: int) -> Struct:
    """Without the optional indexes of its pages, which hold positions too."""

    def move(fields: Struct, *numbers: int) -> Struct:
        return fields | {n: (I64, fields[n][1] + distance) for n in numbers if n in fields and fields[n][1]}

    chunks = [
        {
            _CHUNK_OFFSET: move(chunk, _CHUNK_OFFSET)[_CHUNK_OFFSET],
            _CHUNK_METADATA: (STRUCT, move(chunk[_CHUNK_METADATA][1], *_METADATA_OFFSETS)),
        }
        for chunk in group[_GROUP_CHUNKS][1][1]
    ]
    group.pop(_GROUP_ORDINAL, None)
    return move(group, _GROUP_OFFSET) | {_GROUP_CHUNKS: (LIST, (STRUCT, chunks))}
