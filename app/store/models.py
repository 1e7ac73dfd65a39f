"""Trained and imported models."""

from typing import Any

from app.core.columns import modelled
from app.spn.engines.choice import engine_of
from app.spn.facts.rules import described
from app.store.aliases import fetch_unnamed
from app.store.container import Bytes, verify
from app.store.database import fetch, new_id, now
from app.store.formats import COLUMNS, StoredModel, pack_model
from app.store.schema import ModelRow
from app.store.store import Store


def _sizes(model: StoredModel) -> dict[str, Any]:
    """Of the largest network, as `estimate` gives them, and of the whole."""
    parts = [part for chain in model.chains for part in engine_of(chain).storage.networks(chain)]
    largest = max((size for size, _, _ in parts), key=lambda size: size.nodes)
    return {
        **{name: getattr(largest, name) for name in ("sum_nodes", "product_nodes", "leaves", "nodes")},
        "chains": len(model.chains),
        "draws": sum(draws for _, draws, _ in parts),
        "work_per_row": sum(work for _, _, work in parts),
    }


def model_row(id_: str, model: StoredModel, n_bytes: int) -> ModelRow:
    description = {
        **model.provenance.model_dump(mode="json"),
        "columns": COLUMNS.dump_python(model.columns, mode="json"),
        "sizes": {**_sizes(model), "bytes": n_bytes},
        "rules": [described(rule, modelled(model.columns)) for rule in model.facts.rules],
        "evaluation": model.evaluation and model.evaluation.model_dump(mode="json"),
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
        session.delete(row := fetch_unnamed(session, model_id))
    store.discard([row.blob])
