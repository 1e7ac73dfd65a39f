"""A dataset's own counts under evidence, to set beside a model's probabilities."""

import numpy as np
from anyio import to_thread
from fastapi import APIRouter, Request
from pydantic import Field, SkipValidation, TypeAdapter

from app.api.messages.bodies import read_json
from app.api.messages.schemas import Histogram
from app.api.openapi import json_body
from app.api.state.services import Using
from app.core import specs
from app.library.queries.counting import matches, reader_of
from app.library.queries.questions import Answer, Row
from app.store import datasets
from app.store.store import Store
from app.tables.histogram import histogram

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])


class CountsQuery(specs.Request):
    given: SkipValidation[Row | None] = Field(None, description='As in a query. `{"missing": true}` always works.')
    columns: list[str] | None = Field(None, description="The columns to count in. Default: all modelled ones.")
    bins: int = Field(30, ge=1, le=200, description="The bins are those of `histograms`, whatever the evidence.")


class ColumnCounts(Histogram):
    missing: int


class Counts(Answer):
    n_rows: int = Field(description="Of the whole dataset.")
    matching: int
    undecided: int = Field(description="Further rows that meet the evidence but for a gap where it names values.")
    columns: dict[str, ColumnCounts] = Field(description="Among the matching rows.")


_QUERY = TypeAdapter(CountsQuery)


def _count(store: Store, dataset_id: str, query: CountsQuery) -> Counts:
    table = datasets.load_table(store, dataset_id)
    reader = reader_of(table, store.settings)
    found = matches(table, reader, {} if query.given is None else query.given)
    columns = {}
    for place in range(len(reader.codecs)) if query.columns is None else reader.places(query.columns):
        column, cells = reader.codecs[place].column, table.values[:, place]
        counts, edges = histogram(column, cells, query.bins, among=found.certain)
        columns[column.name] = ColumnCounts(
            counts=counts, edges=edges, missing=int(np.isnan(cells[found.certain]).sum())
        )
    matching = int(found.certain.sum())
    undecided = int(found.possible.sum()) - matching
    return Counts(
        n_rows=len(table.values), matching=matching, undecided=undecided, columns=columns, warnings=found.warnings
    )


@router.post("/{dataset_id}/counts", openapi_extra=json_body(CountsQuery))
async def count_rows(dataset_id: str, request: Request, services: Using) -> Counts:
    """How many rows meet the evidence, and among them the count of each category or bin."""
    query = await read_json(request, _QUERY, services.settings)
    return await to_thread.run_sync(_count, services.store, dataset_id, query, limiter=services.readers)
