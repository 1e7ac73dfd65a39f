"""pandas frames as Polars frames, without needing pandas or pyarrow."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
import polars as pl

from spn_client import files
from spn_client.forms.of_polars import of_values
from spn_client.frames import Table, columns_of, is_pandas


def has_plain_numbers(cells: Any) -> bool:
    """Of a pandas column: whether it is an array of NumPy's numbers or booleans."""
    return isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"


def as_series(name: str, cells: Any) -> pl.Series:
    if has_plain_numbers(cells):
        return pl.Series(name, cells.to_numpy(), nan_to_null=True)
    return of_values(name, cells.tolist())


def as_polars(frame: object) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame([as_series(name, cells) for name, cells in columns_of(frame).items()])


@contextmanager
def as_file(table: Table) -> Iterator[IO[bytes]]:
    """Any frame as Parquet."""
    with files.as_file(as_polars(table) if is_pandas(table) else table) as file:
        yield file
