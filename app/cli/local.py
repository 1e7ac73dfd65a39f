"""Training within the command's own process, when no service answers."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import polars as pl

from app.cli.connection import note
from app.cli.fitting import Fitting, note_table
from app.client.model import TableQuestions
from app.client.progress import progress_lines
from app.client.results import Floats
from app.library import fitting as library
from app.library.model import LocalModel


class LocalTableModel(TableQuestions, LocalModel[pl.DataFrame, Floats]):
    """Answers as `app.client.Model` does, so that a command prints the same with a service and without."""


@contextmanager
def _exit_on_signals() -> Iterator[None]:
    """So that temporary copies of the table are removed then too."""
    with ExitStack() as handlers:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) == signal.SIG_DFL:
                handlers.callback(signal.signal, number, signal.signal(number, lambda own, _: sys.exit(128 + own)))
        yield


@contextmanager
def trained_here(table: Path, fitting: Fitting) -> Iterator[LocalTableModel]:
    """The model that a job would give."""
    with _exit_on_signals():
        reading = library.read(table, fitting["columns"], fitting["options"])
        library.warn_of(reading.warnings)
        note_table(f"Read {len(reading.table.values):,} rows", (column.type for column in reading.table.columns))
        note("Training.")
        spn, training, tuning = fitting["spn"], fitting["training"], fitting["tuning"] or None
        try:
            target = library.train(reading, spn, training, tuning, sys.stderr.isatty() or progress_lines(note))
        except KeyboardInterrupt:
            raise SystemExit(130) from None
        library.warn_of(target.stored.provenance.warnings)
        yield LocalTableModel(target)
