"""What the commands that open the stores share: their settings, and their errors in words."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from app.core.errors import SpnError

if TYPE_CHECKING:
    from app.core.settings import Settings

data_dir_option = click.option(
    "--data-dir", type=click.Path(file_okay=False, path_type=Path), help="For the embedded stores.  [default: spn-data]"
)


@contextmanager
def configured(data_dir: Path | None, is_quiet: bool = False) -> Iterator["Settings"]:
    """The settings, with logging set up, and whatever keeps the service from starting put in words.

    With `is_quiet`, a log on a terminal has only warnings and errors, unless SPN_LOG_LEVEL is set.
    """
    from pydantic import ValidationError
    from sqlalchemy.exc import ArgumentError

    from app.core.logs import configure_logging, redact, secrets_of
    from app.core.settings import Settings

    if data_dir:
        os.environ["SPN_DATA_DIR"] = str(data_dir.resolve())
    try:
        settings = Settings()
    except ValidationError as error:
        causes = (f"SPN_{str(cause['loc'][0]).upper()}: {cause['msg']}" for cause in error.errors())
        raise click.ClickException("; ".join(causes)) from None
    if is_quiet and sys.stderr.isatty() and "log_level" not in settings.model_fields_set:
        os.environ["SPN_LOG_LEVEL"] = "WARNING"  # in the environment, for the child processes too
        settings = Settings()
    configure_logging(settings)
    try:
        yield settings
    except (SpnError, OSError, ValueError, ArgumentError) as error:
        raise click.ClickException(redact(str(error), secrets_of(settings))) from None
