"""A trained model, and the questions it answers."""

import math
import os
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, Literal, TypeVar, cast, overload

from spn_client import filling, results
from spn_client.asking import BATCH_ROWS, Asker, Given, Options, Question
from spn_client.cells import Row, plain
from spn_client.files import rereadable
from spn_client.flat import Cells, beside
from spn_client.forms.form import Form
from spn_client.frames import FilePath, Rows
from spn_client.keeping import split_kept, unmodelled
from spn_client.records import Array, Column, Dependence, Moments
from spn_client.stored import StoredModel
from spn_client.targets import AnyTarget
from spn_client.transport import ANSWERED_BY, Json, Transport, present

Names = str | Sequence[str] | None
Keep = str | Sequence[str] | Literal[True]
FillMethod = Literal["best", "draw"]
NotApplicable = Literal["keep", "fill"]
Flat = TypeVar("Flat")
Result = TypeVar("Result")


def _names(columns: Names) -> list[str] | None:
    return [columns] if isinstance(columns, str) else None if columns is None else list(dict.fromkeys(columns))


def _kept_names(keep: Keep | bool | None) -> list[str] | bool:
    return keep if isinstance(keep, bool) else _names(keep) or False


def _fill_fields(method: FillMethod, seed: int | None, columns: Names, mark: bool, not_applicable: str | None) -> Json:
    return present(method=method, seed=seed, columns=_names(columns), mark=mark or None, not_applicable=not_applicable)


def _columns_named(asker: Asker, names: list[str] | None) -> list[Column]:
    return [asker.model.columns[name] for name in names or asker.model.columns]


def _why_a_density(column: Column) -> str | None:
    """None if a value of the column has a probability."""
    if column.type == "real":
        return "is real"
    if column.unit == "second" or column.type == "time":
        return "has times"
    return "steps by several days" if column.unit == "day" and column.step != 1 else None


def _log_densities(asker: Asker, parts: list[Json]) -> list[Cells]:
    return asker.results.log_densities(parts)


def _picked(cells: Cells, rows: list[int]) -> Cells:
    values = getattr(cells.values, "iloc", cells.values)
    return cells._replace(values=[values[row] for row in rows] if isinstance(values, list) else values[rows])


class Questions(ABC, Generic[Flat, Array]):
    """Wherever rows go, so may a frame, a list of dicts, one dict, or a path with the `options` to read it by.

    `keep` names columns of the rows, or is True for all. They come first in the answer, which is then a table.
    """

    _asker: type[Asker] = Asker
    _batch_rows = BATCH_ROWS
    _target: AnyTarget

    @abstractmethod
    def _form(self, rows: Rows | None = None) -> Form:
        """Of an answer about these rows."""

    @abstractmethod
    def _n_table_rows(self) -> int: ...

    @overload
    def density(self, rows: Rows, *, options: Options = None, keep: None = None) -> Array: ...
    @overload
    def density(self, rows: Rows, *, options: Options = None, keep: Keep) -> Flat: ...
    def density(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> Any:
        """The log density of complete rows; minus infinity for an impossible one."""
        return self._log_densities(Question("density", {}), rows, options, keep)

    @overload
    def marginal(self, rows: Rows, *, options: Options = None, keep: None = None) -> Array: ...
    @overload
    def marginal(self, rows: Rows, *, options: Options = None, keep: Keep) -> Flat: ...
    def marginal(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> Any:
        """The log density of each row's known cells."""
        return self._log_densities(Question("marginal", {}), rows, options, keep)

    @overload
    def conditional(self, rows: Rows, given: Given, *, options: Options = None, keep: None = None) -> Array: ...
    @overload
    def conditional(self, rows: Rows, given: Given, *, options: Options = None, keep: Keep) -> Flat: ...
    def conditional(self, rows: Rows, given: Given, *, options: Options = None, keep: Keep | None = None) -> Any:
        """The log density of rows, given one dict for them all or a row of evidence for each."""
        return self._log_densities(Question("conditional", {}, given), rows, options, keep)

    def uncertainty(
        self, rows: Rows, given: Given | None = None, *, options: Options = None, keep: Keep | None = None
    ) -> Flat:
        """`log_density`, and its 5% and 95% points over the model's trees: `low` and `high`.

        That is a spread and no credible interval. Without multivariate leaves, it is over the chains' draws.
        """
        question = Question("marginal" if given is None else "conditional", {"uncertainty": True}, given)
        return self._frame(rows, self._by_row(question, rows, options, keep, _log_densities))

    def probability(self, event: Row, given: Row | None = None) -> float:
        """The probability that all of `event` holds."""

        def work(asker: Asker) -> float:
            for name, value in plain(event).items():
                is_point = value is not None and (not isinstance(value, dict) or "in" in value)
                column = asker.model.columns.get(name)
                if is_point and column and (kind := _why_a_density(column)):
                    advice = "Use between(low, high), with equal ends for one recorded value."
                    raise ValueError(f"Column {name!r} {kind}, so only a range has a probability. {advice}")
            question = Question("conditional", {}, given) if given else Question("marginal", {})
            return math.exp(_log_densities(asker, asker.about(question, event, None).parts)[0].values[0])

        return self._call(work)

    def sample(self, n: int, given: Row | None = None, columns: Names = None, seed: int | None = None) -> Flat:
        """`n` rows drawn from the model, under the evidence `given`. The same `seed` gives the same rows."""
        names = _names(columns)

        def work(asker: Asker) -> list[Cells]:
            fields = present(given=plain(given), columns=names)
            parts = asker.for_rows("sample", n, lambda start: fields | present(seed=asker.seed_at(seed, start)))
            return asker.results.table(parts, {column.name: column for column in _columns_named(asker, names)})

        return cast(Flat, self._form().stand_in(self._call(work)))

    def synthesize(self, n: int | None = None, given: Row | None = None, *, seed: int | None = None) -> Flat:
        """Rows that can stand in for the table: all of its columns, fresh ids and names, and its rules obeyed.

        `n` defaults to the table's number of rows.
        """
        n_rows = self._n_table_rows() if n is None else n
        fields = present(given=plain(given), seed=secrets.randbits(63) if seed is None else seed)  # one for all batches

        def work(asker: Asker) -> list[Cells]:
            parts = asker.for_rows("synthesize", n_rows, lambda start: fields | {"first_row": start})
            columns = asker.model.all_columns
            return [own._replace(spelling=columns[own.name].spelling) for own in asker.results.table(parts, columns)]

        return cast(Flat, self._form().stand_in(self._call(work)))

    def moments(self, columns: Names = None, given: Row | None = None) -> Moments[Array]:
        """The means, variances and covariances of numbers, and the probabilities of labels."""

        def work(asker: Asker) -> Moments[Array]:
            answer = asker.once("moments", present(columns=_names(columns), given=plain(given)))
            covariance = self._form().matrix(answer["covariance"]["matrix"])
            return results.moments(answer, asker.model.columns.values(), covariance)

        return self._call(work)

    def predict(
        self,
        rows: Rows,
        columns: Names = None,
        *,
        probabilities: bool = False,
        options: Options = None,
        impossible: Literal["null", "skip"] | None = None,
        keep: Keep | None = None,
        mean: bool = False,
        quantiles: Iterable[float] = (),
        pooling: Literal["joint", "average"] | None = None,
    ) -> Flat:
        """`columns`, or else each row's missing cells; a cell that was not predicted is null.

        A number `x` comes with its 90% interval, `x.low` and `x.high`, and a category `c` with `c.probability`. With
        `probabilities` there is also `c=LABEL` for every label, and `x=0`, `x=1`, ... for an integer of few values.
        Where gaps are modelled, `x.missing` is the probability of one. An unseen label or a cell out of bounds makes
        its row null, unless `impossible` is "skip".

        `mean` adds `x.mean`, and `quantiles=[0.1]` adds `x.q0.1`. `pooling` is "joint", which agrees with
        `conditional`, or "average", the plain mean of the trees' answers; the model's own `pooling` is the default.
        """
        names, shares = _names(columns), list(map(float, quantiles))
        fields = present(
            columns=names, impossible=impossible, mean=bool(mean) or None, quantiles=shares or None, pooling=pooling
        )
        question = Question("predict", fields, table_fields={"probabilities": bool(probabilities)})

        def flatten(asker: Asker, parts: list[Json]) -> list[Cells]:
            return asker.results.predictions(
                parts, _columns_named(asker, names), bool(names), probabilities, bool(mean), shares
            )

        return self._frame(rows, self._by_row(question, rows, options, keep, flatten))

    def fill(
        self,
        rows: Rows,
        method: FillMethod = "best",
        *,
        seed: int | None = None,
        options: Options = None,
        columns: Names = None,
        mark: bool = False,
        not_applicable: NotApplicable | None = None,
    ) -> Any:
        """A copy of the rows, of the same kind, with their gaps filled.

        "best" takes a number's median and a category's likeliest label, and "draw" one joint draw for each row.
        A frame keeps its index, columns and types. Dicts gain the modelled columns that they lack.

        Only the `columns` are filled, if they are named. `mark` adds `x.filled` for each column with gaps. A gap stays
        where a rule says that its column does not apply, unless `not_applicable` is "fill".
        """
        fields = _fill_fields(method, seed, columns, mark, not_applicable)
        if isinstance(rows, str | os.PathLike):
            question = Question("fill", fields)
            found = self._by_row(question, rows, options, None, lambda asker, parts: asker.results.table(parts, {}))
            return self._frame(rows, found)
        if isinstance(rows, Mapping | Sequence):
            return self._call(partial(filling.of_records, fields=fields, rows=rows))
        filled = self._call(partial(filling.of_frame, fields=fields, frame=self._named(rows), options=options))
        return self._form(rows).given_back(filled)

    def fill_csv(
        self,
        path: FilePath,
        method: FillMethod = "best",
        *,
        seed: int | None = None,
        options: Options = None,
        columns: Names = None,
        mark: bool = False,
        not_applicable: NotApplicable | None = None,
    ) -> bytes:
        """A file with its gaps filled, as CSV in which the other cells are spelt as they were."""
        fields = _fill_fields(method, seed, columns, mark, not_applicable)
        with rereadable(path) as source:
            return self._call(lambda asker: filling.as_csv(asker, fields, source, options))

    def anomalies(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> Flat:
        """Each row's `log_density`, `p_value` and `oddest` column, and `x.surprise` for every column `x`.

        Then the `score` to rank by, the value `expected` of the oddest column, any `broken_rules`, and
        `score_p_value`: the share of ordinary rows that would score as high.
        """

        def flatten(asker: Asker, parts: list[Json]) -> list[Cells]:
            return asker.results.anomalies(parts, asker.model.columns)

        return self._frame(rows, self._by_row(Question("anomalies", {}), rows, options, keep, flatten))

    def odd(
        self,
        rows: Rows,
        top: int | None = None,
        *,
        options: Options = None,
        keep: Keep | None = None,
        false_discovery_rate: float | None = None,
    ) -> Flat:
        """The `top` (20) oddest rows, oddest first, with the columns to `keep`: by default those not modelled.

        Each has its `row` from 0, `score`, `p_value`, the most surprising `column` with what was `seen` and `expected`
        there, that `reason` in words, any `broken_rules`, its `score_p_value`, and a `summary` of its cells.

        With a `false_discovery_rate` such as 0.1, it lists all rows that stand out, perhaps none. About that share of
        them may be ordinary.
        """
        names, fields = (
            None if keep is None else _kept_names(keep),
            present(top=top, false_discovery_rate=false_discovery_rate),
        )

        def work(asker: Asker, source: Rows) -> Flat:
            modelled = asker.model.columns
            if isinstance(source, str | os.PathLike):
                answer = asker.about_all("odd", fields | present(keep=names), source, options)
                places, kept = [row["row"] for row in answer["rows"]], asker.results.kept([answer])
            else:
                rest, whole = split_kept(source, unmodelled(source, modelled) if names is None else names, modelled)
                answer = asker.about_all("odd", fields | {"keep": False}, rest, options)
                places = [row["row"] for row in answer["rows"]]
                kept = [_picked(cells, places) for cells in whole]
            found = beside(kept, asker.results.odd_rows(answer["rows"], modelled))
            return cast(Flat, self._form(rows).picked(places).frame(found))

        with rereadable(self._named(rows)) as source:
            return self._call(lambda asker: work(asker, source))

    def evaluate(self, rows: Rows, columns: Names = None, *, options: Options = None) -> Json:
        """How well held-out rows are predicted, beside knowing nothing, and how close synthetic rows come to them."""
        return self._report("evaluate", present(columns=_names(columns)), rows, options)

    def drift(self, rows: Rows, alpha: float | None = None, *, options: Options = None) -> Json:
        """Whether the rows have `drifted` from the training rows, with the `columns` and `relations` that changed.

        `alpha` is the chance of a false alarm, by default 0.01.
        """
        return self._report("drift", present(alpha=alpha), rows, options)

    def dependence(
        self, columns: Names = None, given: Row | None = None, n: int | None = None, seed: int | None = None
    ) -> Dependence[Array]:
        """The mutual information of each pair of columns, estimated from `n` samples."""
        fields = present(columns=_names(columns), given=plain(given), n=n, seed=seed)
        answer = self._call(lambda asker: asker.once("dependence", fields))
        matrices = (self._form().matrix(answer[name]) for name in ("mutual_information", "standard_error"))
        return Dependence(answer["columns"], *matrices)

    def _call(self, work: Callable[[Asker], Result]) -> Result:
        return work(self._asker(self._target, self._batch_rows))

    def _report(self, question: str, fields: Json, rows: Rows, options: Options) -> Json:
        """The answer to a question about the rows together, which their ids cannot change."""

        def work(asker: Asker, source: Rows) -> Json:
            if not isinstance(source, str | os.PathLike):
                ignored = asker.model.all_columns.keys() - asker.model.columns.keys()
                ids = [name for name in unmodelled(source, asker.model.columns) if name in ignored]
                source = split_kept(source, ids, asker.model.columns)[0]
            report = asker.about_all(question, fields, source, options)
            return {field: value for field, value in report.items() if field != ANSWERED_BY}

        with rereadable(self._named(rows)) as source:
            return self._call(lambda asker: work(asker, source))

    def _named(self, rows: Any) -> Any:
        """The rows, in a kind of table whose columns have names."""
        return rows

    def _by_row(
        self,
        question: Question,
        rows: Rows,
        options: Options,
        keep: Keep | None,
        flatten: Callable[[Asker, list[Json]], list[Cells]],
    ) -> list[Cells]:
        def work(asker: Asker) -> list[Cells]:
            parts, kept = asker.about(
                question._replace(given=self._named(question.given)), source, options, _kept_names(keep)
            )
            return beside(kept, flatten(asker, parts))

        with rereadable(self._named(rows)) as source:
            return self._call(work)

    def _frame(self, rows: Rows, columns: list[Cells]) -> Flat:
        return cast(Flat, self._form(rows).frame(columns))

    def _log_densities(self, question: Question, rows: Rows, options: Options, keep: Keep | None) -> Any:
        found = self._by_row(question, rows, options, keep, _log_densities)
        return self._form(rows).numbers(found[0]) if keep in (None, False) else self._frame(rows, found)


class BaseModel(StoredModel, Questions[Flat, Array]):
    """A model that the service holds."""

    def __init__(self, transport: Transport, about: Json, batch_rows: int, alias: str | None = None) -> None:
        super().__init__(transport, about, alias)
        self._batch_rows = batch_rows

    def _call(self, work: Callable[[Asker], Result]) -> Result:
        return self._subject.call(lambda target: work(self._asker(target, self._batch_rows)))
