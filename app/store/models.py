"""Trained and imported models."""

from typing import Any

from app.store.blobs import Bytes
from app.store.container import verify
from app.store.database import fetch, new_id, now
from app.store.formats import COLUMNS, StoredModel, pack_model
from app.store.schema import ModelRow
from app.store.store import Store


def _sizes(model: StoredModel) -> dict[str, Any]:
    """Of the largest chain's network, as `estimate` gives them, and of the whole."""
    net = max((net for net, _ in model.chains), key=lambda net: len(net.is_sum))
    nodes, sums, leaves = len(net.is_sum), int(net.is_sum.sum()), len(net.column)
    return {
        "sum_nodes": sums,
        "product_nodes": nodes - sums - leaves,
        "leaves": leaves,
        "nodes": nodes,
        "chains": len(model.chains),
        "draws": sum(len(draws) for _, draws in model.chains),
        "work_per_row": sum(len(net.is_sum) * len(draws) for net, draws in model.chains),
    }


def model_row(id_: str, model: StoredModel, n_bytes: int) -> ModelRow:
    description = {
        **model.provenance.model_dump(mode="json"),
        "columns": COLUMNS.dump_python(model.columns, mode="json"),
        "sizes": {**_sizes(model), "bytes": n_bytes},
    }
    return ModelRow(id=id_, blob=f"models/{id_}", description=description)


def write_model(store: Store, model: StoredModel) -> ModelRow:
    """Write the blob, and return the row that the caller is to commit."""
    chunks = pack_model(model)
    row = model_row(new_id(), model, sum(map(len, chunks)))
    store.write(row.blob, chunks)
    return row


def import_model(store: Store, model: StoredModel) -> ModelRow:
    row = write_model(store, model)
    with store.transaction() as session:
        row.created_at = now(session)
        session.add(row)
    return row


def model_bytes(store: Store, model_id: str) -> Bytes:
    with store.transaction(read_only=True) as session:
        key = fetch(session, ModelRow, model_id).blob
    return store.read(key)


def export_model(store: Store, model_id: str) -> Bytes:
    data = model_bytes(store, model_id)
    verify("model", data)
    return data


def delete_model(store: Store, model_id: str) -> None:
    with store.transaction() as session:
        session.delete(row := fetch(session, ModelRow, model_id, lock=True))
    store.discard([row.blob])
