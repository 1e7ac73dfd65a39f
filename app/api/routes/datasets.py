"""Datasets."""

from dataclasses import asdict
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from pydantic import TypeAdapter

from app.api.messages.bodies import Upload, read_upload, validated
from app.api.messages.schemas import After, Dataset, Histogram, Histograms, JsonUpload, Limit, Page, UploadFields
from app.api.openapi import json_or_file_body
from app.api.state.services import Using
from app.core.columns import modelled
from app.core.errors import Invalid
from app.store import datasets
from app.store.database import fetch, page
from app.store.schema import DatasetRow
from app.store.store import Store
from app.tables.declarations import Declarations
from app.tables.extension import read_extension
from app.tables.histogram import histogram
from app.tables.read import read_table

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FIELDS = TypeAdapter(UploadFields)
_BESIDE = {
    "name": "A name for the dataset.",
    "columns": "JSON: a ColumnSpec by name.",
    "options": "JSON: ReadOptions.",
    "extends": "The id of a dataset whose rows come first, and whose declarations hold. It is not changed.",
}


def _shown(row: DatasetRow) -> Dataset:
    return Dataset.model_validate({"extends": None, **row.description, "id": row.id, "created_at": row.created_at})


def _ingest(store: Store, upload: Upload) -> Dataset:
    given = upload.json_fields({"columns", "options"}, store.settings, plain=("name", "extends"))
    extends, fields = given.pop("extends", None), validated(_FIELDS, given)
    if extends:
        asked = Declarations(columns=fields.columns, options=fields.options)
        reading = read_extension(upload.path, datasets.load_base(store, extends), asked, store.settings)
    else:
        reading = read_table(upload.path, fields.columns, fields.options, store.settings)
    details = {
        "extends": extends,
        "declared": reading.declared.stored(),
        "name": fields.name or reading.name or upload.filename,
        "detected": reading.detected,
        "warnings": [asdict(warning) for warning in reading.warnings],
    }
    return _shown(datasets.add_dataset(store, reading.table, details))


@router.post("", status_code=201, openapi_extra=json_or_file_body(JsonUpload, _BESIDE))
async def upload_dataset(request: Request, response: Response, services: Using) -> Dataset:
    """Upload a table. Its format is found from the bytes. With a raw body, the form's fields go in the query string."""
    if request.query_params.get("extends") == "":  # a script's unset variable, which would lose all earlier rows
        raise Invalid("invalid_request", "extends: give a dataset's id, or leave it out.")
    async with read_upload(request, services.settings) as upload:
        dataset = await to_thread.run_sync(_ingest, services.store, upload, limiter=services.readers)
    response.headers["Location"] = f"/v1/datasets/{dataset.id}"
    return dataset


# Unset fields are left out, so that a dataset of format version 1 is described exactly as it was.
@router.get("", response_model_exclude_unset=True)
def list_datasets(services: Using, limit: Limit = 100, after: After = None) -> Page[Dataset]:
    with services.store.transaction(read_only=True) as session:
        rows, cursor = page(session, DatasetRow, limit, after)
    return Page(items=[_shown(row) for row in rows], next=cursor)


@router.get("/{dataset_id}", response_model_exclude_unset=True)
def get_dataset(dataset_id: str, services: Using) -> Dataset:
    with services.store.transaction(read_only=True) as session:
        return _shown(fetch(session, DatasetRow, dataset_id))


@router.get("/{dataset_id}/histograms")
def get_histograms(dataset_id: str, services: Using, bins: Annotated[int, Query(ge=1, le=200)] = 30) -> Histograms:
    """Each modelled column's counts, in at most `bins` equal bins."""
    table = datasets.load_table(services.store, dataset_id)
    found = {
        c.name: histogram(c, values, bins) for c, values in zip(modelled(table.columns), table.values.T, strict=True)
    }
    return Histograms(columns={name: Histogram(counts=counts, edges=edges) for name, (counts, edges) in found.items()})


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: str, services: Using) -> None:
    """Refused while an unfinished job needs it. Its models stay."""
    datasets.delete_dataset(services.store, dataset_id)
