"""What the commands that talk to a service share: its address, and its errors and warnings in words."""

import functools
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from app.cli.output import printable

if TYPE_CHECKING:
    from app.client import Client

Command = Callable[..., None]

url_option = click.option(
    "--url", help="The service; its key goes in SPN_API_KEY.  [default: SPN_URL, else port 8000 here]"
)


def note(text: str) -> None:
    """For the person at the terminal. Standard output is kept for results."""
    click.echo(printable(text), err=True)


def _warning(message: object) -> str:
    hint = " The flag is --dates model." if getattr(message, "code", None) == "date_ignored" else ""
    return f"Warning: {message}{hint}"


@contextmanager
def _in_words() -> Iterator[None]:
    from spn_client import ServiceError, ServiceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("always", ServiceWarning)
        show_once = functools.cache(note)  # a table may get the same warning as an upload and as a query
        warnings.showwarning = lambda message, *_, **__: show_once(_warning(message))
        try:
            yield
        except BrokenPipeError:  # `| head` has seen enough; click ends quietly
            raise
        except ServiceError as error:
            hint = " This command reads the key from SPN_API_KEY." if error.status == 401 else ""
            raise click.ClickException(printable(f"{error}{hint}")) from None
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


@contextmanager
def connected(url: str | None, may_serve: bool = False) -> Iterator[tuple["Client", bool]]:
    """A client, and whether its service is a temporary one. Only a command that needs no stored model `may_serve`."""
    from app.client import Client  # here, so that `spn --help` is quick
    from spn_client.resources import DEFAULT_URL

    with _in_words(), ExitStack() as parts:
        key, is_temporary = None, may_serve and not (url or os.environ.get("SPN_URL") or is_served(DEFAULT_URL))
        if is_temporary:
            from app.compat.temporary_service import temporary_service

            note(f"No service answers at {DEFAULT_URL}, so a temporary one is started, and removed with its model.")
            url, key = parts.enter_context(temporary_service())
        yield parts.enter_context(Client(url, key)), is_temporary


def with_client(command: Command) -> Command:
    """Passes the command a client as its first argument. The key has no flag, where `ps` would show it."""

    @url_option
    @functools.wraps(command)
    def run(url: str | None, **arguments: Any) -> None:
        with connected(url) as (client, _):
            command(client, **arguments)

    return run
