"""The task that joins a job's chains into a model."""

import logging
from dataclasses import asdict

from sqlalchemy import delete, select
from sqlalchemy.orm import undefer

from app.core.errors import Damaged
from app.core.reports import ChainReport
from app.library.assembly import assemble
from app.spn.engines.choice import TrainedChain
from app.spn.training.preparation import prepare_table
from app.store.database import now
from app.store.datasets import load_table
from app.store.formats import unpack_chain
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
        model = assemble(table, prepare_table(table, spec, plain=lease.job.plain), spec, chains, reports)
    row, provenance = write_model(store, model), model.provenance
    key = row.blob
    try:
        with lease.writing() as (session, job, own):
            row.created_at, row.job_id, row.dataset_id = now(session), job.id, job.dataset_id
            session.add(row)
            own.state, own.fraction, job.model_id = "done", 1.0, row.id
            job.outcome = {
                "warnings": [asdict(warning) for warning in provenance.warnings],
                "diagnostics": provenance.diagnostics.model_dump(mode="json", exclude={"chains"}),
            }
            end_job(session, job, "succeeded")
    finally:
        store.discard([key, *(task.blob for task in tasks)])


def publish(lease: Lease) -> None:
    lease.patiently(lambda: _publish(lease))
