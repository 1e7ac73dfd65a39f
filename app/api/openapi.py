"""The OpenAPI document. Bodies are read by `app.api.messages.bodies`, so their schemas are declared here."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.messages import media
from app.api.messages.problems import MEDIA_TYPE, Problem
from app.api.messages.warning_header import WARNING_HEADER
from app.api.middleware.model_names import MODEL_HEADER, STALE_HEADER

_REFERENCE = "#/components/schemas/{model}"
_declared: dict[type[BaseModel], None] = {Problem: None}
BYTES = {"schema": {"type": "string", "format": "binary"}}
_MODEL_HEADERS = {
    MODEL_HEADER: "The id of the model that answered.",
    STALE_HEADER: "Only while the database is away: the seconds since it last confirmed the alias.",
}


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


def _add_query_fields(operation: dict[str, Any]) -> None:
    """A form's fields go in the query string if the file is the whole body.

    openapi-python-client needs them too: for several types of body it uses `Unset`, but imports that only for an
    optional parameter.
    """
    if form := operation.get("requestBody", {}).get("content", {}).get("multipart/form-data"):
        for name, field in form["schema"]["properties"].items():
            if name != "file":
                described = {"description": f"Beside a file. {field['description']}", "schema": {"type": "string"}}
                operation.setdefault("parameters", []).append({"name": name, "in": "query", **described})


def _add_model_names(operation: dict[str, Any]) -> None:
    for parameter in operation["parameters"]:
        if parameter["name"] == "model_id":
            parameter["description"] = "A model's id, or `@` and an alias."
    for answer in operation["responses"].values():
        answer["headers"] = answer.get("headers", {}) | {
            name: {"description": text, "schema": {"type": "string"}} for name, text in _MODEL_HEADERS.items()
        }


def _put_loose_choices_last(part: Any, loose: set[str]) -> None:
    """A generated client takes the first choice that has its required fields: a set would be read as an open range."""
    if isinstance(part, dict) and isinstance(choices := part.get("anyOf"), list):
        choices.sort(key=lambda choice: 2 if choice.get("type") == "null" else choice.get("$ref") in loose)
    for inner in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        _put_loose_choices_last(inner, loose)


def complete_openapi(app: FastAPI) -> None:
    document = app.openapi()
    schemas = document["components"]["schemas"]
    schemas |= models_json_schema([(model, "validation") for model in _declared], ref_template=_REFERENCE)[1]["$defs"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    loose = {_REFERENCE.format(model=name) for name, schema in schemas.items() if not schema.get("required")}
    _put_loose_choices_last(schemas, loose)
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    content = {MEDIA_TYPE: _reference(Problem)}
    for path, operation in ((path, one) for path, methods in document["paths"].items() for one in methods.values()):
        _add_query_fields(operation)
        if path.startswith("/v1/models/{model_id}"):
            _add_model_names(operation)
        operation["responses"].pop("422", None)
        operation["responses"]["4XX"] = {"description": "The request is at fault; see `detail`.", "content": content}
        operation["responses"]["500"] = {"description": "A store is set up wrongly; see `detail`.", "content": content}
        operation["responses"]["503"] = {"description": "A store is away; see `Retry-After`.", "content": content}
    app.openapi = lambda: document  # type: ignore[method-assign]
