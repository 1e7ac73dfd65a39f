"""Requests to S3: its settings from the environment, transfers over slow links, and what its errors mean."""

import os
import re
from datetime import timedelta
from urllib.parse import urlsplit

import numpy as np
import obstore
from numpy.typing import NDArray
from obstore.exceptions import BaseError
from obstore.store import S3Store

_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")  # the first that is set counts
# obstore has a class for only some refusals, and for none of a listing's, so they are read from its message.
_STATUS = re.compile(r"status code: (\d{3})")
_CODE = re.compile(r"<Code>([\w.]+)</Code>")
_PASSING_CODES = ("RequestTimeout", "ExpiredToken", "IncompleteBody", "OperationAborted", "NoSuchUpload")
_BAD_SETTINGS = re.compile(r"redirect without LOCATION|builder error|InvalidCertificate|InvalidContentType")
_SETTINGS_ADVICE = "the region, or the endpoint's scheme or certificate, is wrong"


def open_bucket(url: str, request_seconds: float) -> S3Store:
    variable = next((name for name in _ENDPOINT_VARIABLES if os.environ.get(name)), None)
    endpoint = urlsplit(os.environ[variable]) if variable else None
    if endpoint and (endpoint.scheme not in ("http", "https") or not endpoint.hostname):
        raise ValueError(f"{variable} must look like https://HOST or http://HOST:PORT.")
    try:
        return S3Store.from_url(
            url,
            client_options={
                "allow_http": bool(endpoint and endpoint.scheme == "http"),
                "connect_timeout": "3s",
                "timeout": timedelta(seconds=request_seconds),
            },
            retry_config={"max_retries": 2, "retry_timeout": timedelta(seconds=5)},
        )
    except BaseError as error:
        raise ValueError(f"SPN_BLOB_URL or an AWS_ variable is wrong: {str(error).splitlines()[0]}") from None


def status_of(error: Exception) -> int | None:
    return int(found[1]) if (found := _STATUS.search(str(error))) else None


def lasting_cause(error: Exception) -> str | None:
    """In words, if asking again cannot help."""
    status, code = status_of(error), found[1] if (found := _CODE.search(str(error))) else "no reason"
    if "(code: AccessDenied)" in str(error):  # a deletion's refusal comes inside a 200
        return "S3 answers AccessDenied to a deletion"
    if status is None:
        return _SETTINGS_ADVICE if _BAD_SETTINGS.search(str(error)) else None
    if status in (408, 429) or (status >= 500 and status != 501) or code in _PASSING_CODES:
        return None
    return f"S3 answers {status} ({code})"


def download(bucket: S3Store, key: str) -> NDArray[np.uint8]:
    """A request that breaks off or runs out of time is followed by one for the rest, as long as bytes arrive."""
    result = obstore.get(bucket, key)
    data, filled = np.empty(result.meta["size"], np.uint8), 0
    while True:
        before = filled
        try:
            for part in result.stream(min_chunk_size=1):
                data[filled : filled + len(part)] = np.frombuffer(part, np.uint8)
                filled += len(part)
            return data[:filled]
        except BaseError:
            if filled == before:
                raise
        result = obstore.get(bucket, key, options={"range": {"offset": filled}})
