"""The commands that run the service. Each imports what it needs itself, so that the others start quickly."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.errors import SpnError

if TYPE_CHECKING:
    from app.settings import Settings

_data_dir = click.option(
    "--data-dir", type=click.Path(file_okay=False, path_type=Path), help="For the embedded stores.  [default: spn-data]"
)


@contextmanager
def _configured(data_dir: Path | None) -> Iterator["Settings"]:
    """The settings, with logging set up, and whatever keeps the service from starting put in words."""
    from pydantic import ValidationError
    from sqlalchemy.exc import ArgumentError

    from app.logs import configure_logging, redact, secrets_of
    from app.settings import Settings

    if data_dir:
        os.environ["SPN_DATA_DIR"] = str(data_dir.resolve())
    try:
        settings = Settings()
    except ValidationError as error:
        causes = (f"SPN_{str(cause['loc'][0]).upper()}: {cause['msg']}" for cause in error.errors())
        raise click.ClickException("; ".join(causes)) from None
    configure_logging(settings)
    try:
        yield settings
    except (SpnError, OSError, ValueError, ArgumentError) as error:
        raise click.ClickException(redact(str(error), secrets_of(settings))) from None


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True)
@_data_dir
@click.option("--workers", type=click.IntRange(0), help="Training workers; 0 for an API alone.  [default: the cores]")
@click.option("--demo", is_flag=True, help="Also train on an example table and print a few answers.")
def serve(host: str, port: int, data_dir: Path | None, workers: int | None, demo: bool) -> None:
    """Run the API, with embedded parts for whatever is not configured."""
    with _configured(data_dir) as settings:
        from app import launcher
        from app.spn.model import cores

        try:
            launcher.serve(settings, host, port, cores() if workers is None else workers, demo)
        except SystemExit as stop:  # all is shut down; a long query's thread must not keep the process
            logging.shutdown()
            sys.stdout.flush()
            os._exit(stop.code if isinstance(stop.code, int) else 0)


@click.command()
@_data_dir
@click.option("--workers", type=click.IntRange(1), default=1, show_default=True, help="Tasks to run at once.")
def worker(data_dir: Path | None, workers: int) -> None:
    """Run a training worker alone."""
    with _configured(data_dir) as settings:
        from app.processes import worker_command
        from app.store.store import Store

        Store(settings)  # a malformed URL should stop us here, in words
        os.execv(sys.executable, worker_command(workers))


@click.command()
@_data_dir
def migrate(data_dir: Path | None) -> None:
    """Bring the database's schema up to date."""
    with _configured(data_dir) as settings:
        from app.store.store import open_database

        open_database(settings).migrate()
    click.echo("The database is up to date.")


@click.command("compile")
def compile_kernels() -> None:
    """Compile the kernels now, rather than at the first start."""
    from multiprocessing import get_context

    from app.spn.warm_up import warm_up_queries, warm_up_training

    training = get_context("spawn").Process(target=warm_up_training)
    training.start()
    warm_up_queries()
    training.join()
    if training.exitcode:
        raise click.ClickException("The training kernels did not compile.")


COMMANDS = [serve, worker, migrate, compile_kernels]
