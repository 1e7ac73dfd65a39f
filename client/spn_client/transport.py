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
from enum import Enum, auto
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
_LOST_BY_A_PROXY = (502, 504)


class Reader(NamedTuple):
    """Asks for an answer in another form than JSON, and makes a document of it."""

    media_type: str
    decode: Callable[[Response], Json]


class _Kind(Enum):
    """What it costs to repeat a request that the service may already have."""

    IDEMPOTENT = auto()  # nothing
    QUERY = auto()  # its work, which may be long
    UNSAFE = auto()  # a second dataset or model, or a 404 for what the first deleted


_IF_LOST = {
    _Kind.IDEMPOTENT: "",
    _Kind.QUERY: " The service may still be at work on the query. If it is a long one, ask for less at a time, or "
    "raise the timeout of the client or the proxy.",
    _Kind.UNSAFE: " The request may have been carried out, so it was not sent again.",
}


class _Request(NamedTuple):
    method: str
    path: str
    kind: _Kind
    headers: Mapping[str, str] = {}
    body: Iterable[bytes] | None = None


def _with_json(
    method: str, path: str, kind: _Kind, document: Mapping[str, Any], headers: Mapping[str, str]
) -> _Request:
    body = dumps(document)
    described = {"Content-Type": "application/json", "Content-Length": str(len(body))}
    return _Request(method, path, kind, {**described, **headers}, [body])


def _backoff(attempt: int) -> float:
    return min(0.25 * 2.0**attempt, _LONGEST_PAUSE) * random.uniform(0.75, 1.25)


def _pause_after(response: Response | None, kind: _Kind, attempt: int, n_lost: int) -> float | None:
    """None if the request must not be sent again. `n_lost` attempts so far may have reached the service unanswered."""
    if response is None or response.status == 502:
        # One repeat gets a query past a restart. More would pile up work, or bring down one process after another.
        may_repeat = kind is _Kind.IDEMPOTENT or (kind is _Kind.QUERY and n_lost <= 1)
    elif response.status in (429, 503):
        asked = response.headers.get("retry-after", "")
        if asked.isdecimal():
            return min(float(asked), _LONGEST_PAUSE)
        may_repeat = bool(asked) or kind is not _Kind.UNSAFE  # only an invitation shows that nothing was done
    else:
        may_repeat = response.status == 504 and kind is _Kind.IDEMPOTENT
    return _backoff(attempt) if may_repeat else None


class Transport:
    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        self._connections = Connections(url, timeout)
        if key and not re.fullmatch(r"[!-~]+", key):
            raise ServiceError("invalid_key", "An API key is ASCII, with no space.")
        if key and self._connections.has_login:
            detail = (
                "The URL has a login and there is an API key, but a request has only one Authorization header. "
                'Take the login out of the URL, or go without the key: unset SPN_API_KEY, or pass key="".'
            )
            raise ServiceError("conflicting_credentials", detail)
        self.url, self._retries = self._connections.url, retries
        self._headers = {"User-Agent": "spn-client"} | ({"Authorization": f"Bearer {key}"} if key else {})

    def close(self) -> None:
        self._connections.close()

    def get(self, path: str, **parameters: str | int | None) -> Json:
        query = urlencode(present(**parameters))
        return self._json(_Request("GET", f"{path}?{query}" if query else path, _Kind.IDEMPOTENT))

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
        return self._json(_with_json("POST", path, _Kind.IDEMPOTENT if creates else _Kind.QUERY, body, headers), reader)

    def put(self, path: str, body: Mapping[str, Any]) -> Json:
        return self._json(_with_json("PUT", path, _Kind.IDEMPOTENT, body, {}))

    def post_file(
        self, path: str, file: IO[bytes], fields: Mapping[str, Any], repeatable: bool, reader: Reader | None = None
    ) -> Json:
        if not file.seekable():  # a pipe has no length, and can be read only once
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(file, copy)
                return self.post_file(path, copy, fields, repeatable, reader)
        form, kind = FileForm(file, fields), _Kind.QUERY if repeatable else _Kind.UNSAFE
        return self._json(_Request("POST", path, kind, form.headers, form), reader)

    def download(self, path: str, target: Path) -> None:
        target.write_bytes(self._send(_Request("GET", path, _Kind.IDEMPOTENT)).content)

    def delete(self, path: str) -> None:
        self._send(_Request("DELETE", path, _Kind.UNSAFE))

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
        attempts, n_lost, headers = itertools.count(), 0, {**self._headers, **request.headers}
        while True:
            attempt, pause = next(attempts), None
            try:
                response = self._connections.request(request.method, request.path, headers, request.body)
            except NeverSent as cause:
                failure, pause = ServiceError("unreachable", str(cause)), _backoff(attempt)
            except (OSError, HTTPException) as cause:
                n_lost += 1
                detail = f"{self.url} gave no answer ({type(cause).__name__}).{_IF_LOST[request.kind]}"
                failure = ServiceError("no_answer", detail)
                if not isinstance(cause, TimeoutError):  # the caller's patience is used up
                    pause = _pause_after(None, request.kind, attempt, n_lost)
            else:
                if 200 <= response.status < 300:
                    return self._unless_a_page(response)
                n_lost += response.status in _LOST_BY_A_PROXY
                failure = self._refusal(response, request.kind)
                pause = _pause_after(response, request.kind, attempt, n_lost)
            if pause is None or attempt >= self._retries:
                raise failure
            time.sleep(pause)

    def _unless_a_page(self, response: Response) -> Response:
        """A sign-in page must not be saved as an export, or be taken to confirm a deletion."""
        if response.content and response.headers.get_content_type() == "text/html":
            detail = f"{self.url} answered with a web page. Is it the wrong address, or a sign-in page?"
            raise ServiceError("http_error", detail, response.status)
        return response

    def _refusal(self, response: Response, kind: _Kind) -> ServiceError:
        problem = _document(response)
        if problem.keys() >= {"code", "detail"}:
            return ServiceError(problem["code"], problem["detail"], response.status)
        doubt = _IF_LOST[kind] if response.status in _LOST_BY_A_PROXY else ""
        detail = f"{self._connections.host} answered {response.status} {response.reason}.{doubt}"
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
