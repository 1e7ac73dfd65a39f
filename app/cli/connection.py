"""What the commands that talk to a service share: its address, and its errors and warnings in words."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

from app.cli.output import printable

Command = Callable[..., None]

url_option = click.option(
    "--url", help="The service; its key goes in SPN_API_KEY.  [default: SPN_URL, else port 8000 here]"
)


def note(text: str) -> None:
    """For the person at the terminal. Standard output is kept for results."""
    click.echo(printable(text), err=True)


@contextmanager
def in_words() -> Iterator[None]:
    """Shows warnings as notes, and errors without a traceback."""
    from app.cli.advice import in_flags  # which needs the flags, whose commands need this module
    from spn_client import ServiceError, ServiceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("always", ServiceWarning)
        show_once = functools.cache(note)  # a table may get the same warning as an upload and as a query
        warnings.showwarning = lambda message, *_, **__: show_once(f"Warning: {in_flags(str(message))}")
        try:
            yield
        except BrokenPipeError:  # `| head` has seen enough; click ends quietly
            raise
        except ServiceError as error:
            hint = " This command reads the key from SPN_API_KEY." if error.status == 401 else ""
            raise click.ClickException(printable(f"{in_flags(str(error))}{hint}")) from None
        except (OSError, ValueError) as error:
            raise click.ClickException(printable(str(error))) from None


def is_served(url: str) -> bool:
    """Another program may have the port, and must not be sent the table."""
    from spn_client import ServiceError
    from spn_client.transport import Transport

    transport = Transport(url, None, timeout=10, retries=0)
    try:
        return transport.get("/v1/models", limit=1).keys() >= {"items", "next"}
    except ServiceError as error:
        return error.code not in ("unreachable", "no_answer", "http_error")
    finally:
        transport.close()


def lacks_service(url: str | None) -> bool:
    """Whether no service was named, and none answers at the default address."""
    from spn_client.resources import DEFAULT_URL

    return not (url or os.environ.get("SPN_URL") or is_served(DEFAULT_URL))


def with_client(command: Command) -> Command:
    """Passes the command a client as its first argument. The key has no flag, where `ps` would show it."""

    @url_option
    @functools.wraps(command)
    def run(url: str | None, **arguments: Any) -> None:
        from app.client import Client  # here, so that `spn --help` is quick

        with in_words(), Client(url) as client:
            command(client, **arguments)

    return run
