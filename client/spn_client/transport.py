"""HTTP, with retries wherever a second attempt cannot do harm."""

import itertools
import json
import random
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from http.client import HTTPException
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import urlencode

from spn_client.bodies import FileForm, dumps
from spn_client.connections import Connections, NeverSent, Response
from spn_client.errors import ServiceError

Json = dict[str, Any]

ANSWERED_BY = "X-Model-Id"  # a header, which is copied into the document that it comes with
_LONGEST_PAUSE = 60.0


class Reader(NamedTuple):
    """Asks for an answer in another form than JSON, and makes a document of it."""

    media_type: str
    decode: Callable[[Response], Json]


class _Request(NamedTuple):
    method: str
    path: str
    repeatable: bool
    headers: Mapping[str, str] = {}
    body: Iterable[bytes] | None = None


def _with_json(method: str, path: str, document: Mapping[str, Any], headers: Mapping[str, str]) -> _Request:
    body = dumps(document)
    described = {"Content-Type": "application/json", "Content-Length": str(len(body))}
    return _Request(method, path, True, {**described, **headers}, [body])


def _backoff(attempt: int) -> float:
    return min(0.25 * 2.0**attempt, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)


def _pause_after(response: Response, attempt: int, repeatable: bool) -> float | None:
    """None if the request must not be sent again. Only a refusal that invites a retry shows that nothing was done."""
    asked = response.headers.get("retry-after")
    if response.status in (429, 503) and asked:
        return min(float(asked), _LONGEST_PAUSE) if asked.isdecimal() else _backoff(attempt)
    return _backoff(attempt) if repeatable and response.status in (429, 502, 503, 504) else None


class Transport:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        self._connections = Connections(url, timeout)
        if key and not re.fullmatch(r"[!-~]+", key):
            raise ServiceError("invalid_key", "An API key is ASCII, with no space.")
        self.url, self._retries = self._connections.url, retries
        self._headers = {"User-Agent": "spn-client"} | ({"Authorization": f"Bearer {key}"} if key else {})

    def close(self) -> None:
        self._connections.close()

    def get(self, path: str, **parameters: str | int | None) -> Json:
        query = urlencode(present(**parameters))
        return self._json(_Request("GET", f"{path}?{query}" if query else path, repeatable=True))

    def pages(self, path: str, **parameters: str | None) -> Iterator[Json]:
        after = None
        while True:
            page = self.get(path, after=after, **parameters)
            yield from page["items"]
            if not (after := page["next"]):
                return

    def post(self, path: str, body: Mapping[str, Any], creates: bool = False, reader: Reader | None = None) -> Json:
        """A request that `creates` a job carries a key by which the service knows a repeat."""
        headers = {"Idempotency-Key": uuid.uuid4().hex} if creates else {}
        return self._json(_with_json("POST", path, body, headers), reader)

    def put(self, path: str, body: Mapping[str, Any]) -> Json:
        return self._json(_with_json("PUT", path, body, {}))

    def post_file(
        self, path: str, file: IO[bytes], fields: Mapping[str, Any], repeatable: bool, reader: Reader | None = None
    ) -> Json:
        if not file.seekable():  # a pipe has no length, and can be read only once
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy)
                return self.post_file(path, copy, fields, repeatable, reader)
        form = FileForm(file, fields)
        return self._json(_Request("POST", path, repeatable, form.headers, form), reader)

    def download(self, path: str, target: Path) -> None:
        target.write_bytes(self._send(_Request("GET", path, repeatable=True)).content)

    def delete(self, path: str) -> None:
        self._send(_Request("DELETE", path, repeatable=False))

    def _json(self, request: _Request, reader: Reader | None = None) -> Json:
        if reader:
            request = request._replace(headers={**request.headers, "Accept": reader.media_type})
        response = self._send(request)
        if reader and response.headers.get_content_type() == reader.media_type:
            answer = reader.decode(response)
        elif (answer := _document(response)) == {}:
            detail = f"{self.url} did not answer in JSON. Is it the service's address?"
            raise ServiceError("http_error", detail, response.status)
        if request.method == "POST" and ANSWERED_BY in response.headers:
            answer[ANSWERED_BY] = response.headers[ANSWERED_BY]
        return answer

    def _send(self, request: _Request) -> Response:
        attempts, headers = itertools.count(), {**self._headers, **request.headers}
        while True:
            attempt, pause = next(attempts), None
            try:
                response = self._connections.request(request.method, request.path, headers, request.body)
            except NeverSent as cause:
                detail = f"Cannot reach the service at {self.url}: {cause}. Is `spn serve` running there?"
                failure, pause = ServiceError("unreachable", detail), _backoff(attempt)
            except (OSError, HTTPException) as cause:
                doubt = (
                    "" if request.repeatable else " The request may have been carried out, so it was not sent again."
                )
                failure = ServiceError("no_answer", f"{self.url} gave no answer ({type(cause).__name__}).{doubt}")
                if request.repeatable and not isinstance(cause, TimeoutError):  # the service is still at work on it
                    pause = _backoff(attempt)
            else:
                if 200 <= response.status < 300:
                    return response
                failure, pause = self._refusal(response), _pause_after(response, attempt, request.repeatable)
            if pause is None or attempt >= self._retries:
                raise failure
            time.sleep(pause)

    def _refusal(self, response: Response) -> ServiceError:
        problem = _document(response)
        if problem.keys() >= {"code", "detail"}:
            return ServiceError(problem["code"], problem["detail"], response.status)
        detail = f"{self._connections.host} answered {response.status} {response.reason}."
        return ServiceError("http_error", detail, response.status)


def _document(response: Response) -> Json:
    """Empty for a proxy's page, or another program's."""
    try:
        document = json.loads(response.content)
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def present(**fields: Any) -> Json:
    """The fields that are not None, so that the service's defaults apply to the rest."""
    return {name: value for name, value in fields.items() if value is not None}
