"""Models as resources."""

from typing import Any

import numpy as np
from anyio import to_thread
from fastapi import APIRouter, Request, Response

from app.api.messages.bodies import Upload, read_upload
from app.api.messages.schemas import After, Limit, ModelOut, ModelSummary, Page
from app.api.middleware.model_names import MODEL_HEADER
from app.api.openapi import BYTES
from app.api.state.services import Using
from app.store import models
from app.store.database import fetch, page
from app.store.formats import unpack_foreign_model
from app.store.schema import ModelRow
from app.store.store import Store

router = APIRouter(prefix="/v1/models", tags=["models"])

_FILE = {"content": {"application/octet-stream": BYTES}}


def _fields(row: ModelRow) -> dict[str, Any]:
    return {"job_id": None, "dataset_id": None, **vars(row), **row.description}


@router.get("")
def list_models(services: Using, limit: Limit = 100, after: After = None) -> Page[ModelSummary]:
    with services.store.transaction(read_only=True) as session:
        rows, cursor = page(session, ModelRow, limit, after)
    return Page(items=[ModelSummary.model_validate(_fields(row)) for row in rows], next=cursor)


def _import(store: Store, upload: Upload) -> ModelOut:
    upload.json_fields(set(), store.settings)
    model = unpack_foreign_model(np.fromfile(upload.path, np.uint8), store.settings)
    return ModelOut.model_validate(_fields(models.import_model(store, model)))


@router.post("/import", status_code=201, openapi_extra={"requestBody": {"required": True, **_FILE}})
async def import_model(request: Request, response: Response, services: Using) -> ModelOut:
    """The body is an exported model. It is checked in full, and gets a new id."""
    async with read_upload(request, services.settings) as upload:
        model = await to_thread.run_sync(_import, services.store, upload, limiter=services.readers)
    response.headers["Location"] = f"/v1/models/{model.id}"
    response.headers[MODEL_HEADER] = model.id
    return model


@router.get("/{model_id}")
def get_model(model_id: str, services: Using) -> ModelOut:
    with services.store.transaction(read_only=True) as session:
        return ModelOut.model_validate(_fields(fetch(session, ModelRow, model_id)))


@router.get("/{model_id}/export", response_class=Response, responses={200: _FILE})
def export_model(model_id: str, services: Using) -> Response:
    data = models.export_model(services.store, model_id)
    headers = {"Content-Disposition": f'attachment; filename="{model_id}.spn"'}
    return Response(data.data, headers=headers, media_type="application/octet-stream")


@router.delete("/{model_id}", status_code=204)
def delete_model(model_id: str, services: Using) -> None:
    """Refused while an alias names it."""
    models.delete_model(services.store, model_id)
    services.models.forget(model_id)
