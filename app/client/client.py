"""The client."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from app.client.frames import as_file
from app.client.model import Model
from app.client.progress import progress_bar
from spn_client.client import BaseClient
from spn_client.frames import Table as Table
from spn_client.progress import Show
from spn_client.transport import Json


class Client(BaseClient[Model, pl.DataFrame]):
    """`url` and `key` default to SPN_URL and SPN_API_KEY. A query sends at most `batch_rows` rows at a time."""

    _as_file = staticmethod(as_file)

    def _model(self, about: Json, alias: str | None = None) -> Model:
        return Model(self._transport, about, self._batch_rows, alias)

    @contextmanager
    def _progress(self) -> Iterator[Show]:
        with progress_bar() as show:
            yield lambda job: show(job.status if job.has_ended else job.phase, job.fraction, job.eta_seconds)
