"""`keep`, for rows in memory: those columns need not go to the service and back."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain

import polars as pl

from app.client.cells import Row
from app.client.errors import ServiceError
from app.client.frames import Frame, as_given, columns_of

InMemory = Frame | Sequence[Row] | Row


def split_kept(
    rows: InMemory, keep: Sequence[str] | bool, modelled: Collection[str]
) -> tuple[Frame | Sequence[Row], pl.DataFrame]:
    """The rows without the kept columns that the model has no use for, and all of the kept ones."""
    if isinstance(rows, Mapping | Sequence):
        records = [rows] if isinstance(rows, Mapping) else list(rows)
        names = _names(keep, dict.fromkeys(chain.from_iterable(records)), modelled if records else None)
        dropped = set(names) - set(modelled)
        kept = pl.DataFrame([as_given(str(name), [record.get(name) for record in records]) for name in names])
        return [{name: cell for name, cell in record.items() if name not in dropped} for record in records], kept
    columns = columns_of(rows)
    names = _names(keep, columns, ())
    kept = pl.DataFrame([as_given(name, columns[name]) for name in names])
    sent = [position for position, name in enumerate(columns) if name in modelled or name not in names]
    if not sent:
        return [{}] * len(kept), kept
    if isinstance(rows, pl.DataFrame):
        return pl.DataFrame([rows.to_series(position) for position in sent]), kept
    return rows.iloc[:, sent], kept


def _names(keep: Sequence[str] | bool, given: Collection[str], may_lack: Collection[str] | None) -> list[str]:
    """`may_lack` is None if any name will do."""
    names = list(given if isinstance(keep, bool) else keep)
    if may_lack is not None and (absent := [name for name in names if name not in given and name not in may_lack]):
        raise ServiceError("unknown_column", f"keep names a column that the rows lack: {absent[0]!r}.")
    return names
