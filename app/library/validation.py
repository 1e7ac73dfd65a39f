"""Checking a request's fields against their schema."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from app.core.errors import Invalid

Parsed = TypeVar("Parsed")


def invalid_fields(errors: Sequence[Mapping[str, Any]], within: str = "") -> Invalid:
    """Names the fields and never echoes their values, which may be huge or not even JSON."""
    causes = []
    for error in errors[:5]:
        place = ".".join(str(part)[:100] for part in (within, *error["loc"]) if part != "") or "the body"
        causes.append(f"{place}: {'unknown field' if error['type'] == 'extra_forbidden' else error['msg'][:300]}")
    return Invalid("invalid_request", "; ".join(causes) + ".")


def validated(schema: TypeAdapter[Parsed], document: Any, within: str = "") -> Parsed:
    """The document as the schema's type. `within` names the field that holds it, for the error."""
    try:
        return schema.validate_python(document, strict=True)
    except ValidationError as error:
        raise invalid_fields(error.errors(include_input=False, include_url=False), within) from None
