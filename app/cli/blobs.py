"""`spn blobs`. Each command imports what it needs itself, so that the others start quickly."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.cli.configuration import configured, data_dir_option
from app.core.errors import Damaged, NotFound

if TYPE_CHECKING:
    from app.store.store import Store

_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


@click.group()
def blobs() -> None:
    """Look after the blob store: whose it is, and the files that no row names."""


@contextmanager
def _migrated_store(data_dir: Path | None) -> Iterator["Store"]:
    with configured(data_dir) as settings:
        from app.store.store import Store

        store = Store(settings)
        store.database.check()
        yield store


@blobs.command("list")
@data_dir_option
def list_orphans(data_dir: Path | None) -> None:
    """List the service's files that the database does not name."""
    from app.store.orphans import find_orphans

    with _migrated_store(data_dir) as store:
        for orphan in find_orphans(store):
            due = orphan.set_aside and _moment(orphan.set_aside + store.settings.set_aside_seconds)
            click.echo(f"{orphan.key}  written {_moment(orphan.written)}  " + (f"kept until {due}" if due else "kept"))


def _moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(min(seconds, _LAST_DATE), UTC):%Y-%m-%dT%H:%MZ}"


@blobs.command()
@data_dir_option
@click.argument("keys", nargs=-1)
@click.option("--all", "everything", is_flag=True, help="Every dataset and model that `list` shows.")
def restore(data_dir: Path | None, keys: tuple[str, ...], everything: bool) -> None:
    """Bring orphaned datasets and models back, under their old ids."""
    from app.store.orphans import find_orphans, restore_orphan

    if bool(keys) == everything:
        raise click.UsageError("Give either keys that `spn blobs list` shows, or --all.")
    with _migrated_store(data_dir) as store:
        failures = []
        for key in keys or [orphan.key for orphan in find_orphans(store) if orphan.is_restorable]:
            try:
                restore_orphan(store, key)
                click.echo(f"Restored {key}")
            except (Damaged, NotFound) as error:
                failures.append(f"{key}: {error.detail}")
    if failures:
        raise click.ClickException("\n".join(failures))


@blobs.command()
@data_dir_option
@click.confirmation_option(
    prompt="Files that `spn blobs list` shows will be set aside and later deleted, "
    "and any other database will lose this blob store. Go on?"
)
def adopt(data_dir: Path | None) -> None:
    """Mark the blob store as this database's, whoever had it before."""
    from app.store.orphans import adopt_store

    with _migrated_store(data_dir) as store:
        adopt_store(store)
    click.echo("The blob store now belongs to this database.")
