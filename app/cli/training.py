"""`spn fit` and `spn jobs`."""

import json
import sys
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli import flags
from app.cli.connection import note, with_client
from app.cli.output import write_table

if TYPE_CHECKING:
    from app.client import Client, Job, Model
    from app.client.records import JobStatus

_READ_FIELDS = ("dates", "day_first")
_SPN_FIELDS = ("structure", "linked", "sum_children", "node_budget", "missing")
_JOB_FIELDS = ("id", "status", "phase", "fraction", "created_at", "dataset_id", "model_id")


def _wait(client: "Client", job: "Job") -> "Model":
    try:
        return client.wait(job, progress=sys.stderr.isatty())
    except KeyboardInterrupt:
        note(f"\nJob {job.id} goes on. `spn jobs --cancel {job.id}` stops it.")
        raise SystemExit(130) from None


def _fit_in_words(on_training_rows: float | None, held_out: float | None) -> str:
    if held_out is not None:
        return f"Fit: {held_out:.4f} nats a row, the mean log-likelihood of held-out rows."
    advice = "For a held-out fit, pass --validation-fraction 0.1."
    if on_training_rows is None:
        return f"The run was too short to measure a fit. {advice}"
    caution = "This is not held-out, and new rows will score lower."
    return f"Fit: {on_training_rows:.4f} nats a row in the sampler's trace. {caution} {advice}"


@click.command()
@flags.table
@click.option("--name", help="The dataset's name.  [default: the file's]")
@flags.column_overrides
@flags.read_options
@click.option("--dates", type=click.Choice(["ignore", "model"]), help="Columns of dates and times.  [default: ignore]")
@click.option("--day-first/--month-first", default=None, help="How to read 03/04/2021, if its column leaves it open.")
@click.option(
    "--missing", type=click.Choice(["ignored", "modelled"]), help="Whether a gap is a value.  [default: ignored]"
)
@click.option("--structure", type=click.Choice(["learned", "balanced", "skewed"]), help="[default: learned]")
@click.option("--linked/--unlinked", default=None, help="Leaves over several columns.  [default: linked, if learned]")
@click.option("--sum-children", type=int, help="Children of each sum node.")
@click.option("--node-budget", type=int, help="The most nodes of one learned network.")
@click.option(
    "--sampler", type=click.Choice(["top_down", "bottom_up", "collapsed_variational"]), help="[default: top_down]"
)
@click.option("--chains", type=int, help="Independent chains.")
@click.option("--sweeps", type=int, help="For each chain, burn-in included.")
@click.option("--burn-in", type=int, help="Sweeps before the first draw.")
@click.option("--draws", type=int, help="Posterior draws kept, over all chains.")
@click.option("--max-seconds", type=float, help="End with what has been learned by then.")
@click.option("--validation-fraction", type=float, help="The share of rows to hold out and measure the fit on.")
@click.option("--seed", type=int, help="[default: 0]")
@click.option("--trials", type=int, help="Tune the priors first, with this many trials.")
@click.option("--json", "as_json", is_flag=True, help="Print the ids and the fit as JSON, not the model's id alone.")
@with_client
def fit(
    client: "Client",
    table: Path,
    name: str | None,
    columns: dict[str, Any],
    options: dict[str, Any],
    trials: int | None,
    as_json: bool,
    **fields: Any,
) -> None:
    """Upload TABLE, train on it, and print the model's id.

    Progress and the fit go to standard error, so MODEL=$(spn fit table.csv) works.
    """
    options = options | {option: value for option in _READ_FIELDS if (value := fields.pop(option, None)) is not None}
    dataset = client.upload(table, name=name, columns=columns, options=options)
    types = Counter(column.type for column in dataset.columns)
    note(f"Read {dataset.n_rows:,} rows. Columns: {', '.join(f'{count} {kind}' for kind, count in types.items())}.")
    training = {field: value for field, value in fields.items() if value is not None}
    spn = {field: training.pop(field) for field in _SPN_FIELDS if field in training}
    job = client.submit(dataset, spn=spn, training=training, tuning=None if trials is None else {"trials": trials})
    note(f"Training as job {job.id}.")
    model = _wait(client, job)
    fits = {field: model.diagnostics[field] for field in ("log_likelihood", "held_out_log_likelihood")}
    note(_fit_in_words(*fits.values()))
    ids = {"model_id": model.id, "job_id": job.id, "dataset_id": dataset.id}
    click.echo(json.dumps(ids | fits) if as_json else model.id)


@click.command()
@click.option("--status", type=click.Choice(["queued", "running", "succeeded", "failed", "cancelled"]))
@click.option("--limit", type=click.IntRange(1), default=20, show_default=True)
@click.option("--cancel", metavar="JOB", help="Cancel this job, and list it alone.")
@click.option("--wait", metavar="JOB", help="Wait for this job, and list it alone.")
@flags.form
@flags.output
@with_client
def jobs(
    client: "Client",
    status: "JobStatus | None",
    limit: int,
    cancel: str | None,
    wait: str | None,
    form: str | None,
    output: Path | None,
) -> None:
    """List training jobs, newest first."""
    if cancel and wait:
        raise click.UsageError("Give --cancel or --wait, not both.")
    if cancel:
        listed = [client.cancel(cancel)]
    elif wait:
        _wait(client, client.job(wait))
        listed = [client.job(wait)]
    else:
        listed = list(islice(client.jobs(status), limit))
    rows = ([*(getattr(job, field) for field in _JOB_FIELDS), job.error and job.error.detail] for job in listed)
    write_table([*_JOB_FIELDS, "error"], rows, form, output)


COMMANDS = [fit, jobs]
