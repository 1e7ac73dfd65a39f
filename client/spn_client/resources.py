"""Datasets, jobs, models and aliases."""

import os
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, Generic, Self, TypeVar
from urllib.parse import quote

from spn_client.asking import BATCH_ROWS, Options
from spn_client.errors import ServiceError, warn
from spn_client.files import as_file
from spn_client.frames import FilePath, Table
from spn_client.model import BaseModel
from spn_client.progress import Show, progress_line
from spn_client.records import Alias, Dataset, Job, JobStatus
from spn_client.stored import StoredModel
from spn_client.transport import Json, Transport, present

AnyModel = TypeVar("AnyModel", bound=BaseModel[Any, Any])

DEFAULT_URL = "http://127.0.0.1:8000"


def _id(thing: Dataset | Job | StoredModel | str) -> str:
    return thing if isinstance(thing, str) else thing.id


def _path(kind: str, thing: Dataset | Job | str) -> str:
    if not (identifier := _id(thing)).isalnum():  # "", ".." or "a/b" would name another route
        raise ServiceError("not_found", f"{identifier!r} is not the id of one of the {kind}.")
    return f"/v1/{kind}/{quote(identifier)}"


def _bare(alias: str) -> str:
    """Without its `@`, and safe in a path."""
    if not re.fullmatch(r"[^\W_][\w.-]*", name := alias.removeprefix("@"), re.ASCII):
        raise ServiceError("invalid_alias", f"{alias!r} is no alias: give a letter or digit, then those or . _ -")
    return name


class Resources(ABC, Generic[AnyModel]):
    """`url` and `key` default to SPN_URL and SPN_API_KEY. A query sends at most `batch_rows` rows at a time."""

    _as_file = staticmethod(as_file)

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 600,
        retries: int = 4,
        batch_rows: int = BATCH_ROWS,
    ) -> None:
        url = url or os.environ.get("SPN_URL") or DEFAULT_URL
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
        self,
        table: Table,
        *,
        name: str | None = None,
        columns: Options = None,
        options: Options = None,
        extends: Dataset | str | None = None,
    ) -> Dataset:
        """`columns` overrides the inferred types, and `options` how a file is read.

        With `extends`, the new dataset has that one's rows and then these, under its declarations. An `@alias` stands
        for its model's dataset.
        """
        if name is None and isinstance(table, str | os.PathLike):
            name = Path(table).name.encode(errors="replace").decode()
        fields = present(name=name or "table", columns=columns, options=options)
        path = "/v1/datasets" if extends is None else f"/v1/datasets?extends={quote(self._dataset_id(extends), '')}"
        with self._as_file(table) as file:
            dataset = Dataset.of(self._transport.post_file(path, file, fields, repeatable=False))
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
        alias: str | None = None,
        extends: Dataset | str | None = None,
    ) -> AnyModel:
        """Upload the table, unless it is a dataset already, then train and wait."""
        alias = alias and _bare(alias)  # refused before the upload
        if not isinstance(table, Dataset):
            dataset = self.upload(table, columns=columns, options=options, extends=extends)
        elif columns or options or extends:
            raise ValueError("A dataset's rows, columns and options were settled by its upload.")
        else:
            dataset = table
        job = self.submit(dataset, spn=spn, training=training, tuning=tuning, alias=alias)
        return self._fitted(self.wait(job, progress=progress), table)

    def submit(
        self,
        dataset: Dataset | str,
        *,
        spn: Options = None,
        training: Options = None,
        tuning: Options = None,
        alias: str | None = None,
    ) -> Job:
        """The `alias` moves to the job's model once it has succeeded."""
        body = present(dataset_id=_id(dataset), spn=spn, training=training, tuning=tuning, alias=alias and _bare(alias))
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

    def resume(self, job: Job | str, sweeps: int, *, alias: str | None = None) -> Job:
        """A new job that takes each chain `sweeps` further."""
        body = present(sweeps=sweeps, alias=alias and _bare(alias))
        return Job.of(self._transport.post(f"{_path('jobs', job)}/resume", body, creates=True))

    def wait(self, job: Job | str, *, progress: bool = True, timeout: float | None = None) -> AnyModel:
        """The job's model. The job goes on if the wait times out or is interrupted."""
        began, pause = time.monotonic(), 0.05
        job = self.job(job)
        with self._progress() if progress else nullcontext() as show:
            while True:
                if show:
                    show(job)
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

    def model(self, model_id: str) -> AnyModel:
        """Or `@name`, for a model that follows that alias at every call."""
        if model_id.startswith("@"):
            return self._model(self._transport.get(f"/v1/models/@{_bare(model_id)}"), _bare(model_id))
        return self._model(self._transport.get(_path("models", model_id)))

    def models(self) -> Iterator[AnyModel]:
        """Newest first."""
        return map(self._model, self._transport.pages("/v1/models"))

    def import_model(self, path: FilePath) -> AnyModel:
        with open(path, "rb") as file:
            return self._model(self._transport.post_file("/v1/models/import", file, {}, repeatable=False))

    def alias(self, name: str) -> Alias:
        return Alias.of(self._transport.get(f"/v1/aliases/{_bare(name)}"))

    def aliases(self) -> Iterator[Alias]:
        return map(Alias.of, self._transport.pages("/v1/aliases"))

    def set_alias(self, name: str, model: StoredModel | str) -> Alias:
        """Makes or moves it. `model` may be another alias, as `@name`, for the model that it names now."""
        return Alias.of(self._transport.put(f"/v1/aliases/{_bare(name)}", {"model_id": _id(model)}))

    def roll_back(self, name: str) -> Alias:
        """Moves an alias to the model that it named before its last move. A second roll-back undoes the first."""
        if not (history := self.alias(name).history):
            raise ServiceError("no_earlier_model", f"The alias {_bare(name)!r} has never named another model.")
        return self.set_alias(name, history[0].model_id)

    def delete_alias(self, name: str) -> None:
        self._transport.delete(f"/v1/aliases/{_bare(name)}")

    def _dataset_id(self, dataset: Dataset | str) -> str:
        if not (name := _id(dataset)).startswith("@"):
            return name
        if (found := self.model(name).dataset_id) is None:
            raise ServiceError("dataset_not_found", f"The model {name} has no dataset: it is deleted, or was imported.")
        return found

    @abstractmethod
    def _model(self, about: Json, alias: str | None = None) -> AnyModel: ...

    def _fitted(self, model: AnyModel, table: Table | Dataset) -> AnyModel:
        return model

    def _progress(self) -> AbstractContextManager[Show]:
        return progress_line()
