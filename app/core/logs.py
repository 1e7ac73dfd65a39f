"""Lines on stderr, as JSON unless it is a terminal, with the current request's or job's ids and without secrets."""

import json
import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from types import MappingProxyType
from urllib.parse import unquote

from app.core.settings import Settings

_context: ContextVar[Mapping[str, object]] = ContextVar("log_context", default=MappingProxyType({}))
_URL_PASSWORD = re.compile(r"://[^:/@]*:(.+)@|[?&]password=([^&]+)")


@contextmanager
def log_context(**fields: object) -> Iterator[None]:
    token = _context.set({**_context.get(), **fields})
    try:
        yield
    finally:
        _context.reset(token)


def secrets_of(settings: Settings) -> list[str]:
    found = [*settings.keys, os.environ.get("AWS_SECRET_ACCESS_KEY", ""), os.environ.get("AWS_SESSION_TOKEN", "")]
    found.append(os.environ.get("PGPASSWORD", ""))
    for url in (settings.database_url, settings.redis_url, settings.blob_url):
        for match in _URL_PASSWORD.finditer(url.get_secret_value() if url else ""):
            found += [match[1] or match[2], unquote(match[1] or match[2])]
    return sorted(filter(None, found), key=len, reverse=True)


def redact(text: str, secrets: list[str]) -> str:
    for secret in secrets:
        if secret in text:  # a short one only where it stands alone, or it would eat into ordinary words
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)" if len(secret) < 8 else re.escape(secret), "***", text)
    return text


class _RedactingFormatter(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        self._secrets = secrets

    def _entry(self, record: logging.LogRecord) -> dict[str, object]:
        entry = {"message": record.getMessage(), **_context.get(), **getattr(record, "fields", {})}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return {key: redact(value, self._secrets) if isinstance(value, str) else value for key, value in entry.items()}


class JsonFormatter(_RedactingFormatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname, "pid": record.process, **self._entry(record)}
        return json.dumps(entry, default=str)


def _printable(text: str) -> str:
    """A caller's path or label must not start a line of its own, or send the terminal a command."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class TextFormatter(_RedactingFormatter):
    """The local time, the level unless it is INFO, the message, and the fields that the message does not hold."""

    def format(self, record: logging.LogRecord) -> str:
        entry = self._entry(record)
        message, traceback = str(entry.pop("message")), str(entry.pop("exception", ""))
        level = [] if record.levelno == logging.INFO else [record.levelname]
        fields = [f"{name}={value}" for name, value in entry.items() if str(value) not in message.split()]
        first, *rest = message.splitlines() or [""]
        line = " ".join([self.formatTime(record, "%H:%M:%S"), *level, first, *fields])
        return "\n    ".join(map(_printable, [line, *rest, *traceback.splitlines()]))


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter((TextFormatter if handler.stream.isatty() else JsonFormatter)(secrets_of(settings)))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in ("app", "worker"):
        logging.getLogger(package).setLevel(settings.log_level)
