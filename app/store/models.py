"""Trained and imported models."""

from app.core.columns import modelled
from app.spn.facts.rules import described
from app.store.aliases import fetch_unnamed
from app.store.container import Bytes, verify
from app.store.database import fetch, new_id, now
from app.store.formats import COLUMNS, StoredModel, model_sizes, pack_model
from app.store.schema import ModelRow
from app.store.store import Store


def model_row(id_: str, model: StoredModel, n_bytes: int) -> ModelRow:
    description = {
        **model.provenance.model_dump(mode="json"),
        "columns": COLUMNS.dump_python(model.columns, mode="json"),
        "sizes": model_sizes(model, n_bytes),
        "pooling": model.pooling,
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
