"""A model in this process. Its questions are the client's own, put to a `LocalTarget` in place of a service."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from app.library.arrays import NumpyForm, as_frame
from app.library.local import client_errors, limits_of_environment
from app.library.target import LocalTarget
from app.store.formats import model_sizes, pack_model, unpack_foreign_model
from spn_client.cells import as_text
from spn_client.forms.form import Form
from spn_client.frames import FilePath, Rows
from spn_client.light import CallersForms, Returns, checked_returns
from spn_client.model import Flat, Questions
from spn_client.records import Array, Column
from spn_client.stored import DescribedModel
from spn_client.targets import Description

_MOST_COLUMNS_SHOWN, _MOST_LABELS_SHOWN = 20, 4


class LocalModel(DescribedModel, Questions[Flat, Array]):
    """All but the form of its answers."""

    _target: LocalTarget

    def __init__(self, target: LocalTarget) -> None:
        self._target = target

    def __repr__(self) -> str:
        return "\n".join(_summary(self.n_rows, self._description()))

    @property
    def column_names(self) -> list[str]:
        """All of the table's columns, modelled or not, in the order in which an array has them."""
        return list(self._description().all_columns)

    @property
    def spec(self) -> dict[str, Any]:
        """The `spn`, `training` and `tuning` that it was trained with, with defaults and tuned values filled in."""
        return dict(self._field("spec"))

    @property
    def sizes(self) -> dict[str, int]:
        """Its numbers of nodes, chains and draws, the work of one row, and the bytes of its file."""
        stored = self._target.stored
        return model_sizes(stored, sum(map(len, pack_model(stored))))

    def save(self, path: FilePath) -> None:
        """Writes the service's export, which `load` and the service's import both read."""
        chunks = pack_model(self._target.stored)
        with open(path, "wb") as file:
            file.writelines(chunks)

    export = save

    def _description(self, in_full: bool = False) -> Description:
        return self._target.model

    def _n_table_rows(self) -> int:
        return self._target.n_table_rows


class Model(LocalModel[Any, Any], CallersForms):
    """A table's joint distribution, from `fit` or `load`.

    Rows may be a pandas or Polars frame, a NumPy array, a list of dicts, one dict or a path. An answer about a frame or
    an array is of the same kind. Any other is of the kind that was fitted, or the one that `returns` names.
    """

    _is_of_array = False

    def _named(self, rows: Any) -> Any:
        described = self._description()
        return as_frame(rows, described.all_columns, described.columns) if isinstance(rows, np.ndarray) else rows

    def _form(self, rows: Rows | np.ndarray | None = None) -> Form:
        if isinstance(rows, np.ndarray):
            return NumpyForm(rows, None)
        if rows is None and self._is_of_array and self.returns == "lists":
            return NumpyForm(None, self._templates.get("polars"))
        return super()._form(rows)

    def _imitate(self, table: object, returns: Returns | None) -> None:
        super()._imitate(self._named(table), returns)
        self._is_of_array = isinstance(table, np.ndarray) and returns is None
        if self._is_of_array or returns:
            self.returns = returns or "lists"


def load(path: FilePath, *, returns: Returns = "lists") -> Model:
    """A model from `Model.save` or from the service's export. The file is checked in full, as an import is.

    `returns` is "lists", "pandas" or "polars": what an answer is when no frame was given.
    """
    checked_returns(returns)
    with client_errors():
        model = Model(LocalTarget(unpack_foreign_model(np.fromfile(path, np.uint8), limits_of_environment())))
    model.returns = returns
    return model


def _values(column: Column) -> str:
    shown = ", ".join(as_text(label)[:30] for label in column.categories[:_MOST_LABELS_SHOWN])
    if len(column.categories) > _MOST_LABELS_SHOWN:
        shown += f" and {len(column.categories) - _MOST_LABELS_SHOWN:,} more"
    if column.seen:
        shown = " to ".join(f"{end:.6g}" if isinstance(end, float) else as_text(end) for end in column.seen)
    return f"{shown}; {column.missing:,} missing" if shown and column.missing else shown


def _summary(n_rows: int, described: Description) -> Iterator[str]:
    columns = list(islice(described.all_columns.values(), _MOST_COLUMNS_SHOWN))
    width = max(len(column.name) for column in columns)
    yield f"Model of {len(described.columns):,} columns, fitted to {n_rows:,} rows"
    for column in columns:
        yield f"  {column.name:<{width}}  {column.type:<11}  {_values(column)}".rstrip()
    if rest := len(described.all_columns) - len(columns):
        yield f"  and {rest:,} more"
