"""MODEL [TABLE], where a table in place of the model is trained on first."""

import atexit
import gc
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.connection import Command, in_words, lacks_service, note, url_option
from app.cli.fitting import Fitting, fitting_flags, only_for_training, train

if TYPE_CHECKING:
    from app.cli.local import LocalTableModel
    from app.client import Model


@dataclass(frozen=True)
class Source:
    """What a command was given to work on. `first` is a model's id or alias, or a table to train on."""

    first: str | Path
    second: Path | None
    fitting: Fitting
    url: str | None

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.fitting["options"])

    @property
    def seed(self) -> int | None:
        seed: int | None = self.fitting["training"].get("seed")
        return seed

    @contextmanager
    def model(self, defaults: Fitting | None = None) -> Iterator["Model | LocalTableModel"]:
        with self._opened(self.first, defaults) as model:
            yield model

    @contextmanager
    def model_and_rows(self) -> Iterator[tuple["Model | LocalTableModel", Path]]:
        """The rows are those of the second table, or else of the one that was trained on."""
        from spn_client.files import rereadable

        with ExitStack() as parts:
            first, rows = self.first, self.second
            if rows is None:
                if isinstance(first, str):
                    raise click.UsageError(f"There is no file {first!r}. If that is a model, give a TABLE after it.")
                first = rows = parts.enter_context(rereadable(first))
            yield parts.enter_context(self._opened(first, None)), rows

    @contextmanager
    def _opened(self, first: str | Path, defaults: Fitting | None) -> Iterator["Model | LocalTableModel"]:
        from app.client import Client
        from spn_client.client import with_defaults
        from spn_client.resources import DEFAULT_URL

        fitting = with_defaults(self.fitting, defaults or {})
        with in_words(), ExitStack() as parts:
            if isinstance(first, str):
                yield parts.enter_context(Client(self.url)).model(first)
            elif lacks_service(self.url):
                note(f"No service answers at {DEFAULT_URL}, so the model is trained here and not kept.")
                with _without_collection():
                    from app.cli.local import trained_here  # which loads the mathematics
                yield parts.enter_context(trained_here(first, fitting))
            else:
                model = train(parts.enter_context(Client(self.url)), first, fitting)
                note(f"Trained model {model.id}. Give that id first to use it again.")
                yield model


@contextmanager
def _without_collection() -> Iterator[None]:
    """Large imports make no garbage, and the collector need not search them: not meanwhile, nor later, nor at exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)


def _model_or_table(text: str) -> str | Path:
    if os.path.exists(text) and not os.path.isdir(text):
        return Path(text)
    if text.startswith("@") or text.isalnum():
        return text
    raise click.BadParameter(f"{text!r} is neither a file nor a model's id or @alias.")


def with_source(command: Command) -> Command:
    """Passes the command its `source`. Put it last, so that the many flags of training are listed last."""

    def run(first: str | Path, second: Path | None, fitting: Fitting, url: str | None, **arguments: Any) -> None:
        if isinstance(first, str) and (idle := only_for_training(fitting)):
            raise click.UsageError(f"{idle[0]} is for training on a table, but {first!r} is no file.")
        command(source=Source(first, second, fitting, url), **arguments)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    first = click.argument("first", metavar="MODEL|TABLE", callback=lambda _, __, text: _model_or_table(text))
    a_file = click.Path(exists=True, dir_okay=False, path_type=Path)
    second = click.argument("second", metavar="[TABLE]", type=a_file, required=False)
    return first(second(url_option(fitting_flags(run))))
