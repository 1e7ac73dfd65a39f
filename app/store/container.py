"""The envelope of every stored file: a JSON header, raw little-endian arrays and a checksum. Nothing is pickled.

"SPNFILE\\n" | header length (8 bytes) | header | arrays, each at a multiple of 64 | CRC-32 of all before (4 bytes)
"""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, NonNegativeInt, ValidationError

from app.core.errors import Damaged
from app.spn.engines.arrays import Arrays

MAGIC = b"SPNFILE\n"
VERSION = 3  # the one written; every earlier one is read
_ALIGNMENT = 64
_LARGEST_HEADER = 2**29
Bytes = NDArray[np.uint8]
Chunks = Sequence[bytes | memoryview]


class _Header(BaseModel):
    kind: str
    version: int
    meta: dict[str, Any]
    arrays: dict[str, tuple[Literal["<f8", "<f4", "<i4", "<u2", "<u8", "|b1"], list[NonNegativeInt]]]


def pack(kind: str, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Chunks:
    """The file in pieces, which share the arrays' memory."""
    shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = json.dumps({"kind": kind, "version": VERSION, "meta": meta, "arrays": shapes}, allow_nan=False).encode()
    chunks: list[bytes | memoryview] = [MAGIC + len(header).to_bytes(8, "little") + header]
    size = len(chunks[0])
    for array in arrays.values():
        chunks += [bytes(-size % _ALIGNMENT), array.ravel().view(np.uint8).data]
        size += len(chunks[-2]) + len(chunks[-1])
    checksum = 0
    for chunk in chunks:
        checksum = zlib.crc32(chunk, checksum)
    return [*chunks, checksum.to_bytes(4, "little")]


def _damaged(kind: str, problem: str) -> Damaged:
    return Damaged(f"{kind}_damaged", f"The {kind} file is damaged: {problem}.")


def verify(kind: str, data: Bytes) -> None:
    if data[: len(MAGIC)].tobytes() != MAGIC:
        raise _damaged(kind, "it does not begin as a file of this service does")
    if zlib.crc32(data[:-4].data) != int.from_bytes(data[-4:].tobytes(), "little"):
        raise _damaged(kind, "its checksum does not match")


def unpack(kind: str, data: Bytes) -> tuple[dict[str, Any], Arrays]:
    """The arrays are views of `data`."""
    verify(kind, data)
    place = 16 + min(int.from_bytes(data[8:16].tobytes(), "little"), _LARGEST_HEADER)
    try:
        header = _Header.model_validate_json(data[16:place].tobytes())
    except ValidationError:
        raise _damaged(kind, "its header cannot be read") from None
    if header.kind != kind:
        raise _damaged(kind, f"it holds a {header.kind[:40]!r}")
    if not 1 <= header.version <= VERSION:
        detail = f"The {kind} file has format version {header.version}; this release reads up to {VERSION}."
        raise Damaged("unknown_version", detail)
    arrays = {}
    for name, (dtype, shape) in header.arrays.items():
        start = place + -place % _ALIGNMENT
        place = start + np.dtype(dtype).itemsize * math.prod(shape[:3])
        if len(shape) > 3 or max(shape, default=0) >= 2**31 or place > len(data) - 4:
            raise _damaged(kind, f"the array {name[:40]!r} does not fit in it")
        arrays[name] = data[start:place].view(dtype).reshape(shape)
    if place != len(data) - 4:
        raise _damaged(kind, "its length is wrong")
    return header.meta, arrays
