"""Finding a file's format from its bytes, and opening it with that format's reader."""

import gzip
import re
import zlib
from pathlib import Path

from app.errors import Invalid, TooLarge
from app.tables.options import Format
from app.tables.readers.arff import open_arff
from app.tables.readers.delimited import open_delimited
from app.tables.readers.encoding import as_utf8
from app.tables.readers.json_rows import open_json, open_json_lines
from app.tables.readers.parquet import open_parquet
from app.tables.readers.workbook import open_workbook
from app.tables.source import Context, Source, first_line

_HEAD_BYTES = 2**20
_ACCEPTED = "Send CSV, xlsx, Parquet, JSON, JSON Lines or ARFF, plain or gzipped."
_OTHER_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[ \0]": "an archive",
    rb"\x1f\x8b": "gzipped twice",
    rb"ARROW1\0": "an Arrow file",
    rb"SQLite format 3\0": "an SQLite database",
}
_OTHER_TEXT = {rb"(?i)<(\?xml|!doctype|html|table)": "HTML or XML", rb"```": "wrapped in a Markdown code fence"}
_ARFF = re.compile(rb"(?i)(?:%[^\n]*+\s*+)*+@(?:relation|attribute)\s")
# Brackets also open CSV cells, such as "[id]", "[0-10)" and "{0B2E...}", so more than the first byte must fit.
_JSON = re.compile(
    rb"""(?://[^\n]*+\s*+)*+(?:\{\s*+(?:["'}]|\w+\s*:|\Z)|\[\s*+[\[\]{]|\[[^\n]*\]\s*?$|\[\s*?$)""", re.M
)
_BRACKETED_NAME = re.compile(rb"\[(?!null|true|false)[A-Za-z]")
_JSON_LINES = re.compile(rb"(?://[^\n]*+\s*+)*+(?:\{[^\n]*\}|\[[^\n]*\])[ \t\r]*\n\s*[\[{]")


def open_source(path: Path, scratch: Path, context: Context) -> Source:
    """`scratch` takes the unpacked or recoded copies, and must outlive the source."""
    context.limits.check("max_upload_bytes", path.stat().st_size, "bytes in the file", error=TooLarge)
    if _head(path).startswith(b"\x1f\x8b"):
        path = _gunzip(path, scratch / "unpacked", context)
    found = context.options.format or _binary_format(_head(path))
    if found not in ("xlsx", "parquet"):
        path = as_utf8(path, scratch / "recoded", context)
        found = found or _text_format(_head(path).lstrip())
    assert found is not None
    context.detected["format"] = found
    if found == "parquet":
        return open_parquet(path, scratch, context)
    readers = {
        "csv": open_delimited,
        "xlsx": open_workbook,
        "json": open_json,
        "jsonl": open_json_lines,
        "arff": open_arff,
    }
    return readers[found](path, context)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise Invalid("empty_table", "The file is empty.")
    return head


def _gunzip(path: Path, target: Path, context: Context) -> Path:
    try:
        with gzip.open(path) as packed, target.open("wb") as unpacked:
            while chunk := packed.read(_HEAD_BYTES):
                size = unpacked.tell() + len(chunk)
                context.limits.check("max_decompressed_bytes", size, "bytes after decompression", error=TooLarge)
                unpacked.write(chunk)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise Invalid("unreadable_file", f"The gzip file is cut short or damaged: {first_line(error)}.") from None
    return target


def _binary_format(head: bytes) -> Format | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "xlsx"
    if re.match(rb"PAR1([^\t\n\r -~]|\Z)", head):  # PAR1 is also a gene, and so a column name
        return "parquet"
    _refuse_others(head, _OTHER_BINARY)
    return None


def _text_format(head: bytes) -> Format:
    _refuse_others(head, _OTHER_TEXT)
    if _ARFF.match(head):
        return "arff"
    one_long_line = len(head) > _HEAD_BYTES // 2 and head.startswith(b"[") and b"\n" not in head
    if one_long_line or (_JSON.match(head) and not _BRACKETED_NAME.match(head)):
        nested = re.match(rb"\[\s*[\[{]", head)
        return "jsonl" if _JSON_LINES.match(head) and not nested else "json"
    return "csv"


def _refuse_others(head: bytes, kinds: dict[bytes, str]) -> None:
    for pattern, kind in kinds.items():
        if re.match(pattern, head):
            raise Invalid("unsupported_format", f"The file is {kind}. {_ACCEPTED}")
