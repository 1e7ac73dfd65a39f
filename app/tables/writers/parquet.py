"""One Parquet file out of the files that Polars writes for each run of frames: their pages, under a joint footer."""

import base64
import io
from collections.abc import Mapping

import polars as pl

from app.tables import thrift
from app.tables.flat_names import unnamed
from app.tables.thrift import BINARY, I64, LIST, STRUCT, Struct
from app.tables.writers.arrow_schema import PREFIX_BYTES, amended_message

_MAGIC = b"PAR1"
_ARROW_SCHEMA = "ARROW:schema"
_GROUP_CELLS = 2**18  # smaller row groups would swell the footer
_FILE_ROWS, _FILE_GROUPS, _FILE_METADATA = 3, 4, 5
_GROUP_CHUNKS, _GROUP_OFFSET, _GROUP_ORDINAL = 1, 5, 7
_CHUNK_OFFSET, _CHUNK_METADATA = 2, 3
_METADATA_OFFSETS = (9, 10, 11)


class ParquetWriter:
    def __init__(self) -> None:
        self._waiting: list[pl.DataFrame] = []
        self._groups: list[bytes] = []
        self._empty = pl.DataFrame()  # with the types that a reader gets
        self._n_rows = self._n_bytes = 0

    def write(self, frame: pl.DataFrame, metadata: Mapping[str, str]) -> bytes:
        self._waiting.append(frame)
        return self._pages() if sum(map(len, self._waiting)) * frame.width >= _GROUP_CELLS else b""

    def finish(self, metadata: Mapping[str, str]) -> bytes:
        pages = self._pages() if self._waiting else b""
        totals = {_FILE_ROWS: (I64, self._n_rows), _FILE_GROUPS: (LIST, (STRUCT, self._groups))}
        footer = thrift.encode(_footer_of(self._empty, metadata) | totals)
        return b"".join([pages, footer, len(footer).to_bytes(4, "little"), _MAGIC])

    def abandon(self) -> bytes:
        return b""  # nothing can be read without the footer

    def _pages(self) -> bytes:
        frame = pl.concat(self._waiting)
        self._waiting.clear()
        frame = frame.with_columns(cells.cast(pl.String) for cells in frame if cells.dtype == pl.Enum)
        self._empty = frame.clear()
        pages, footer = _written(
            frame.with_columns(_as_dictionary(cells) for cells in frame if cells.dtype == pl.String)
        )
        start = len(_MAGIC) if self._n_bytes else 0
        self._groups += [thrift.encode(_moved(group, self._n_bytes - start)) for group in footer[_FILE_GROUPS][1][1]]
        self._n_rows, self._n_bytes = self._n_rows + len(frame), self._n_bytes + len(pages) - start
        return bytes(pages[start:])


def _as_dictionary(texts: pl.Series) -> pl.Series:
    """Polars would choose an encoding for each row group, and fastparquet reads text of mixed encodings as null."""
    return texts.cast(pl.Enum(unnamed(texts).drop_nulls().unique(maintain_order=True)))


def _written(frame: pl.DataFrame) -> tuple[memoryview, Struct]:
    """A file of one row group: all that precedes its footer, and the footer."""
    out = io.BytesIO()
    frame.write_parquet(out, compression="snappy", statistics=False, row_group_size=max(1, len(frame)))
    file = out.getbuffer()
    end = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    return file[:end], thrift.decode(io.BytesIO(file[end:]))


def _footer_of(empty: pl.DataFrame, metadata: Mapping[str, str]) -> Struct:
    """The metadata goes into the embedded Arrow schema too, since pyarrow shows only that as `schema.metadata`."""
    footer = _written(empty)[1]
    texts = {pair[1][1].decode(): pair[2][1] for pair in footer[_FILE_METADATA][1][1]}
    schema = base64.b64decode(texts[_ARROW_SCHEMA])[PREFIX_BYTES:]
    texts[_ARROW_SCHEMA] = base64.b64encode(amended_message(schema, empty.dtypes, metadata))
    texts |= {key: text.encode() for key, text in metadata.items()}
    pairs = [{1: (BINARY, key.encode()), 2: (BINARY, text)} for key, text in texts.items()]
    return footer | {_FILE_METADATA: (LIST, (STRUCT, pairs))}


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
