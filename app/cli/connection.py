"""What the commands that talk to a service share: its address, and its errors and warnings in words."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import click

from app.cli.output import printable

Command = Callable[..., None]


def note(text: str) -> None:
    """For the person at the terminal. Standard output is kept for results."""
    click.echo(printable(text), err=True)


def with_client(command: Command) -> Command:
    """Passes the command a client as its first argument. The key has no flag, where `ps` would show it."""

    @click.option("--url", help="The service; its key goes in SPN_API_KEY.  [default: SPN_URL, else port 8000 here]")
    @functools.wraps(command)
    def connected(url: str | None, **arguments: Any) -> None:
        from app.client import Client, ServiceError, ServiceWarning  # here, so that `spn --help` is quick

        with warnings.catch_warnings():
            warnings.simplefilter("always", ServiceWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            try:
                with Client(url) as client:
                    command(client, **arguments)
            except BrokenPipeError:  # `| head` has seen enough; click ends quietly
                raise
            except ServiceError as error:
                hint = " This command reads the key from SPN_API_KEY." if error.status == 401 else ""
                raise click.ClickException(printable(f"{error}{hint}")) from None
            except (OSError, ValueError) as error:
                raise click.ClickException(printable(str(error))) from None

    return connected
