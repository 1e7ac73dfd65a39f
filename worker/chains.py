"""The task that runs one chain, from its newest sound checkpoint to its draws."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.core.errors import Damaged, Unavailable
from app.spn.engines.choice import AnyChain, AnyState, start_chain
from app.spn.engines.progress import planned_progress
from app.spn.training.diagnostics import chain_report
from app.spn.training.preparation import prepare_table
from app.store.database import new_id, now
from app.store.datasets import load_table
from app.store.formats import pack_chain, pack_checkpoint, unpack_checkpoint
from app.store.jobs import add_tasks, checkpoints_of
from app.store.schema import CheckpointRow, DatasetRow, JobRow, TaskRow
from worker.lease import Lease, Stopped
from worker.pacing import Pacer, is_too_late

log = logging.getLogger(__name__)

_KEPT_CHECKPOINTS = 2  # the newest, and one to fall back on
_REPORT_SECONDS = 0.4
_CHECKPOINT_COST = 0.1  # of a chain's time, at most


def _newest_state(lease: Lease) -> AnyState | None:
    with lease.store.transaction(read_only=True) as session:
        rows = checkpoints_of(session, lease.job.id, lease.task.number)
    for row in rows:
        try:
            state = unpack_checkpoint(lease.store.read(row.blob))
        except Damaged as error:
            log.warning("skipping the checkpoint of sweep %d: %s", row.sweep, error.detail)
            continue
        if not row.blob.startswith(f"checkpoints/{lease.job.id}"):  # it is from the job that this one resumes
            plan = planned_progress(lease.spec.training, lease.task.number)
            state.forget_draws()
            state.progress = replace(state.progress, sweeps=plan.sweeps, burn_in=plan.burn_in)
        log.info("going on from the checkpoint of sweep %d", row.sweep)
        return state
    return None


def _progress_columns(chain: AnyChain) -> dict[str, float]:
    progress = chain.progress
    fraction = (progress.sweep + progress.row / chain.sweep_length) / max(progress.sweeps, 1)
    return {"fraction": fraction, "sweeps": progress.sweep}


def _complete(session: Session, job: JobRow, task: TaskRow) -> list[str]:
    """Returns the publishing task, if this was the last chain."""
    task.state, task.fraction = "done", 1.0
    unfinished = select(TaskRow.id).where(TaskRow.job_id == job.id, TaskRow.kind == "chain", TaskRow.state != "done")
    return [] if session.scalar(unfinished.limit(1)) else add_tasks(session, job, "publish", 1)


def _save(lease: Lease, chain: AnyChain) -> None:
    """A checkpoint, and with the last one the draws. Blobs first, then the rows that name them."""
    store, state, name = lease.store, chain.state(), f"{lease.job.id}-{new_id()}"
    if chain.done:
        state.forget_draws()
    chunks = pack_checkpoint(state)
    row = CheckpointRow(id=new_id(), job_id=lease.job.id, chain=lease.task.number, blob=f"checkpoints/{name}")
    row.sweep, row.n_bytes = state.progress.sweep, sum(map(len, chunks))
    report, ready = chain_report(chain).model_dump(mode="json"), []
    unused = [row.blob, f"draws/{name}"]
    try:
        store.write(row.blob, chunks)
        if chain.done:
            store.write(f"draws/{name}", pack_chain(chain.trained()))
        with lease.writing(even_if_ended=True) as (session, job, task):
            if job.status != "running" and session.get(DatasetRow, job.dataset_id, with_for_update=True) is None:
                raise Stopped  # checkpoints go with their dataset, and nothing would delete a later one
            for old in checkpoints_of(session, job.id, task.number)[0 if chain.done else _KEPT_CHECKPOINTS - 1 :]:
                session.delete(old)
                unused.append(old.blob)
            row.created_at = now(session)
            session.add(row)
            task.failures, task.sweeps, task.report = 0, max(task.sweeps, row.sweep), report
            if chain.done and job.status == "running":
                task.blob, ready = f"draws/{name}", _complete(session, job, task)
        store.queue.offer(ready, urgent=True)
    finally:
        store.discard(unused)
    if chain.done and job.status != "running":
        raise Stopped


def _skip(lease: Lease) -> None:
    with lease.writing() as (session, job, task):
        task.report, ready = None, _complete(session, job, task)
    lease.store.queue.offer(ready, urgent=True)


def _start(lease: Lease) -> AnyChain | None:
    state = _newest_state(lease)
    if state is None and is_too_late(lease):
        return None
    table = load_table(lease.store, lease.job.dataset_id)
    with lease.interruptible():
        return start_chain(prepare_table(table, lease.spec, lease.job.plain).data(lease.task.number), state)


def run_chain(lease: Lease) -> None:
    claimed = time.monotonic()
    chain = lease.patiently(lambda: _start(lease))
    if chain is None:
        lease.patiently(lambda: _skip(lease))
        return
    log.info("sampling")
    pacer, every = Pacer(lease, claimed), lease.store.settings.checkpoint_seconds
    next_report, next_checkpoint = 0.0, claimed + every
    while not chain.done:
        if lease.must_stop:
            with suppress(Unavailable):
                _save(lease, chain)
            raise Stopped
        chain.step()
        pacer.pace(chain)
        if (began := time.monotonic()) >= next_report and not chain.done:
            lease.progress = {**_progress_columns(chain), "report": chain_report(chain).model_dump(mode="json")}
            next_report = began + _REPORT_SECONDS
        if began >= next_checkpoint and not chain.done:
            with suppress(Unavailable):  # sampling goes on through an outage
                _save(lease, chain)
            next_checkpoint = time.monotonic() + max(every, min((time.monotonic() - began) / _CHECKPOINT_COST, 30))
    lease.patiently(lambda: _save(lease, chain))
