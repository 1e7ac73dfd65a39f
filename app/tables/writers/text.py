"""Types that CSV and JSON lack, as text."""

import polars as pl

from app.tables.flat_names import unnamed


def as_iso(cells: pl.Series) -> pl.Series:
    """Dates, times and durations in ISO 8601. Other columns stay as they are."""
    if isinstance(cells.dtype, pl.Datetime):
        zone = "" if cells.dtype.time_zone is None else "Z" if cells.dtype.time_zone == "UTC" else "%:z"
        return unnamed(cells).dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{zone}").alias(cells.name)
    return unnamed(cells).dt.to_string("iso").alias(cells.name) if cells.dtype.is_temporal() else cells


def as_readable(cells: pl.Series) -> pl.Series:
    """Bytes in hexadecimal, and labels as text."""
    if cells.dtype == pl.Binary:
        return unnamed(cells).bin.encode("hex").alias(cells.name)
    return cells.cast(pl.String) if cells.dtype in (pl.Categorical, pl.Enum) else cells


def as_json(frame: pl.DataFrame) -> bytes:
    """A list with an object for each row."""
    return pl.DataFrame([as_iso(as_readable(cells)) for cells in frame]).write_json().encode()
