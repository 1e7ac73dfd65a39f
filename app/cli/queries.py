"""`spn score`, `spn sample` and `spn predict`."""

from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from app.cli import flags
from app.cli.connection import note, with_client
from app.cli.output import write_frame

if TYPE_CHECKING:
    from app.client import Client
    from app.client.model import Keep

_model = click.argument("model_id", metavar="MODEL")


def _is_detail(column: str, following: str) -> bool:
    """Which tells a predicted column from a kept one."""
    return following.rstrip("_") in (f"{column}.low", f"{column}.probability")


@click.command()
@_model
@flags.table
@flags.given
@click.option("--uncertainty", is_flag=True, help="Add the 5% and 95% points over the model's trees.")
@click.option("--anomalies", is_flag=True, help="Add each row's p-value and score, and each cell's surprise.")
@flags.keep
@flags.read_options
@flags.form
@flags.output
@with_client
def score(
    client: "Client",
    model_id: str,
    table: Path,
    given: dict[str, Any],
    uncertainty: bool,
    anomalies: bool,
    options: dict[str, Any],
    form: str | None,
    output: Path | None,
    keep: "Keep" = (),
) -> None:
    """Give the log density of each row of TABLE.

    Missing cells are integrated out. An impossible row gets an empty cell, or null.
    """
    if anomalies and (given or uncertainty):
        raise click.UsageError("--anomalies goes with neither --given nor --uncertainty.")
    model = client.model(model_id)
    if anomalies:
        frame = model.anomalies(table, options=options, keep=keep)
    elif uncertainty:
        frame = model.uncertainty(table, given or None, options=options, keep=keep)
    elif given:
        frame = model.conditional(table, given, options=options, keep=keep)
    else:
        frame = model.marginal(table, options=options, keep=keep)
    write_frame(frame, form, output, as_read=[*frame.columns[: frame.get_column_index("log_density")], "expected"])


@click.command()
@_model
@click.option("-n", "n_rows", type=click.IntRange(0), default=10, show_default=True, help="Rows to draw.")
@flags.given
@click.option("--column", "-c", "columns", multiple=True, help="A column to draw. Repeatable.  [default: all]")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="INTEGER", help="The same seed gives the same rows.")
@flags.form
@flags.output
@with_client
def sample(
    client: "Client",
    model_id: str,
    n_rows: int,
    given: dict[str, Any],
    columns: tuple[str, ...],
    seed: int | None,
    form: str | None,
    output: Path | None,
) -> None:
    """Draw rows from a model."""
    frame = client.model(model_id).sample(n_rows, given, columns or None, seed)
    write_frame(frame, form, output)


@click.command()
@_model
@flags.table
@click.option("--column", "-c", "columns", multiple=True, help="A column to hide and predict. Repeatable.")
@click.option(
    "--probabilities", is_flag=True, help="Add the probability of every category, or of each of a few integers."
)
@click.option("--mean", is_flag=True, help="Add each number's mean.")
@click.option("--quantile", "quantiles", type=float, multiple=True, help="Add a quantile, such as 0.1. Repeatable.")
@click.option(
    "--pooling",
    type=click.Choice(["joint", "average"]),
    help="Weigh the trees by the evidence, or alike.  [default: the model's]",
)
@click.option(
    "--impossible",
    type=click.Choice(["null", "skip"]),
    help="An unseen label or a cell out of bounds empties its row, or is left out of the evidence.  [default: null]",
)
@flags.keep
@flags.read_options
@flags.form
@flags.output
@with_client
def predict(
    client: "Client",
    model_id: str,
    table: Path,
    columns: tuple[str, ...],
    probabilities: bool,
    options: dict[str, Any],
    form: str | None,
    output: Path | None,
    impossible: Literal["null", "skip"] | None = None,
    keep: "Keep" = (),
    **summary: Any,
) -> None:
    """Predict the missing cells of TABLE, or whole columns.

    There is one row out for each row in. A number comes with its 90% interval, a category with its probability.
    """
    model = client.model(model_id)
    frame = model.predict(
        table,
        columns or None,
        probabilities=probabilities,
        impossible=impossible,
        options=options,
        keep=keep,
        **summary,
    )
    names = frame.columns
    n_kept = next((at for at, pair in enumerate(pairwise(names)) if pair[0] in model.columns and _is_detail(*pair)), 0)
    if not columns and not any(cells.count() for cells in frame[:, n_kept:]):
        note("Nothing was predicted. To predict a column that is filled in, name it with --column.")
    write_frame(frame, form, output, as_read=names[:n_kept])


COMMANDS = [score, sample, predict]
