"""Aliases: names that callers keep while the model behind them changes."""

import logging

from fastapi import APIRouter, Request, Response
from pydantic import TypeAdapter
from starlette.concurrency import run_in_threadpool

from app.api.messages.bodies import read_json
from app.api.messages.schemas import After, Alias, AliasName, AliasRequest, Limit, Page
from app.api.middleware.model_names import MODEL_HEADER
from app.api.openapi import json_body
from app.api.state.services import Using
from app.store import aliases
from app.store.database import page
from app.store.schema import AliasRow

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1/aliases", tags=["aliases"])

_REQUEST = TypeAdapter(AliasRequest)


def _answer(row: AliasRow, response: Response) -> Alias:
    response.headers[MODEL_HEADER] = row.model_id
    return Alias.model_validate(vars(row))


@router.get("")
def list_aliases(services: Using, limit: Limit = 100, after: After = None) -> Page[Alias]:
    with services.store.transaction(read_only=True) as session:
        rows, cursor = page(session, AliasRow, limit, after)
    return Page(items=[Alias.model_validate(vars(row)) for row in rows], next=cursor)


@router.put("/{name}", openapi_extra=json_body(AliasRequest))
async def set_alias(name: AliasName, request: Request, response: Response, services: Using) -> Alias:
    """Make or move it. Every request for `@name` that is sent after this answer gets the new model."""
    asked = await read_json(request, _REQUEST, services.settings)
    row = await run_in_threadpool(aliases.set_alias, services.store, name, asked.model_id)
    services.aliases.look_up(name)
    log.info("alias set", extra={"fields": {"alias": name, "model_id": row.model_id}})
    return _answer(row, response)


@router.get("/{name}")
def get_alias(name: str, response: Response, services: Using) -> Alias:
    with services.store.transaction(read_only=True) as session:
        return _answer(aliases.fetch_alias(session, name), response)


@router.delete("/{name}", status_code=204)
def delete_alias(name: str, services: Using) -> None:
    """Its history goes with it. Its model stays."""
    aliases.delete_alias(services.store, name)
    services.aliases.look_up(name)
