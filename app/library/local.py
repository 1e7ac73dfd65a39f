"""What stands in for the service's surroundings in this process: its limits, its uploads and its refusals."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import orjson
from pydantic import ValidationError

from app.core.errors import Invalid, SpnError
from app.core.limits import Limits
from spn_client.bodies import dumps
from spn_client.errors import ServiceError


def limits_of_environment() -> Limits:
    """The limits that a service would have here, from `SPN_MAX_ROWS` and the like."""
    given = {name.upper(): value for name, value in os.environ.items() if value}
    names = {name: f"SPN_{name.upper()}" for name in Limits.model_fields}
    try:
        return Limits.model_validate({name: given[variable] for name, variable in names.items() if variable in given})
    except ValidationError as error:
        causes = (f"{names[str(cause['loc'][0])]}: {cause['msg']}" for cause in error.errors())
        raise ValueError("; ".join(causes)) from None


def as_sent(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The JSON values that the service would receive for a client's arguments."""
    try:
        return dict(orjson.loads(dumps(fields)))
    except orjson.JSONDecodeError as error:  # such as a lone surrogate
        raise Invalid("invalid_json", f"The body is not valid JSON: {error}.") from None


@contextmanager
def uploaded(file: IO[bytes]) -> Iterator[Path]:
    """A copy on disk, since the readers open a table more than once, and it may be in memory or come from a pipe."""
    with tempfile.TemporaryDirectory(prefix="spn-") as folder:
        if file.seekable():
            file.seek(0)
        with (path := Path(folder, "table")).open("wb") as copy:
            shutil.copyfileobj(file, copy)
        yield path


@contextmanager
def client_errors() -> Iterator[None]:
    """Raises a refusal as the clients do."""
    try:
        yield
    except SpnError as error:
        raise ServiceError(error.code, error.detail, error.status) from None
