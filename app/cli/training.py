"""`spn fit` and `spn jobs`."""

import json
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli import flags
from app.cli.connection import note, with_client
from app.cli.fitting import Fitting, fitting_flags, train, wait_for
from app.cli.output import write_table

if TYPE_CHECKING:
    from app.client import Client
    from spn_client.records import JobStatus

_JOB_FIELDS = ("id", "status", "phase", "fraction", "created_at", "dataset_id", "model_id")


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
@click.option("--alias", metavar="NAME", help="Move this alias to the model once it is trained.")
@click.option("--extends", metavar="DATASET", help="Add TABLE to the rows of this dataset, or of an @alias's model.")
@click.option("--json", "as_json", is_flag=True, help="Print the ids and the fit as JSON, not the model's id alone.")
@fitting_flags
@with_client
def fit(
    client: "Client",
    table: Path,
    name: str | None,
    alias: str | None,
    extends: str | None,
    as_json: bool,
    fitting: Fitting,
) -> None:
    """Upload TABLE, train on it, and print the model's id.

    Progress and the fit go to standard error, so MODEL=$(spn fit table.csv) works. By default, dates are ignored and a
    gap says nothing.
    """
    model = train(client, table, fitting, name=name, alias=alias, extends=extends)
    fits = {field: model.diagnostics[field] for field in ("log_likelihood", "held_out_log_likelihood")}
    note(_fit_in_words(*fits.values()))
    ids = {"model_id": model.id, "job_id": model.job_id, "dataset_id": model.dataset_id}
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
        wait_for(client, client.job(wait))
        listed = [client.job(wait)]
    else:
        listed = list(islice(client.jobs(status), limit))
    rows = ([*(getattr(job, field) for field in _JOB_FIELDS), job.error and job.error.detail] for job in listed)
    write_table([*_JOB_FIELDS, "error"], rows, form, output)


COMMANDS = [fit, jobs]
