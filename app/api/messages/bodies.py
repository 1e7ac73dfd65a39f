"""Request bodies, read here rather than by the framework: within limits, and whatever type they claim to have."""

import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import orjson
from fastapi import Request
from pydantic import TypeAdapter
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.concurrency import run_in_threadpool

from app.core.errors import Invalid, TooLarge, Unavailable
from app.core.limits import Limits
from app.library.validation import Parsed
from app.library.validation import validated as validated
from app.tables.readers.json_shapes import nesting_depth

_BATCH_BYTES = 4 * 2**20
_SHORT_FILE_BYTES, _SHORT_FORM_BYTES = 2**20, 2**12  # written sooner than a thread is woken, whatever they hold
_MOST_PARTS = 16
_LARGEST_PART_HEADER = 8192


async def _chunks(request: Request, limits: Limits, limit: str) -> AsyncIterator[bytes]:
    declared, size = request.headers.get("content-length", ""), 0
    if declared.isdecimal():
        limits.check(limit, int(declared), "bytes in the request", error=TooLarge)
    async for chunk in request.stream():
        size += len(chunk)
        limits.check(limit, size, "bytes in the request", error=TooLarge)
        yield chunk


async def read_body(request: Request, limits: Limits) -> bytes:
    return b"".join([chunk async for chunk in _chunks(request, limits, "max_json_bytes")])


def load_json(text: bytes | str, limits: Limits, what: str = "The body") -> Any:
    try:
        document = orjson.loads(text.removeprefix(b"\xef\xbb\xbf") if isinstance(text, bytes) else text)
    except orjson.JSONDecodeError as error:
        if "depth" in error.msg or "recursion" in error.msg:
            limits.check("max_json_depth", 1025, "levels of nesting in the JSON")
        raise Invalid("invalid_json", f"{what} is not valid JSON: {error}.") from None
    if isinstance(text, str) or text.count(b"[") + text.count(b"{") > limits.max_json_depth:
        limits.check("max_json_depth", nesting_depth(document), "levels of nesting in the JSON")
    return document


async def read_json(request: Request, schema: TypeAdapter[Parsed], limits: Limits) -> Parsed:
    body = await read_body(request, limits)
    return await run_in_threadpool(lambda: validated(schema, load_json(body or b"{}", limits)))


@dataclass
class Upload:
    path: Path
    filename: str | None = None
    is_form: bool = False
    fields: dict[str, bytes] = field(default_factory=dict)  # of the form and of the query string

    def json_fields(self, allowed: set[str], limits: Limits, plain: tuple[str, ...] = ()) -> dict[str, Any]:
        if unknown := sorted(self.fields.keys() - allowed - set(plain)):
            known = ", ".join(sorted({*allowed, *plain}))
            raise Invalid("invalid_request", f"{unknown[0][:100]}: unknown field. Beside the file go: {known}.")
        given = {name: value for name, value in self.fields.items() if value}
        return {
            name: value.decode(errors="replace") if name in plain else load_json(value, limits, f"The field {name!r}")
            for name, value in given.items()
        }


class _Form:
    """Streams the part named `file` to disk, and keeps the others."""

    def __init__(self, boundary: bytes, file: IO[bytes], upload: Upload, limits: Limits) -> None:
        self._file, self._upload, self._limits = file, upload, limits
        self._headers, self._name, self._parts, self._ended = b"", "", dict[str, bytearray](), False
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._header,
                "on_header_value": self._header,
                "on_header_end": lambda: self._header(b"\n", 0, 1),
                "on_headers_finished": self._begin,
                "on_part_data": self._data,
                "on_end": self._end,
            },
        )

    def _header(self, data: bytes, start: int, end: int) -> None:
        self._headers += data[start:end]
        if len(self._headers) > _LARGEST_PART_HEADER:
            raise FormParserError("a part's headers are too long")

    def _begin(self) -> None:
        prefix = b"content-disposition"
        lines = [line[len(prefix) :] for line in self._headers.split(b"\n") if line.lower().startswith(prefix)]
        options = parse_options_header(lines[0] if lines else b"")[1]
        self._headers, self._name = b"", options.get(b"name", b"").decode(errors="replace")
        if self._name in self._parts or len(self._parts) >= _MOST_PARTS:
            raise FormParserError(f"the part {self._name[:100]!r} is repeated, or one too many")
        self._parts[self._name] = bytearray()
        if self._name == "file":
            self._upload.filename = options.get(b"filename", b"").decode(errors="replace") or None

    def _data(self, data: bytes, start: int, end: int) -> None:
        if self._name == "file":
            self._file.write(data[start:end])
        else:
            self._parts[self._name] += data[start:end]
            size = sum(map(len, self._parts.values()))
            self._limits.check("max_json_bytes", size, "bytes in the form's fields", error=TooLarge)

    def _end(self) -> None:
        self._ended = True

    def finish(self) -> None:
        if not self._ended:
            raise FormParserError("it is cut short")
        if self._parts.pop("file", None) is None:
            raise FormParserError("it has no part named 'file'")
        self._upload.fields |= {name: bytes(value) for name, value in self._parts.items()}


@contextmanager
def temporary_file() -> Iterator[IO[bytes]]:
    try:
        with tempfile.NamedTemporaryFile(prefix="spn-upload-") as file:
            yield file
    except OSError as error:
        raise Unavailable(
            "no_space", f"The upload cannot be written to a temporary file ({error.strerror})."
        ) from error


@asynccontextmanager
async def read_upload(request: Request, limits: Limits, limit: str = "max_upload_bytes") -> AsyncIterator[Upload]:
    """The multipart `file`, or else the whole body, in a temporary file."""
    kind, options = parse_options_header(request.headers.get("content-type"))
    with temporary_file() as file:
        upload = Upload(Path(file.name), is_form=kind == b"multipart/form-data")
        upload.fields = {name: value.encode(errors="replace") for name, value in request.query_params.items()}
        try:
            if upload.is_form and not options.get(b"boundary"):
                raise FormParserError("its Content-Type names no boundary")
            form = _Form(options[b"boundary"], file, upload, limits) if upload.is_form else None
            write, batch = form.parser.write if form else file.write, bytearray()
            async for chunk in _chunks(request, limits, limit):
                batch += chunk
                if len(batch) >= _BATCH_BYTES:
                    await run_in_threadpool(write, bytes(batch))
                    batch.clear()
            if len(batch) > (_SHORT_FORM_BYTES if form else _SHORT_FILE_BYTES):
                await run_in_threadpool(write, bytes(batch))
            else:
                write(bytes(batch))
            if form:
                form.finish()
        except FormParserError as error:
            raise Invalid("invalid_form", f"The multipart form cannot be read: {error}.") from None
        file.flush()
        yield upload
