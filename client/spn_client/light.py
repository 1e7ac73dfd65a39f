"""The client whose answers are of the caller's own kind: pandas for pandas, Polars for Polars, else lists and dicts."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

from spn_client.asking import BATCH_ROWS
from spn_client.client import BaseClient
from spn_client.forms.form import Form
from spn_client.forms.lists import ListForm
from spn_client.frames import Rows, Table, columns_of, is_pandas, is_polars, model_names
from spn_client.model import BaseModel, Questions
from spn_client.records import Dataset
from spn_client.transport import Json

Returns = Literal["lists", "pandas", "polars"]


def _kind_of(rows: object) -> Returns | None:
    return "pandas" if is_pandas(rows) else "polars" if is_polars(rows) else None


def checked_returns(returns: Returns) -> Returns:
    if returns not in get_args(Returns):
        raise ValueError(f"`returns` is one of {', '.join(map(repr, get_args(Returns)))}, not {returns!r}.")
    return returns


class CallersForms(Questions[Any, Any]):
    """Gives each answer the form of the rows that it is about, or else the one that `returns` names."""

    returns: Returns = "lists"
    _templates: Mapping[Returns, Mapping[str, Any]] = {}

    def _form(self, rows: Rows | None = None) -> Form:
        kind = _kind_of(rows) or checked_returns(self.returns)
        if kind == "pandas":
            from spn_client.forms.of_pandas import PandasForm

            return PandasForm(getattr(rows, "index", None) if is_pandas(rows) else None, self._templates.get(kind))
        if kind == "polars":
            from spn_client.forms.of_polars import PolarsForm

            return PolarsForm(self._templates.get(kind))
        return ListForm()

    def _imitate(self, table: object, returns: Returns | None) -> None:
        """If the table is a frame, samples are of its library and have its types, unless `returns` names another."""
        if not (kind := _kind_of(table)) or returns not in (None, kind):
            return
        columns = columns_of(table)
        names = model_names(columns)
        specimens = {
            names[name]: cells.dropna().iloc[:1].copy() if kind == "pandas" else cells.clear()
            for name, cells in columns.items()
        }
        self.returns, self._templates = kind, {kind: specimens}


class Model(CallersForms, BaseModel[Any, Any]):
    """An answer about a frame is of that frame's library, with its index. `returns` says what any other answer is."""


class Client(BaseClient[Model, Any]):
    """`url` and `key` default to SPN_URL and SPN_API_KEY. A query sends at most `batch_rows` rows at a time.

    `returns` says what an answer is when no frame was given: for a path, for dicts, and for samples.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        timeout: float = 600,
        retries: int = 4,
        batch_rows: int = BATCH_ROWS,
        returns: Returns | None = None,
    ) -> None:
        super().__init__(url, key, timeout=timeout, retries=retries, batch_rows=batch_rows)
        self._returns = returns and checked_returns(returns)

    def _model(self, about: Json, alias: str | None = None) -> Model:
        model = Model(self._transport, about, self._batch_rows, alias)
        model.returns = self._returns or "lists"
        return model

    def _fitted(self, model: Model, table: Table | Dataset) -> Model:
        model._imitate(table, self._returns)
        return model
