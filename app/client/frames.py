"""pandas frames as Polars frames, without needing pandas or pyarrow."""

from typing import Any, Protocol

import polars as pl

from app.client.cells import plain


class PandasFrame(Protocol):
    @property
    def iloc(self) -> Any: ...

    def items(self) -> Any: ...


Frame = pl.DataFrame | PandasFrame


def _series(name: str, cells: Any) -> pl.Series:
    if (values := cells.to_numpy()).dtype.kind in "biuf" and cells.dtype == values.dtype:
        return pl.Series(name, values, nan_to_null=True)
    values = [plain(value) for value in cells.tolist()]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {int, float}:
        return pl.Series(name, values, pl.Float64, strict=False)
    if len(kinds) != 1:  # the service's readers make sense of a mixed column
        return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
    return pl.Series(name, values)


def columns_of(frame: Frame) -> dict[str, Any]:
    """Each column, by name. A pandas index is not a column."""
    if isinstance(frame, pl.DataFrame):
        return frame.to_dict()
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise TypeError(f"Give a path, a pandas or Polars frame, or a list of dicts, not a {type(frame).__name__}.")
    columns = {str(name): cells for name, cells in frame.items()}
    if len(columns) < len(frame.columns):
        raise ValueError("The frame has two columns of the same name.")
    return columns


def as_polars(frame: Frame) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame):
        return frame
    return pl.DataFrame([_series(name, cells) for name, cells in columns_of(frame).items()])
