"""Decoding the flat tables that the service answers with."""

import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence

import orjson
import polars as pl

from app.client.results import ArrayForm
from app.library.queries.media_types import ARROW, PARQUET
from spn_client.cells import as_text
from spn_client.connections import Response
from spn_client.errors import ServiceError
from spn_client.flat import Cells, unused
from spn_client.records import Column
from spn_client.results import Results
from spn_client.transport import Json, Reader


def _decode(response: Response) -> Json:
    """The answer's own columns as `table`, the `kept` ones under their names in the input, and the `warnings`."""
    try:
        if response.headers["content-type"] == ARROW:
            frame = pl.read_ipc_stream(response.content)
            metadata = {"warnings": response.headers.get("x-warnings", "[]"), "kept": "[]"}
        else:
            frame, metadata = pl.read_parquet(response.content), pl.read_parquet_metadata(io.BytesIO(response.content))
    except (pl.exceptions.PolarsError, OSError):
        raise ServiceError("http_error", "The table that came as the answer is damaged.", response.status) from None
    names, columns = orjson.loads(metadata["kept"]), frame.get_columns()
    own = [cells.cast(pl.String) if cells.dtype == pl.Enum else cells for cells in columns[len(names) :]]
    return {
        "table": pl.DataFrame(own),
        "kept": pl.DataFrame(dict(zip(names, columns, strict=False))),
        "warnings": orjson.loads(metadata["warnings"]),
    }


# Arrow is the quicker. Only from Parquet can Polars read the metadata, which has every warning however many there are.
AS_ARROW, AS_PARQUET = Reader(ARROW, _decode), Reader(PARQUET, _decode)


def _joined(parts: Sequence[Json], field: str = "table") -> dict[str, pl.Series]:
    frames: list[pl.DataFrame] = [part[field] for part in parts]
    return pl.concat(frames, how="diagonal_relaxed").to_dict()


def _as_cells(columns: Mapping[str, pl.Series], nulls: Mapping[str, float] = {}) -> list[Cells]:
    """`nulls` has the infinity that a null stands for, in the columns where it does."""
    return [Cells(name, "given", own.fill_null(nulls[name]) if name in nulls else own) for name, own in columns.items()]


def _suffixes(column: Column, names: Sequence[str], asked: Sequence[str]) -> Iterator[str]:
    """Of what may stand beside a column's predicted values."""
    if column.categories:
        yield from (".probability", *(f"={as_text(label)}" for label in column.categories))
    else:
        yield from (".low", ".high", *asked)
        chances = (re.fullmatch(rf"{re.escape(column.name)}(=-?\d+)_*", name) for name in names)
        yield from dict.fromkeys(found[1] for found in chances if found)
    yield ".missing"


class TableResults(Results):
    """From tables, the columns that `Results` makes of JSON."""

    def kept(self, parts: Sequence[Json]) -> list[Cells]:
        return _as_cells(_joined(parts, "kept")) if "table" in parts[0] else super().kept(parts)

    def table(self, parts: Sequence[Json], columns: Mapping[str, Column]) -> list[Cells]:
        from_json = super().table
        if not any("table" in part for part in parts):
            return from_json(parts, columns)
        frames = [part["table"] if "table" in part else ArrayForm().frame(from_json([part], columns)) for part in parts]
        return _as_cells(pl.concat(frames, how="diagonal_relaxed").to_dict())

    def log_densities(self, parts: Sequence[Json]) -> list[Cells]:
        if "table" not in parts[0]:
            return super().log_densities(parts)
        return _as_cells(joined := _joined(parts), dict.fromkeys(joined, -math.inf))

    def anomalies(self, parts: Sequence[Json], columns: Mapping[str, Column]) -> list[Cells]:
        if "table" not in parts[0]:
            return super().anomalies(parts, columns)
        return _as_cells(_joined(parts), {"log_density": -math.inf, "score": math.inf})

    def predictions(
        self,
        parts: Sequence[Json],
        columns: Sequence[Column],
        are_named: bool,
        probabilities: bool,
        mean: bool = False,
        shares: Sequence[float] = (),
    ) -> list[Cells]:
        if "table" not in parts[0]:
            return super().predictions(parts, columns, are_named, probabilities, mean, shares)
        joined, shown = _joined(parts), dict[str, pl.Series]()
        own = [column for column in columns if column.name in joined and (are_named or joined[column.name].count())]
        if not own:  # then all are shown, empty
            nothing = [{"rows": [None] * len(part["table"])} for part in parts]
            return super().predictions(nothing, columns, are_named, probabilities, mean, shares)
        taken = {column.name for column in columns if column.name in joined}
        details = [name for name in joined if name not in taken]
        for column in own:
            shown[column.name] = joined[column.name]
            for suffix in _suffixes(column, details, [".mean"] * mean + [f".q{share:g}" for share in shares]):
                cells = joined.get(name := unused(column.name + suffix, taken))
                if cells is not None and (suffix != ".missing" or cells.count()):
                    shown[name] = cells
        return _as_cells(shown)
