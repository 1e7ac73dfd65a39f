"""Which model a call is put to. An alias may move at any time, but all of one call's requests go to one model."""

from collections.abc import Callable, Mapping
from typing import IO, Any, Protocol, TypeVar

from spn_client.errors import ServiceError
from spn_client.records import Column
from spn_client.transport import ANSWERED_BY, Json, Reader, Transport

Result = TypeVar("Result")

_MOST_MOVES = 3  # within one call


class Description:
    def __init__(self, about: Json) -> None:
        self.about, self.path = about, f"/v1/models/{about['id']}"
        self.all_columns = {column["name"]: Column.of(column) for column in about["columns"]}
        self.columns = {name: column for name, column in self.all_columns.items() if column.type != "ignored"}


class AnyTarget(Protocol):
    """What answers a model's requests: the service, or its library in this process."""

    model: Description

    def post(self, question: str, body: Mapping[str, Any], reader: Reader | None = None) -> Json: ...

    def post_file(self, question: str, file: IO[bytes], fields: Mapping[str, Any], reader: Reader | None) -> Json: ...


class _Moved(Exception):
    """Another model answered than the one that the request was made for."""


class Target:
    """One call's requests. The first goes to `alias_path`, so that following an alias costs no request of its own."""

    def __init__(self, transport: Transport, model: Description, alias_path: str | None = None) -> None:
        self._transport, self.model, self._path = transport, model, alias_path or model.path

    def post(self, question: str, body: Mapping[str, Any], reader: Reader | None = None) -> Json:
        return self._checked(self._transport.post(f"{self._path}/{question}", body, reader=reader))

    def post_file(self, question: str, file: IO[bytes], fields: Mapping[str, Any], reader: Reader | None) -> Json:
        return self._checked(self._transport.post_file(f"{self._path}/{question}", file, fields, True, reader))

    def _checked(self, answer: Json) -> Json:
        if self._path != self.model.path and answer.get(ANSWERED_BY) != self.model.about["id"]:
            raise _Moved
        self._path = self.model.path
        return answer


class Subject:
    """A model, or whichever one an alias names."""

    def __init__(self, transport: Transport, about: Json, alias: str | None) -> None:
        self._transport, self._follows, self.model = transport, alias is not None, Description(about)
        self.path = self.model.path if alias is None else f"/v1/models/@{alias}"

    def in_full(self) -> Description:
        """With the fields that a list of models leaves out."""
        if self._follows or "diagnostics" not in self.model.about:
            self.model = found = Description(self._transport.get(self.path))
            return found
        return self.model

    def call(self, work: Callable[[Target], Result]) -> Result:
        """Begins again if the alias turns out to have moved, since the work depends on the model's columns."""
        if not self._follows:
            return work(Target(self._transport, self.model))
        target = Target(self._transport, self.model, self.path)
        for _ in range(_MOST_MOVES):
            try:
                return work(target)
            except _Moved:
                current = self.in_full()
            except (ServiceError, ValueError) as error:
                if not _may_depend_on_the_model(error) or (current := self.in_full()).path == target.model.path:
                    raise
            target = Target(self._transport, current)
        return work(target)


def _may_depend_on_the_model(error: Exception) -> bool:
    return not isinstance(error, ServiceError) or error.status in (404, 422) or error.code == "unknown_column"
