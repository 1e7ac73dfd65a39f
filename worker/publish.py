"""The task that joins a job's chains into a model."""

import logging
from dataclasses import asdict

from sqlalchemy import delete, select
from sqlalchemy.orm import undefer

from app.core.errors import Damaged
from app.core.reports import ChainReport, Provenance
from app.library.appraisal import evaluation_of, facts_of
from app.spn.answering.model import Model
from app.spn.answering.table.model import TableModel
from app.spn.circuit.grove import TrainedChain
from app.spn.encoding.preparation import prepare_table
from app.spn.training.diagnostics import diagnose, held_out_warnings, run_warnings, table_warnings
from app.store.database import now
from app.store.datasets import load_table
from app.store.formats import StoredModel, unpack_chain
from app.store.jobs import end_job
from app.store.models import write_model
from app.store.schema import CheckpointRow, TaskRow
from worker.lease import Lease

log = logging.getLogger(__name__)


def _run_again(lease: Lease, chain: TaskRow) -> None:
    """A chain whose draws were damaged starts over, and by its seed ends the same. It will ask to publish anew."""
    with lease.writing() as (session, job, task):
        session.delete(task)
        session.execute(
            delete(CheckpointRow).where(CheckpointRow.job_id == job.id, CheckpointRow.chain == chain.number)
        )
        again = session.get_one(TaskRow, chain.id)
        again.state, again.fraction, again.blob = "pending", 0.0, None
    lease.store.queue.offer([chain.id], urgent=True)


def _publish(lease: Lease) -> None:
    store, spec = lease.store, lease.spec
    with store.transaction(read_only=True) as session:
        query = select(TaskRow).where(TaskRow.job_id == lease.job.id, TaskRow.blob.is_not(None))
        tasks = list(session.scalars(query.order_by(TaskRow.number).options(undefer(TaskRow.report))))
    chains: list[TrainedChain] = []
    for task in tasks:
        try:
            chains.append(unpack_chain(store.read(task.blob or "")))
        except Damaged as error:
            log.warning("chain %d must run again: %s", task.number, error.detail)
            if task.attempt > 2 * store.settings.max_attempts:
                raise
            _run_again(lease, task)
            return
    table = load_table(store, lease.job.dataset_id)
    reports = [ChainReport.model_validate(task.report) for task in tasks]
    with lease.interruptible():
        prepared = prepare_table(table, spec, plain=lease.job.plain)
        layer, n_rows = prepared.layer, len(prepared.table.values)
        model = TableModel(layer, Model(layer.network_columns, chains), facts_of(table, prepared, spec))
        diagnostics = diagnose(model.network, spec, reports, prepared.held_out)
        evaluation = evaluation_of(table, prepared, model)
        warnings = run_warnings(spec, reports, len(layer.network_columns), n_rows) + held_out_warnings(diagnostics)
        warnings += table_warnings(table, spec, prepared.copies)
    provenance = Provenance(n_rows=n_rows, spec=spec, diagnostics=diagnostics, warnings=warnings)
    encoding = None if lease.job.plain else layer.encoding
    row = write_model(store, StoredModel(layer.all_columns, provenance, chains, encoding, model.facts, evaluation))
    key = row.blob
    try:
        with lease.writing() as (session, job, own):
            row.created_at, row.job_id, row.dataset_id = now(session), job.id, job.dataset_id
            session.add(row)
            own.state, own.fraction, job.model_id = "done", 1.0, row.id
            job.outcome = {
                "warnings": [asdict(warning) for warning in warnings],
                "diagnostics": diagnostics.model_dump(mode="json", exclude={"chains"}),
            }
            end_job(session, job, "succeeded")
    finally:
        store.discard([key, *(task.blob for task in tasks)])


def publish(lease: Lease) -> None:
    lease.patiently(lambda: _publish(lease))
