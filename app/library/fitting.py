"""`fit`: from a user's table to a model."""

import warnings
from collections.abc import Iterable, Mapping, Sized
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.client.frames import as_polars
from app.client.progress import progress_bar
from app.core.errors import Caveat
from app.core.specs import JobSpec
from app.library.arrays import AnyArray, as_frame
from app.library.compiling import Show
from app.library.local import as_sent, client_errors, limits_of_environment, uploaded
from app.library.model import Model
from app.library.target import LocalTarget
from app.library.training import Training
from app.library.validation import validated
from app.spn.encoding.steps import described
from app.store.formats import pack_model
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import Reading, read_table
from spn_client import frames
from spn_client.asking import Options
from spn_client.errors import ServiceWarning
from spn_client.files import as_file
from spn_client.light import Returns, checked_returns
from spn_client.transport import present

_MANY_CELLS = 200_000
_COLUMNS, _OPTIONS, _JOB = TypeAdapter(dict[str, ColumnSpec]), TypeAdapter(ReadOptions), TypeAdapter(JobSpec)


def fit(
    table: frames.Table | AnyArray | Mapping[str, Any],
    *,
    columns: Options = None,
    options: Options = None,
    spn: Options = None,
    training: Options = None,
    tuning: Options = None,
    progress: bool = True,
    returns: Returns | None = None,
    alias: None = None,
    extends: None = None,
) -> Model:
    """Learns the joint distribution of a table's columns, on all cores. It is the model that a job would give.

    table: a pandas or Polars frame, a NumPy array, a list of dicts, a dict of columns, or a path.
    columns: types to use in place of the inferred ones, such as {"zip": {"type": "categorical"}}.
    options: how the table is read, such as {"dates": "model"}.
    spn: what kind of model it is, such as {"missing": "modelled"}.
    training: such as {"seed": 1, "max_seconds": 60, "validation_fraction": 0.1}.
    tuning: {"trials": 20} searches for better settings first.
    progress: whether to show a bar on standard error.
    returns: "lists", "pandas" or "polars", for answers that are about no frame. By default, the table's own kind.
    alias, extends: refused, since they name what a service holds.
    """
    if alias is not None or extends is not None:
        raise ValueError(
            "`alias` and `extends` name what a service holds. Use spn_client.Client.fit, or join the tables."
        )
    returns = returns and checked_returns(returns)
    reading = read(_as_table(table), columns, options)
    warn_of(reading.warnings)
    model = Model(train(reading, spn, training, tuning, bool(progress)))
    warn_of(model._target.stored.provenance.warnings)
    model._imitate(table, returns)
    return model


def _as_table(table: Any) -> Any:
    """What a client could upload. It sends a pandas frame as JSON, which for a large one takes longer than training."""
    if isinstance(table, np.ndarray):
        return as_frame(table)
    if isinstance(table, Mapping):
        sizes = {len(own) if isinstance(own, Sized) and not isinstance(own, str) else None for own in table.values()}
        if None in sizes or len(sizes) > 1:
            raise ValueError("A dict must have a list of cells for each column, all of the same length.")
        return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    if frames.is_pandas(table) and table.size >= _MANY_CELLS and all(_is_plain(cells) for _, cells in table.items()):
        return as_polars(table)
    return table


def _is_plain(cells: Any) -> bool:
    """Whether a pandas column is read alike from JSON and from Parquet. One of float32, for example, is not."""
    return cells.dtype in ("float64", "int64", "bool") or set(map(type, cells.dropna())) == {str}


def read(table: frames.Table, columns: Options, options: Options) -> Reading:
    """The typed columns that an upload of the table would have."""
    with client_errors():
        fields = as_sent({"columns": columns or {}, "options": options or {}})
        specs, how = (
            validated(_COLUMNS, fields["columns"], "columns"),
            validated(_OPTIONS, fields["options"], "options"),
        )
        with as_file(table) as file, uploaded(file) as path:
            reading = read_table(path, specs, how, limits_of_environment())
    return replace(reading, table=described(reading.table))


def train(reading: Reading, spn: Options, training: Options, tuning: Options, progress: bool | Show) -> LocalTarget:
    """The model, read back from its export as the service reads it."""
    with client_errors():
        request = validated(_JOB, as_sent(present(spn=spn, training=training, tuning=tuning)))
        job = Training(reading.table, request, limits_of_environment())
        with progress_bar() if progress is True else nullcontext(progress or None) as show:
            stored = job.run(show)
    return LocalTarget.of_export(b"".join(pack_model(stored)), reading.table)


def warn_of(caveats: Iterable[Caveat]) -> None:
    """As Python's warnings, at the line that called the caller."""
    for caveat in caveats:
        warnings.warn(ServiceWarning(caveat.code, caveat.detail), stacklevel=3)
