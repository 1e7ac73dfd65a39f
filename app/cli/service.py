"""The commands that run the service. Each imports what it needs itself, so that the others start quickly."""

import logging
import os
import sys
from contextlib import nullcontext
from pathlib import Path

import click

from app.cli.blobs import blobs
from app.cli.configuration import configured, data_dir_option
from app.cli.connection import note
from app.core.errors import Unavailable


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True)
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True)
@data_dir_option
@click.option(
    "--workers", type=click.IntRange(0), help="Training workers; 0 for an API alone.  [default: usable cores]"
)
@click.option(
    "--api-processes", type=click.IntRange(1), default=1, show_default=True, help="Processes that answer on the port."
)
@click.option("--demo", is_flag=True, help="Also train on an example table and print a few answers.")
def serve(host: str, port: int, data_dir: Path | None, workers: int | None, demo: bool, api_processes: int = 1) -> None:
    """Run the API, with embedded parts for whatever is not configured."""
    with configured(data_dir, is_quiet=demo) as settings:
        from app.core.cores import usable_cores
        from app.server import launcher

        try:
            launcher.serve(settings, host, port, usable_cores() if workers is None else workers, demo, api_processes)
        except SystemExit as stop:  # all is shut down; a long query's thread must not keep the process
            logging.shutdown()
            sys.stdout.flush()
            os._exit(stop.code if isinstance(stop.code, int) else 0)


@click.command()
@data_dir_option
@click.option("--workers", type=click.IntRange(1), default=1, show_default=True, help="Tasks to run at once.")
def worker(data_dir: Path | None, workers: int) -> None:
    """Run a training worker alone."""
    with configured(data_dir) as settings:
        from app.core.processes import worker_command
        from app.store.store import Store

        try:  # a wrong URL or login should stop us here, in words; an outage or a migration is waited for
            Store(settings).database.check()
        except Unavailable as error:
            if error.code == "database_misconfigured":
                raise
        os.execv(sys.executable, worker_command(workers))


@click.command()
@data_dir_option
def migrate(data_dir: Path | None) -> None:
    """Bring the database's schema up to date."""
    with configured(data_dir) as settings:
        from app.store.store import open_database

        open_database(settings).migrate()
    click.echo("The database is up to date.")


@click.command("compile")
@click.option(
    "--all", "univariate", is_flag=True, help="Also the paper's engine, which is otherwise compiled when used."
)
def compile_kernels(univariate: bool = False) -> None:
    """Compile the kernels now, rather than at the first start."""
    from app.client.progress import progress_bar, progress_lines
    from app.library import compiling

    with progress_bar() if sys.stderr.isatty() else nullcontext(progress_lines(note)) as show:
        compiling.compile_kernels(show, univariate)


COMMANDS = [serve, worker, migrate, compile_kernels, blobs]
