"""`keep`, for rows in memory: those columns need not go to the service and back."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from spn_client.errors import ServiceError
from spn_client.flat import Cells
from spn_client.frames import InMemory, columns_of, is_polars, model_names, names_of, records_of


def unmodelled(rows: InMemory, modelled: Collection[str]) -> list[str]:
    return [name for name, own in model_names(names_of(rows)).items() if own not in modelled]


def split_kept(rows: InMemory, keep: Sequence[str] | bool, modelled: Collection[str]) -> tuple[InMemory, list[Cells]]:
    """The rows without the kept columns that the model has no use for, and all of the kept ones."""
    useless = set(unmodelled(rows, modelled))
    if isinstance(rows, Mapping | Sequence):
        records = records_of(rows)
        names = _names(keep, names_of(records), modelled if records else None)
        dropped = useless.intersection(names)
        kept = [Cells(str(name), "given", [record.get(name) for record in records]) for name in names]
        return [{name: cell for name, cell in record.items() if name not in dropped} for record in records], kept
    columns = columns_of(rows)
    names = _names(keep, columns, ())
    kept = [Cells(name, "given", columns[name]) for name in names]
    sent = [position for position, name in enumerate(columns) if name not in useless or name not in names]
    return _columns_at(rows, sent) if sent else [{}] * len(rows), kept


def _columns_at(frame: Any, positions: list[int]) -> Any:
    return type(frame)(list(map(frame.to_series, positions))) if is_polars(frame) else frame.iloc[:, positions]


def _names(keep: Sequence[str] | bool, given: Collection[str], may_lack: Collection[str] | None) -> list[str]:
    """`may_lack` is None if any name will do."""
    names = list(given if keep is True else keep or ())
    if may_lack is not None and (absent := [name for name in names if name not in given and name not in may_lack]):
        raise ServiceError("unknown_column", f"keep names a column that the rows lack: {absent[0]!r}.")
    return names
