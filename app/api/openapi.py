"""The OpenAPI document. Bodies are read by `app.api.bodies`, so their schemas are declared here."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api import media
from app.api.problems import MEDIA_TYPE, Problem
from app.api.warning_header import WARNING_HEADER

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
    extra["requestBody"]["description"] = "A file may be CSV, Parquet, Arrow or another table, whatever type it claims."
    return extra


def path_parameter(name: str) -> dict[str, Any]:
    """For a route that reads it itself, which is quicker than having the framework check it."""
    return {"parameters": [{"name": name, "in": "path", "required": True, "schema": {"type": "string"}}]}


def table_answers() -> dict[int | str, dict[str, Any]]:
    warnings = {"description": "With a flat table: its `warnings` as JSON.", "schema": {"type": "string"}}
    return {
        200: {
            "description": "JSON, or the flat table that `Accept` names, with the kept columns first.",
            "content": {media.CSV: {"schema": {"type": "string"}}, media.PARQUET: BYTES, media.ARROW: BYTES},
            "headers": {WARNING_HEADER: warnings},
        }
    }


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
