"""What the service holds about a model."""

from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any

from spn_client.errors import ServiceError
from spn_client.frames import FilePath
from spn_client.records import Caveat, Column, Rule, caveats
from spn_client.targets import Description, Subject
from spn_client.transport import Json, Transport


class DescribedModel(ABC):
    """What is known of a model, wherever it is."""

    @abstractmethod
    def _description(self, in_full: bool = False) -> Description:
        """`in_full` is with the fields that a list of models leaves out."""

    @property
    def n_rows(self) -> int:
        """Those that it was trained on."""
        return int(self._field("n_rows"))

    @property
    def warnings(self) -> list[Caveat]:
        return caveats(self._description().about)

    @property
    def columns(self) -> dict[str, Column]:
        """Those that it models."""
        return self._description().columns

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._field("diagnostics", in_full=True))

    @property
    def pooling(self) -> str:
        """How `predict` combines the trees by default: "joint" or "average"."""
        return str(self._description(False).about.get("pooling", "joint"))

    @property
    def rules(self) -> list[Rule]:
        found = self._field("rules", in_full=True)
        return [Rule(rule["kind"], rule["columns"], rule["text"], rule.get("share", 1.0)) for rule in found]

    @property
    def evaluation(self) -> Json | None:
        """What `evaluate` says of the rows that its job held out. None without a `validation_fraction`."""
        return self._field("evaluation", in_full=True) or None

    def _field(self, name: str, in_full: bool = False) -> Any:
        return self._description(in_full).about[name]


class StoredModel(DescribedModel):
    """With an `alias`, `id`, `columns` and the like are those of the model that it named at the last call."""

    def __init__(self, transport: Transport, about: Json, alias: str | None) -> None:
        self._transport, self._subject, self.alias = transport, Subject(transport, about, alias), alias

    def __repr__(self) -> str:
        alias = f"alias={self.alias!r}, " if self.alias else ""
        return f"Model({alias}id={self.id!r}, n_rows={self.n_rows}, columns={list(self.columns)})"

    @property
    def id(self) -> str:
        return str(self._field("id"))

    @property
    def created_at(self) -> str:
        return str(self._field("created_at"))

    @property
    def dataset_id(self) -> str | None:
        return self._field("dataset_id") or None

    @property
    def job_id(self) -> str | None:
        return self._field("job_id") or None

    @property
    def sizes(self) -> dict[str, int]:
        return dict(self._field("sizes"))

    def export(self, path: FilePath) -> None:
        self._transport.download(f"{self._subject.path}/export", Path(path))

    def delete(self) -> None:
        self._transport.delete(self._subject.path)

    def _description(self, in_full: bool = False) -> Description:
        return self._subject.in_full() if in_full else self._subject.model

    def _n_table_rows(self) -> int:
        """With those that training left out, as long as the dataset is there and the key may read it."""
        about = self._subject.in_full().about
        if about["dataset_id"]:
            with suppress(ServiceError):
                return int(self._transport.get(f"/v1/datasets/{about['dataset_id']}")["n_rows"])
        return int(about["n_rows"])
