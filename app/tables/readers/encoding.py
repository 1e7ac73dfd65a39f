"""Text in any encoding and with any line ends, turned into UTF-8 whose lines end in LF or CRLF."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from app.core.errors import Invalid
from app.tables.readers.code_pages import likeliest_page
from app.tables.source import Context
from app.tables.spelling import shown

_CHUNK_BYTES = 2**20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LONE_CR = re.compile(rb"\r[^\n]")
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])


def as_utf8(path: Path, target: Path, context: Context) -> Path:
    """`path` itself if it needs no change, or else `target`."""
    head = next(_chunks(path))
    encoding = context.options.encoding or _marked_encoding(head)
    if encoding is None:
        if len(head) - len(head.translate(None, _CONTROLS)) > max(2, len(head) // 50):
            raise Invalid("unsupported_format", "The file is binary data (NUL or control bytes), not a known table.")
        if not head.startswith(codecs.BOM_UTF8) and _is_ready(path):
            context.detected["encoding"] = "utf-8"
            return path
        encoding = _guess_encoding(path, context)
    context.detected["encoding"] = encoding
    _recode(path, target, encoding)
    return target


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk + file.readline(_CHUNK_BYTES)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits and separators leave every other byte of UTF-16 zero.
    start = head[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_ready(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for chunk in _chunks(path):
            if b"\0" in chunk or chunk.endswith(b"\x1a") or (b"\r" in chunk and _LONE_CR.search(chunk)):
                return False
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess_encoding(path: Path, context: Context) -> str:
    sample = _words_beyond_ascii(path)
    as_unicode = sample.decode(errors="replace")
    broken = as_unicode.count("\ufffd") - sample.count("\ufffd".encode())
    valid = sum(not character.isascii() for character in as_unicode) - broken
    if valid >= broken * 2:
        return "utf-8"  # a stray byte is then reported with its line
    encoding = likeliest_page(sample)
    if encoding is None:
        raise Invalid("unknown_encoding", "The file is neither UTF-8 nor in a usual code page. Set options.encoding.")
    example = sample.decode(encoding, errors="replace").partition("\n")[0]
    context.warn(
        "encoding_guessed",
        f"The file is not UTF-8, and was read as {encoding}, which gives {shown(example)}. "
        "If that is wrong, set options.encoding.",
    )
    return encoding


def _words_beyond_ascii(path: Path) -> bytes:
    """Only these tell encodings apart; among columns of numbers a detector would overlook them."""
    words: dict[bytes, None] = {}
    for chunk in _chunks(path):
        if not chunk.isascii():
            words.update((word, None) for word in re.split(rb'[\r\n\t,;"]', chunk) if not word.isascii())
        if len(words) > 2_000:
            break
    return b"\n".join(list(words)[:2_000])[:_CHUNK_BYTES]


def _recode(path: Path, target: Path, encoding: str) -> None:
    decoder = codecs.getincrementaldecoder(encoding)()
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    line = 1
    with path.open("rb") as file, target.open("wb") as recoded:
        final = False
        while not final:
            chunk = file.read(_CHUNK_BYTES)
            final = len(chunk) < _CHUNK_BYTES
            try:
                text = newlines.decode(decoder.decode(chunk, final), final)
                if recoded.tell() == 0:
                    text = text.lstrip("\ufeff")
                recoded.write((text.rstrip("\x1a") if final else text).encode())  # DOS tools end a file with Ctrl-Z
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    line += error.object[: error.start].count(b"\n")
                detail = f"Line {line} is not valid {encoding}. Mend it, or set options.encoding."
                raise Invalid("unknown_encoding", detail) from None
            if "\0" in text:
                line += text.count("\n", 0, text.index("\0"))
                detail = f"Line {line} holds a NUL byte. Remove it, or set options.encoding if the file is UTF-16."
                raise Invalid("unreadable_file", detail)
            line += text.count("\n")
    if target.stat().st_size == 0:
        raise Invalid("empty_table", "The file is empty.")
