"""Finding a file's format from its bytes, and opening it with that format's reader."""

import re
from pathlib import Path

from app.core.errors import Invalid, TooLarge
from app.tables.readers.arff import open_arff
from app.tables.readers.delimited import open_delimited
from app.tables.readers.encoding import as_utf8
from app.tables.readers.feather import open_feather
from app.tables.readers.json_rows import open_json, open_json_lines
from app.tables.readers.labelled import open_labelled
from app.tables.readers.packing import ZIP, is_packed, unpack, zipped_workbook
from app.tables.readers.parquet import open_parquet
from app.tables.readers.workbook import open_workbook
from app.tables.source import Context, Source

_HEAD_BYTES = 2**20
_ACCEPTED = "Send CSV, xlsx, xls, ods, Parquet, Feather, SPSS, Stata, JSON, JSON Lines or ARFF."
_BINARY = {
    rb"PAR1([^\t\n\r -~]|\Z)": "parquet",  # PAR1 is also a gene, and so a column name
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"ARROW1\0|\xff\xff\xff\xff": "feather",
    rb"\$FL[23]@": "sav",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "dta",
}
_OTHER_BINARY = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[ \0]": "an archive other than zip",
    rb"FEA1\0": "in version 1 of Feather, where version 2 is needed",
    rb"PARE[^\t\n\r -~]": "encrypted Parquet",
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
_TEXT_READERS = {"csv": open_delimited, "json": open_json, "jsonl": open_json_lines, "arff": open_arff}
_TYPED_READERS = {"parquet": open_parquet, "feather": open_feather, "sav": open_labelled, "dta": open_labelled}


def open_source(path: Path, scratch: Path, context: Context) -> Source:
    """`scratch` takes the unpacked or recoded copies, and must outlive the source."""
    context.limits.check("max_upload_bytes", path.stat().st_size, "bytes in the file", error=TooLarge)
    if is_packed(path, _head(path)):
        path = unpack(path, _head(path), scratch / "unpacked", context)
        if is_packed(path, _head(path)):
            raise Invalid("unsupported_format", "The file is packed twice. Send it plain, or packed once.")
    found = context.options.format or _binary_format(path)
    if found is None or found in _TEXT_READERS:
        path = as_utf8(path, scratch / "recoded", context)
        found = found or _text_format(_head(path).lstrip())
    context.detected["format"] = found
    if found in _TEXT_READERS:
        return _TEXT_READERS[found](path, context)
    if found in _TYPED_READERS:
        return _TYPED_READERS[found](path, scratch, context)
    return open_workbook(path, context)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise Invalid("empty_table", "The file is empty.")
    return head


def _binary_format(path: Path) -> str | None:
    head = _head(path)
    if re.match(ZIP, head):
        return zipped_workbook(path)
    _refuse_others(head, _OTHER_BINARY)
    return next((found for mark, found in _BINARY.items() if re.match(mark, head)), None)


def _text_format(head: bytes) -> str:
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
