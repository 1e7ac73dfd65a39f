"""Uploaded tables."""

from typing import Any

from sqlalchemy import delete, select

from app.core.columns import Table
from app.core.errors import Conflict
from app.library.planning import summarise
from app.spn.encoding.steps import described
from app.spn.engines.sizes import TableSummary
from app.store.database import fetch, new_id, now
from app.store.formats import COLUMNS, pack_table, unpack_table
from app.store.schema import UNFINISHED, CheckpointRow, DatasetRow, JobRow
from app.store.store import Store
from app.tables.declarations import Base, Declarations, evident_declarations


def dataset_row(id_: str, table: Table, details: dict[str, Any]) -> DatasetRow:
    description = {
        **details,
        "n_rows": len(table.values),
        "columns": COLUMNS.dump_python(table.columns, mode="json"),
        "largest": summarise(table).largest,
    }
    return DatasetRow(id=id_, blob=f"datasets/{id_}", description=description)


def add_dataset(store: Store, table: Table, details: dict[str, Any]) -> DatasetRow:
    table = described(table)
    row = dataset_row(new_id(), table, details)
    store.write(row.blob, pack_table(table))
    with store.transaction() as session:
        row.created_at = now(session)
        session.add(row)
    return row


def summary_of(row: DatasetRow) -> TableSummary:
    about = row.description
    return TableSummary(COLUMNS.validate_python(about["columns"]), about["n_rows"], about["largest"])


def load_table(store: Store, dataset_id: str) -> Table:
    with store.transaction(read_only=True) as session:
        key = fetch(session, DatasetRow, dataset_id).blob
    return unpack_table(store.read(key))


def load_base(store: Store, dataset_id: str) -> Base:
    with store.transaction(read_only=True) as session:
        row = fetch(session, DatasetRow, dataset_id)
    table, about = unpack_table(store.read(row.blob)), row.description
    if "declared" in about:
        declared = Declarations.model_validate(about["declared"])
    else:
        declared = evident_declarations(described(table), about["detected"])
    return Base(table, declared, about["detected"], about["name"])


def delete_dataset(store: Store, dataset_id: str) -> None:
    """Its jobs' checkpoints go too, as they are of no use without it."""
    with store.transaction() as session:
        row = fetch(session, DatasetRow, dataset_id, lock=True)
        jobs = select(JobRow.id).where(JobRow.dataset_id == dataset_id)
        if job_id := session.scalar(jobs.where(JobRow.status.in_(UNFINISHED)).limit(1)):
            raise Conflict("dataset_in_use", f"Job {job_id} still needs this dataset. Wait for it, or cancel it.")
        of_its_jobs = CheckpointRow.job_id.in_(jobs)
        keys = [row.blob, *session.scalars(select(CheckpointRow.blob).where(of_its_jobs))]
        session.execute(delete(CheckpointRow).where(of_its_jobs))  # no RETURNING: SQLite has it only from 3.35
        session.delete(row)
    store.discard(keys)
