"""Undoing compression, or taking the one table out of a zip archive, within the limit on unpacked size."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path
from typing import IO

from app.core.errors import Invalid
from app.tables.source import Context, first_line
from app.tables.spelling import shown

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZIP = rb"PK\x03\x04|PK\x05\x06"

_CHUNK_BYTES = 2**20
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.GzipFile),
    rb"BZh\d(?:1AY&SY|\x17rE8P)": ("bzip2", bz2.BZ2File),
    rb"\xfd7zXZ": ("xz", lzma.LZMAFile),
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": ("zstd", zstd.ZstdFile),
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError, zipfile.BadZipFile, ValueError, RuntimeError)
_SYSTEM_FILE = re.compile(r"(?i)(?:^|/)(?:__MACOSX/|\.[^/.]|thumbs\.db$|desktop\.ini$)|/$")
_DOCUMENT = re.compile(r"(?i)(?:^|/)(?:read.?me|licen[cs]e|citation)[^/]*$|\.(?:md|pdf|html?|docx?|rtf|names|png|jpg)$")


def is_packed(path: Path, head: bytes) -> bool:
    if re.match(ZIP, head):
        return zipped_workbook(path) is None
    return any(re.match(mark, head) for mark in _COMPRESSIONS)


def unpack(path: Path, head: bytes, target: Path, context: Context) -> Path:
    for mark, (kind, opener) in _COMPRESSIONS.items():
        if re.match(mark, head):
            with _reading(kind), opener(path) as packed:
                return _copy(packed, target, context)
    with open_zip(path, "zip") as archive, archive.open(_the_table(archive, context)) as member:
        return _copy(member, target, context)


def zipped_workbook(path: Path) -> str | None:
    """The format of a zip archive that is a workbook."""
    with open_zip(path, "zip or workbook") as archive:
        names = {name.lower().replace("\\", "/") for name in archive.namelist()}
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "[content_types].xml" in names:
        raise Invalid("unsupported_format", "The file is an Office document but no xlsx workbook. Save it as xlsx.")
    return "ods" if {"content.xml", "meta-inf/manifest.xml"} <= names else None


@contextmanager
def open_zip(path: Path, kind: str) -> Iterator[zipfile.ZipFile]:
    with _reading(kind), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.flag_bits & 1:
                raise Invalid("unsupported_format", f"The {kind} file has a password. Send it without one.")
            # Python unpacks a zip's other methods without a bound on memory.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Invalid("unsupported_format", f"The {kind} file is packed by a method other than deflate.")
        yield archive


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        if isinstance(error, OSError) and error.errno is not None:  # the disk's fault, not the file's
            raise
        raise Invalid("unreadable_file", f"The {kind} file is cut short or damaged: {first_line(error)}.") from None


def _the_table(archive: zipfile.ZipFile, context: Context) -> str:
    files = [name for name in archive.namelist() if not _SYSTEM_FILE.search(name)]
    tables = [name for name in files if not _DOCUMENT.search(name)] or files
    if len(tables) != 1:
        held = f"{len(tables):,} files ({', '.join(map(shown, tables[:5]))})" if tables else "no file"
        raise Invalid("unsupported_format", f"The zip archive holds {held}. Send one table at a time.")
    if len(files) > 1:
        context.warn(
            "file_chosen", f"Of the {len(files):,} files in the zip archive, only {shown(tables[0])} was read."
        )
    return tables[0]


def _copy(packed: BufferedIOBase | IO[bytes], target: Path, context: Context) -> Path:
    with target.open("wb") as unpacked:
        while chunk := packed.read(_CHUNK_BYTES):
            context.check_unpacked(unpacked.tell() + len(chunk))
            unpacked.write(chunk)
    return target
