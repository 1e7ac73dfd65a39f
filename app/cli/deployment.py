"""`spn models` and `spn alias`."""

from collections import defaultdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli import flags
from app.cli.connection import note, with_client
from app.cli.output import write_table

if TYPE_CHECKING:
    from app.client import Client


@click.command()
@click.option("--limit", type=click.IntRange(1), default=20, show_default=True)
@flags.form
@flags.output
@with_client
def models(client: "Client", limit: int, form: str | None, output: Path | None) -> None:
    """List models, newest first, with their aliases."""
    names = defaultdict[str, list[str]](list)
    for own in client.aliases():
        names[own.model_id].append(own.name)
    rows = [
        (m.id, " ".join(names[m.id]) or None, m.created_at, m.n_rows, len(m.columns), m.dataset_id, m.job_id)
        for m in islice(client.models(), limit)
    ]
    write_table(["id", "aliases", "created_at", "n_rows", "n_columns", "dataset_id", "job_id"], rows, form, output)


@click.command()
@click.argument("name", required=False)
@click.argument("model_id", metavar="[MODEL]", required=False)
@click.option("--roll-back", "--rollback", is_flag=True, help="Move NAME to the model that it named before.")
@click.option("--delete", is_flag=True, help="Delete NAME. Its models stay.")
@flags.form
@flags.output
@with_client
def alias(
    client: "Client",
    name: str | None,
    model_id: str | None,
    roll_back: bool,
    delete: bool,
    form: str | None,
    output: Path | None,
) -> None:
    """List, show, move, roll back or delete aliases.

    Alone, it lists them. NAME shows the models that it has named, newest first, and NAME MODEL makes or moves it.
    Wherever a model's id goes, so may @NAME.
    """
    if sum((model_id is not None, roll_back, delete)) > (name is not None):
        raise click.UsageError("Give a NAME, and at most one of MODEL, --roll-back and --delete.")
    if name is None:
        listed = [(own.name, own.model_id, own.updated_at) for own in client.aliases()]
        write_table(["name", "model_id", "updated_at"], listed, form, output)
        return
    if delete:
        client.delete_alias(name)
        note(f"Deleted the alias {name}.")
        return
    if model_id is not None:
        found = client.set_alias(name, model_id)
    else:
        found = client.roll_back(name) if roll_back else client.alias(name)
    earlier = [(found.name, own.model_id, own.set_at, own.replaced_at) for own in found.history]
    rows = [(found.name, found.model_id, found.updated_at, None), *earlier]
    write_table(["name", "model_id", "set_at", "replaced_at"], rows, form, output)


COMMANDS = [models, alias]
