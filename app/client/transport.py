"""HTTP, with retries wherever a second attempt cannot do harm."""

import itertools
import random
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import IO, Any, NamedTuple

import httpx
import orjson

from app.client.errors import ServiceError

Json = dict[str, Any]

_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")
_LONGEST_PAUSE = 60.0


class Reader(NamedTuple):
    """Asks for an answer in another form than JSON, and makes a document of it."""

    media_type: str
    decode: Callable[[httpx.Response], Json]


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise ServiceError("invalid_url", "The service's URL must look like http://HOST:PORT.")
    return address


def _refusal(response: httpx.Response) -> ServiceError:
    try:
        problem = response.json()
        return ServiceError(problem["code"], problem["detail"], response.status_code)
    except (ValueError, KeyError, TypeError):  # a proxy's page, or another program's
        detail = f"{response.url.host} answered {response.status_code} {response.reason_phrase}."
        return ServiceError("http_error", detail, response.status_code)


def _backoff(attempt: int) -> float:
    return min(0.25 * 2.0**attempt, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)


def _pause_after(response: httpx.Response, attempt: int, repeatable: bool) -> float | None:
    """None if the request must not be sent again. Only a refusal that invites a retry shows that nothing was done."""
    asked = response.headers.get("retry-after")
    if response.status_code in (429, 503) and asked:
        return min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else _backoff(attempt)
    return _backoff(attempt) if repeatable and response.status_code in (429, 502, 503, 504) else None


class Transport:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        address = _address(url)
        if key and not re.fullmatch(r"[!-~]+", key):
            raise ServiceError("invalid_key", "An API key is ASCII, with no space.")
        self.url, self._retries = str(address.copy_with(userinfo=b"")).rstrip("/"), retries
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(timeout, connect=min(timeout, 10)),
            trust_env=not _LOOPBACK.fullmatch(address.host),  # a proxy cannot reach this machine's loopback
        )

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, **parameters: str | int | None) -> Json:
        given = {name: value for name, value in parameters.items() if value is not None}
        return self._json("GET", path, repeatable=True, params=given)

    def pages(self, path: str, **parameters: str | None) -> Iterator[Json]:
        after = None
        while True:
            page = self.get(path, after=after, **parameters)
            yield from page["items"]
            if not (after := page["next"]):
                return

    def post(self, path: str, body: Mapping[str, Any], creates: bool = False, reader: Reader | None = None) -> Json:
        """A request that `creates` a job carries a key by which the service knows a repeat."""
        headers = {"Content-Type": "application/json"} | ({"Idempotency-Key": uuid.uuid4().hex} if creates else {})
        return self._json("POST", path, repeatable=True, reader=reader, content=_dumps(body), headers=headers)

    def post_file(
        self, path: str, file: IO[bytes], fields: Mapping[str, Any], repeatable: bool, reader: Reader | None = None
    ) -> Json:
        """Streams the file, from its start at every attempt. Fields go as JSON, but for a dataset's name."""
        if not file.seekable():  # a pipe has no length, and can be read only once
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy)
                copy.flush()
                return self.post_file(path, copy, fields, repeatable, reader)
        data = {name: value if name == "name" else _dumps(value).decode() for name, value in fields.items()}
        return self._json("POST", path, repeatable, reader, files={"file": ("file", file)}, data=data)

    def download(self, path: str, target: Path) -> None:
        target.write_bytes(self._send("GET", path, repeatable=True).content)

    def delete(self, path: str) -> None:
        self._send("DELETE", path, repeatable=False)

    def _json(self, method: str, path: str, repeatable: bool, reader: Reader | None = None, **arguments: Any) -> Json:
        if reader:
            arguments["headers"] = {**arguments.get("headers", {}), "Accept": reader.media_type}
        response = self._send(method, path, repeatable, **arguments)
        if reader and response.headers.get("content-type") == reader.media_type:
            return reader.decode(response)
        try:
            answer: Json = orjson.loads(response.content)
        except orjson.JSONDecodeError:
            detail = f"{self.url} did not answer in JSON. Is it the service's address?"
            raise ServiceError("http_error", detail, response.status_code) from None
        return answer

    def _send(self, method: str, path: str, repeatable: bool, **arguments: Any) -> httpx.Response:
        attempts = itertools.count()
        while True:
            attempt, pause = next(attempts), None
            try:
                response = self._http.request(method, path, **arguments)
            except _NEVER_SENT as cause:
                detail = f"Cannot reach the service at {self.url}: {cause}. Is `spn serve` running there?"
                failure, pause = ServiceError("unreachable", detail), _backoff(attempt)
            except httpx.RequestError as cause:
                doubt = "" if repeatable else " The request may have been carried out, so it was not sent again."
                failure = ServiceError("no_answer", f"{self.url} gave no answer ({type(cause).__name__}).{doubt}")
                if repeatable and not isinstance(cause, httpx.ReadTimeout):  # the service is still at work on it
                    pause = _backoff(attempt)
            else:
                if response.is_success:
                    return response
                failure, pause = _refusal(response), _pause_after(response, attempt, repeatable)
            if pause is None or attempt >= self._retries:
                raise failure
            time.sleep(pause)


def _iso_text(value: object) -> str:
    """orjson knows dates, but not pandas' subclass of them."""
    if not isinstance(value, date):
        raise TypeError
    return value.isoformat()


def _dumps(value: object) -> bytes:
    return orjson.dumps(value, default=_iso_text, option=orjson.OPT_SERIALIZE_NUMPY)


def present(**fields: Any) -> Json:
    """The fields that are not None, so that the service's defaults apply to the rest."""
    return {name: value for name, value in fields.items() if value is not None}
