"""A trained model, and the questions it answers."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
import polars as pl

from app.client import results
from app.client.asking import MANY_ROWS, Answers, Question, RowAsker, with_warnings
from app.client.asking import Given as Given
from app.client.asking import Options as Options
from app.client.batches import FilePath, Rows, in_batches
from app.client.cells import Row, plain
from app.client.records import Column, Dependence, Floats, Moments, caveats
from app.client.tables import AS_ARROW
from app.client.transport import Json, Transport, present
from app.flat_names import beside_answer

Names = str | Sequence[str] | None
Keep = str | Sequence[str] | Literal[True]

_CELLS_PER_BATCH = 500_000


def _names(columns: Names) -> list[str] | None:
    return [columns] if isinstance(columns, str) else None if columns is None else list(dict.fromkeys(columns))


def _why_a_density(column: Column) -> str | None:
    """None if a value of the column has a probability."""
    if column.type == "real":
        return "is real"
    if column.unit == "second":
        return "has times"
    return "steps by several days" if column.unit == "day" and column.step != 1 else None


def _batch_seed(seed: int | None, start: int) -> int | None:
    """The first batch is what a single request would give. The others neither repeat it nor another seed's."""
    if seed is None or start == 0:
        return seed
    return int(np.random.SeedSequence(seed, spawn_key=(start,)).generate_state(1, np.uint64)[0]) >> 1


class Model:
    """Wherever rows go, so may a frame, a list of dicts, one dict, or a path with the `options` to read it by.

    `keep` names columns of the rows, or is True for all. They come first in the answer, which is then a frame.
    """

    def __init__(self, transport: Transport, about: Json, batch_rows: int) -> None:
        self.id: str = about["id"]
        self.n_rows: int = about["n_rows"]
        self.dataset_id: str | None = about["dataset_id"]
        self.job_id: str | None = about["job_id"]
        self.sizes: dict[str, int] = about["sizes"]
        self.warnings = caveats(about)
        self.columns = {c["name"]: Column.of(c) for c in about["columns"] if c["type"] != "ignored"}
        self._transport, self._path = transport, f"/v1/models/{self.id}"
        self._batch_rows = max(1, min(batch_rows, _CELLS_PER_BATCH // len(self.columns)))
        ignored = {column["name"] for column in about["columns"]} - self.columns.keys()
        self._asker = RowAsker(transport, self.columns, ignored, self._batch_rows)

    def __repr__(self) -> str:
        return f"Model(id={self.id!r}, n_rows={self.n_rows}, columns={list(self.columns)})"

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._transport.get(self._path)["diagnostics"])

    def export(self, path: FilePath) -> None:
        self._transport.download(f"{self._path}/export", Path(path))

    def delete(self) -> None:
        self._transport.delete(self._path)

    @overload
    def density(self, rows: Rows, *, options: Options = None, keep: None = None) -> Floats: ...
    @overload
    def density(self, rows: Rows, *, options: Options = None, keep: Keep) -> pl.DataFrame: ...
    def density(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> Floats | pl.DataFrame:
        """The log density of complete rows; minus infinity for an impossible one."""
        return self._log_densities("density", rows, None, options, keep)

    @overload
    def marginal(self, rows: Rows, *, options: Options = None, keep: None = None) -> Floats: ...
    @overload
    def marginal(self, rows: Rows, *, options: Options = None, keep: Keep) -> pl.DataFrame: ...
    def marginal(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> Floats | pl.DataFrame:
        """The log density of each row's known cells."""
        return self._log_densities("marginal", rows, None, options, keep)

    @overload
    def conditional(self, rows: Rows, given: Given, *, options: Options = None, keep: None = None) -> Floats: ...
    @overload
    def conditional(self, rows: Rows, given: Given, *, options: Options = None, keep: Keep) -> pl.DataFrame: ...
    def conditional(
        self, rows: Rows, given: Given, *, options: Options = None, keep: Keep | None = None
    ) -> Floats | pl.DataFrame:
        """The log density of rows, given one dict for them all or a row of evidence for each."""
        return self._log_densities("conditional", rows, given, options, keep)

    def uncertainty(
        self, rows: Rows, given: Given | None = None, *, options: Options = None, keep: Keep | None = None
    ) -> pl.DataFrame:
        """`log_density`, between its 5% and 95% points over the posterior draws: `low` and `high`."""
        path = f"{self._path}/{'marginal' if given is None else 'conditional'}"
        parts, kept = self._ask_about(Question(path, {"uncertainty": True}, given), rows, options, keep)
        return _beside(kept, pl.concat(map(results.log_densities, parts)))

    def probability(self, event: Row, given: Row | None = None) -> float:
        """The probability that all of `event` holds."""
        for name, value in plain(event).items():
            is_point = value is not None and (not isinstance(value, dict) or "in" in value)
            column = self.columns.get(name)
            if is_point and column and (kind := _why_a_density(column)):
                advice = "Use between(low, high), with equal ends for one recorded value."
                raise ValueError(f"Column {name!r} {kind}, so only a range has a probability. {advice}")
        return math.exp((self.conditional(event, given) if given else self.marginal(event))[0])

    def sample(self, n: int, given: Row | None = None, columns: Names = None, seed: int | None = None) -> pl.DataFrame:
        names = _names(columns)

        def ask(start: int, stop: int) -> Json:
            body = present(n=stop - start, given=plain(given), columns=names, seed=_batch_seed(seed, start))
            reader = AS_ARROW if stop - start >= MANY_ROWS else None
            return self._transport.post(f"{self._path}/sample", body, reader=reader)

        frames = [
            answer["table"] if "table" in answer else results.samples(answer["rows"], self._columns_named(names))
            for answer in in_batches(n, self._batch_rows, ask)
        ]
        return pl.concat(frames, how="vertical_relaxed")

    def moments(self, columns: Names = None, given: Row | None = None) -> Moments:
        return results.moments(self._ask("moments", columns=_names(columns), given=plain(given)), self.columns.values())

    def predict(
        self,
        rows: Rows,
        columns: Names = None,
        *,
        probabilities: bool = False,
        options: Options = None,
        impossible: Literal["null", "skip"] | None = None,
        keep: Keep | None = None,
    ) -> pl.DataFrame:
        """`columns`, or else each row's missing cells; a cell that was not predicted is null.

        A number `x` comes with its 90% interval, `x.low` and `x.high`. A category `c` comes with `c.probability`, and
        with `probabilities` also `c=LABEL` for every label. Where gaps are modelled, `x.missing` is the probability of
        one. An unseen label or a cell out of bounds makes its row null, unless `impossible` is "skip".
        """
        names = _names(columns)
        fields = present(columns=names, impossible=impossible)
        question = Question(f"{self._path}/predict", fields, table_fields={"probabilities": bool(probabilities)})
        parts, kept = self._ask_about(question, rows, options, keep)
        if "table" in parts[0]:
            tables = [part["table"] for part in parts]
            return _beside(
                kept, results.joined_predictions(tables, self._columns_named(names), bool(names), probabilities)
            )
        found = [row for part in parts for row in part["rows"]]
        predicted = {name for row in found for name in row or ()}
        shown = names or [name for name in self.columns if name in predicted]
        return _beside(kept, results.predictions(found, self._columns_named(shown), probabilities))

    def anomalies(self, rows: Rows, *, options: Options = None, keep: Keep | None = None) -> pl.DataFrame:
        """Each row's `log_density`, `p_value` and `oddest` column, and `x.surprise` for every column `x`."""
        parts, kept = self._ask_about(Question(f"{self._path}/anomalies", {}), rows, options, keep)
        if "table" in parts[0]:
            table = pl.concat(part["table"] for part in parts)
            return _beside(kept, table.with_columns(table["log_density"].fill_null(-np.inf)))
        return _beside(kept, results.anomalies([row for part in parts for row in part["rows"]], self.columns.values()))

    def dependence(
        self, columns: Names = None, given: Row | None = None, n: int | None = None, seed: int | None = None
    ) -> Dependence:
        answer = self._ask("dependence", columns=_names(columns), given=plain(given), n=n, seed=seed)
        matrices = (results.floats(answer[name], np.nan) for name in ("mutual_information", "standard_error"))
        return Dependence(answer["columns"], *matrices)

    def _columns_named(self, names: list[str] | None) -> list[Column]:
        return [self.columns[name] for name in names or self.columns]

    def _log_densities(
        self, name: str, rows: Rows, given: Given | None, options: Options, keep: Keep | None
    ) -> Floats | pl.DataFrame:
        parts, kept = self._ask_about(Question(f"{self._path}/{name}", {}, given), rows, options, keep)
        found = (part["table"].to_series() if "table" in part else part["log_density"] for part in parts)
        values = np.concatenate([results.floats(own, -np.inf) for own in found])
        return values if keep in (None, False) else _beside(kept, pl.DataFrame({"log_density": values}))

    def _ask(self, question: str, **fields: Any) -> Json:
        return with_warnings(self._transport.post(f"{self._path}/{question}", present(**fields)))

    def _ask_about(self, question: Question, rows: Rows, options: Options, keep: Keep | None) -> Answers:
        return self._asker.ask(question, rows, options, keep if isinstance(keep, bool) else _names(keep) or False)


def _beside(kept: pl.DataFrame | None, answer: pl.DataFrame) -> pl.DataFrame:
    return answer if kept is None else beside_answer(kept, answer)
