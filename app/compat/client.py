"""Released helpers of `app.client` and of the commands, which nothing in the project needs."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import numpy as np
import polars as pl

from app.cli.connection import in_words, lacks_service, note
from app.client import Client
from app.client.results import ArrayForm, Floats
from app.compat.temporary_service import temporary_service
from spn_client import resources, results
from spn_client.records import Column, Moments
from spn_client.transport import Json


class PandasFrame(Protocol):
    @property
    def iloc(self) -> Any: ...

    def items(self) -> Any: ...


Frame = pl.DataFrame | PandasFrame


def floats(values: Any, null: float) -> Floats:
    """JSON has no infinity, so the service writes null."""
    numbers = np.array(values, dtype=np.float64)
    return np.where(np.isnan(numbers), null, numbers)


def samples(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().table([{"rows": rows}], {column.name: column for column in columns}))


def predictions(rows: list[Json | None], columns: Sequence[Column], probabilities: bool) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().predictions([{"rows": rows}], columns, True, probabilities))


def anomalies(rows: list[Json], columns: Iterable[Column]) -> pl.DataFrame:
    return ArrayForm().frame(results.Results().anomalies([{"rows": rows}], {column.name: column for column in columns}))


def moments(answer: Json, described: Iterable[Column] = ()) -> Moments[Floats]:
    return results.moments(answer, described, ArrayForm().matrix(answer["covariance"]["matrix"]))


@contextmanager
def connected(url: str | None, may_serve: bool = False) -> Iterator[tuple[Client, bool]]:
    """A client, and whether its service is a temporary one, which is started if it `may_serve` and none answers."""
    with in_words(), ExitStack() as parts:
        key, is_temporary = None, may_serve and lacks_service(url)
        if is_temporary:
            note(f"No service answers at {resources.DEFAULT_URL}, so a temporary one is started.")
            url, key = parts.enter_context(temporary_service())
        yield parts.enter_context(Client(url, key)), is_temporary
