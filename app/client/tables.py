"""Decoding the flat tables that the service answers with."""

import io

import httpx
import orjson
import polars as pl

from app.client.errors import ServiceError
from app.client.transport import Json, Reader

ARROW = "application/vnd.apache.arrow.stream"
PARQUET = "application/vnd.apache.parquet"


def _decode(response: httpx.Response) -> Json:
    """The answer's own columns as `table`, the `kept` ones under their names in the input, and the `warnings`."""
    try:
        if response.headers["content-type"] == ARROW:
            frame = pl.read_ipc_stream(response.content)
            metadata = {"warnings": response.headers.get("x-warnings", "[]"), "kept": "[]"}
        else:
            frame, metadata = pl.read_parquet(response.content), pl.read_parquet_metadata(io.BytesIO(response.content))
    except (pl.exceptions.PolarsError, OSError):
        raise ServiceError(
            "http_error", "The table that came as the answer is damaged.", response.status_code
        ) from None
    names, columns = orjson.loads(metadata["kept"]), frame.get_columns()
    own = [cells.cast(pl.String) if cells.dtype == pl.Enum else cells for cells in columns[len(names) :]]
    return {
        "table": pl.DataFrame(own),
        "kept": pl.DataFrame(dict(zip(names, columns, strict=False))),
        "warnings": orjson.loads(metadata["warnings"]),
    }


# Arrow is the quicker. Only from Parquet can Polars read the metadata, which has every warning however many there are.
AS_ARROW, AS_PARQUET = Reader(ARROW, _decode), Reader(PARQUET, _decode)
