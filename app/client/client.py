"""The client."""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl
from tqdm import tqdm

from app.client.frames import as_file
from app.client.model import Model
from spn_client.client import BaseClient
from spn_client.frames import Table as Table
from spn_client.progress import Show
from spn_client.records import Job
from spn_client.transport import Json

_BAR = "{desc:<10} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Client(BaseClient[Model, pl.DataFrame]):
    """`url` and `key` default to SPN_URL and SPN_API_KEY. A query sends at most `batch_rows` rows at a time."""

    _as_file = staticmethod(as_file)

    def _model(self, about: Json, alias: str | None = None) -> Model:
        return Model(self._transport, about, self._batch_rows, alias)

    @contextmanager
    def _progress(self) -> Iterator[Show]:
        def show(job: Job) -> None:
            bar.n = 100 * min(job.fraction, 1)
            left = f"about {tqdm.format_interval(job.eta_seconds)} left" if job.eta_seconds else ""
            bar.set_postfix_str(left, refresh=False)
            bar.set_description_str(job.status if job.has_ended else job.phase)

        with tqdm(total=100, bar_format=_BAR) as bar:
            yield show
