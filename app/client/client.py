"""Datasets, jobs and models."""

import io
import os
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Self
from urllib.parse import quote

import orjson
from tqdm import tqdm

from app.client.batches import FilePath
from app.client.cells import Row, plain
from app.client.errors import ServiceError, warn
from app.client.frames import Frame, as_polars
from app.client.model import Model, Options
from app.client.records import Dataset, Job, JobStatus
from app.client.transport import Json, Transport, present

Table = FilePath | Frame | Sequence[Row]

_DEFAULT_URL = "http://127.0.0.1:8000"
_BAR = "{desc:<10} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


def _id(thing: Dataset | Job | str) -> str:
    return thing if isinstance(thing, str) else thing.id


def _path(kind: str, thing: Dataset | Job | str) -> str:
    if not (identifier := _id(thing)).isalnum():  # "", ".." or "a/b" would name another route
        raise ServiceError("not_found", f"{identifier!r} is not the id of one of the {kind}.")
    return f"/v1/{kind}/{quote(identifier)}"


@contextmanager
def _as_file(table: Table) -> Iterator[IO[bytes]]:
    if isinstance(table, str | os.PathLike):
        with open(table, "rb") as file:
            yield file
    elif isinstance(table, Sequence):
        yield io.BytesIO(orjson.dumps(plain(list(table))))
    else:
        with tempfile.TemporaryFile() as file:
            as_polars(table).write_parquet(file)
            yield file


class Client:
    """`url` and `key` default to SPN_URL and SPN_API_KEY. A query sends at most `batch_rows` rows at a time."""

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 600,
        retries: int = 4,
        batch_rows: int = 10_000,
    ) -> None:
        url = url or os.environ.get("SPN_URL") or _DEFAULT_URL
        key = os.environ.get("SPN_API_KEY") if key is None else key
        self._transport, self._batch_rows = Transport(url, key, timeout, retries), batch_rows
        self.url = self._transport.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def upload(
        self, table: Table, *, name: str | None = None, columns: Options = None, options: Options = None
    ) -> Dataset:
        """`columns` overrides the inferred types, and `options` how a file is read."""
        if name is None and isinstance(table, str | os.PathLike):
            name = Path(table).name.encode(errors="replace").decode()
        fields = present(name=name or "table", columns=columns, options=options)
        with _as_file(table) as file:
            dataset = Dataset.of(self._transport.post_file("/v1/datasets", file, fields, repeatable=False))
        for caveat in dataset.warnings:
            warn(caveat.code, caveat.detail)
        return dataset

    def dataset(self, dataset_id: str) -> Dataset:
        return Dataset.of(self._transport.get(_path("datasets", dataset_id)))

    def datasets(self) -> Iterator[Dataset]:
        return map(Dataset.of, self._transport.pages("/v1/datasets"))

    def delete_dataset(self, dataset: Dataset | str) -> None:
        self._transport.delete(_path("datasets", dataset))

    def fit(
        self,
        table: Table | Dataset,
        *,
        columns: Options = None,
        options: Options = None,
        spn: Options = None,
        training: Options = None,
        tuning: Options = None,
        progress: bool = True,
    ) -> Model:
        """Upload the table, unless it is a dataset already, then train and wait."""
        if not isinstance(table, Dataset):
            table = self.upload(table, columns=columns, options=options)
        elif columns or options:
            raise ValueError("A dataset's columns and options were settled by its upload.")
        return self.wait(self.submit(table, spn=spn, training=training, tuning=tuning), progress=progress)

    def submit(
        self, dataset: Dataset | str, *, spn: Options = None, training: Options = None, tuning: Options = None
    ) -> Job:
        body = present(dataset_id=_id(dataset), spn=spn, training=training, tuning=tuning)
        return Job.of(self._transport.post("/v1/jobs", body, creates=True))

    def job(self, job: Job | str) -> Job:
        return Job.of(self._transport.get(_path("jobs", job)))

    def jobs(self, status: JobStatus | None = None) -> Iterator[Job]:
        """Newest first."""
        return map(Job.of, self._transport.pages("/v1/jobs", status=status))

    def trace(self, job: Job | str) -> Mapping[str, Any]:
        return self._transport.get(f"{_path('jobs', job)}/trace")

    def cancel(self, job: Job | str) -> Job:
        return Job.of(self._transport.post(f"{_path('jobs', job)}/cancel", {}))

    def resume(self, job: Job | str, sweeps: int) -> Job:
        """A new job that takes each chain `sweeps` further."""
        return Job.of(self._transport.post(f"{_path('jobs', job)}/resume", {"sweeps": sweeps}, creates=True))

    def wait(self, job: Job | str, *, progress: bool = True, timeout: float | None = None) -> Model:
        """The job's model. The job goes on if the wait times out or is interrupted."""
        began, pause = time.monotonic(), 0.05
        job = self.job(job)
        with tqdm(total=100, desc=job.phase, bar_format=_BAR, disable=not progress) as bar:
            while True:
                _show(job, bar)
                if job.has_ended:
                    break
                if timeout is not None and time.monotonic() - began >= timeout:
                    raise TimeoutError(f"Job {job.id} is still {job.status} after {timeout:g} s.")
                time.sleep(pause := min(1.3 * pause, 1))
                job = self.job(job)
        if job.error:
            raise ServiceError(job.error.code, f"Job {job.id} failed: {job.error.detail}")
        if job.model_id is None:
            detail = "has succeeded, but its model is deleted" if job.status == "succeeded" else f"was {job.status}"
            raise ServiceError(f"job_{job.status}", f"Job {job.id} {detail}.")
        for caveat in job.warnings:
            warn(caveat.code, caveat.detail)
        return self.model(job.model_id)

    def model(self, model_id: str) -> Model:
        return self._model(self._transport.get(_path("models", model_id)))

    def models(self) -> Iterator[Model]:
        """Newest first."""
        return map(self._model, self._transport.pages("/v1/models"))

    def import_model(self, path: FilePath) -> Model:
        with open(path, "rb") as file:
            return self._model(self._transport.post_file("/v1/models/import", file, {}, repeatable=False))

    def _model(self, about: Json) -> Model:
        return Model(self._transport, about, self._batch_rows)


def _show(job: Job, bar: "tqdm[Any]") -> None:
    bar.n = 100 * min(job.fraction, 1)
    bar.set_postfix_str(f"about {tqdm.format_interval(job.eta_seconds)} left" if job.eta_seconds else "", refresh=False)
    bar.set_description_str(job.status if job.has_ended else job.phase)
