"""The OpenAPI document. Bodies are read by `app.api.bodies`, so their schemas are declared here."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.problems import MEDIA_TYPE, Problem

_REFERENCE = "#/components/schemas/{model}"
_declared: dict[type[BaseModel], None] = {Problem: None}
BYTES = {"schema": {"type": "string", "format": "binary"}}


def _reference(model: type[BaseModel]) -> dict[str, Any]:
    _declared[model] = None
    return {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}}


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {"application/json": _reference(model)}}}


def json_or_file_body(model: type[BaseModel], beside: dict[str, str]) -> dict[str, Any]:
    """`beside` describes what may accompany a file, as form fields or in the query string."""
    fields = {name: {"type": "string", "description": text} for name, text in beside.items()}
    form = {"type": "object", "properties": {"file": BYTES["schema"], **fields}, "required": ["file"]}
    extra = json_body(model)
    extra["requestBody"]["content"] |= {"multipart/form-data": {"schema": form}, "application/octet-stream": BYTES}
    return extra


def complete_openapi(app: FastAPI) -> None:
    document = app.openapi()
    schemas = document["components"]["schemas"]
    schemas |= models_json_schema([(model, "validation") for model in _declared], ref_template=_REFERENCE)[1]["$defs"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    content = {MEDIA_TYPE: _reference(Problem)}
    for operation in (operation for path in document["paths"].values() for operation in path.values()):
        operation["responses"].pop("422", None)
        operation["responses"]["4XX"] = {"description": "The request is at fault; see `detail`.", "content": content}
        operation["responses"]["500"] = {"description": "A store is set up wrongly; see `detail`.", "content": content}
        operation["responses"]["503"] = {"description": "A store is away; see `Retry-After`.", "content": content}
    app.openapi = lambda: document  # type: ignore[method-assign]
