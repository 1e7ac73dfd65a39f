"""A trained model, and the questions it answers."""

import io
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl

from app.client import results
from app.client.batches import Divisible, FilePath, Rows, from_file, from_memory, in_batches
from app.client.cells import Row, plain
from app.client.errors import ServiceError, warn
from app.client.frames import Frame
from app.client.records import Column, Dependence, Floats, Moments, caveats
from app.client.transport import Json, Transport, present

Given = Row | Sequence[Row] | Frame
Names = str | Sequence[str] | None
Options = Mapping[str, Any] | None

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
    """Wherever rows go, so may a frame, a list of dicts, one dict, or a path with the `options` to read it by."""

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

    def __repr__(self) -> str:
        return f"Model(id={self.id!r}, n_rows={self.n_rows}, columns={list(self.columns)})"

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._transport.get(self._path)["diagnostics"])

    def export(self, path: FilePath) -> None:
        self._transport.download(f"{self._path}/export", Path(path))

    def delete(self) -> None:
        self._transport.delete(self._path)

    def density(self, rows: Rows, *, options: Options = None) -> Floats:
        """The log density of complete rows; minus infinity for an impossible one."""
        return self._log_densities("density", rows, None, options)

    def marginal(self, rows: Rows, *, options: Options = None) -> Floats:
        """The log density of each row's known cells."""
        return self._log_densities("marginal", rows, None, options)

    def conditional(self, rows: Rows, given: Given, *, options: Options = None) -> Floats:
        """The log density of rows, given one dict for them all or a row of evidence for each."""
        return self._log_densities("conditional", rows, given, options)

    def uncertainty(self, rows: Rows, given: Given | None = None, *, options: Options = None) -> pl.DataFrame:
        """`log_density`, between its 5% and 95% points over the posterior draws: `low` and `high`."""
        question = "marginal" if given is None else "conditional"
        found = [
            [value, *(interval or (None, None))]
            for answer in self._ask_about(question, rows, {"uncertainty": True}, given, options)
            for value, interval in zip(answer["log_density"], answer["interval"], strict=True)
        ]
        return pl.DataFrame(results.floats(found, -np.inf).reshape(-1, 3), ["log_density", "low", "high"], orient="row")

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
            return self._transport.post(f"{self._path}/sample", body)

        frames = [
            results.samples(answer["rows"], self._columns_named(names))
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
    ) -> pl.DataFrame:
        """`columns`, or else each row's missing cells; a cell that was not predicted is null.

        A number `x` comes with its 90% interval, `x.low` and `x.high`. A category `c` comes with `c.probability`, and
        with `probabilities` also `c=LABEL` for every label. Where gaps are modelled, `x.missing` is the probability of
        one. An unseen label or a cell out of bounds makes its row null, unless `impossible` is "skip".
        """
        names = _names(columns)
        answers = self._ask_about("predict", rows, present(columns=names, impossible=impossible), None, options)
        found = [row for answer in answers for row in answer["rows"]]
        predicted = {name for row in found for name in row or ()}
        shown = names or [name for name in self.columns if name in predicted]
        return results.predictions(found, self._columns_named(shown), probabilities)

    def anomalies(self, rows: Rows, *, options: Options = None) -> pl.DataFrame:
        """Each row's `log_density`, `p_value` and `oddest` column, and `x.surprise` for every column `x`."""
        found = [row for answer in self._ask_about("anomalies", rows, {}, None, options) for row in answer["rows"]]
        return results.anomalies(found, self.columns.values())

    def dependence(
        self, columns: Names = None, given: Row | None = None, n: int | None = None, seed: int | None = None
    ) -> Dependence:
        answer = self._ask("dependence", columns=_names(columns), given=plain(given), n=n, seed=seed)
        matrices = (results.floats(answer[name], np.nan) for name in ("mutual_information", "standard_error"))
        return Dependence(answer["columns"], *matrices)

    def _columns_named(self, names: list[str] | None) -> list[Column]:
        return [self.columns[name] for name in names or self.columns]

    def _log_densities(self, question: str, rows: Rows, given: Given | None, options: Options) -> Floats:
        answers = self._ask_about(question, rows, {}, given, options)
        return np.concatenate([results.floats(answer["log_density"], -np.inf) for answer in answers])

    def _ask(self, question: str, **fields: Any) -> Json:
        return _with_warnings(self._transport.post(f"{self._path}/{question}", present(**fields)))

    def _ask_about(
        self, question: str, rows: Rows, fields: Json, given: Given | None, options: Options
    ) -> Iterator[Json]:
        path, reading, each = f"{self._path}/{question}", {"options": dict(options or {})}, None
        if isinstance(given, Mapping):
            fields = {**fields, "given": plain(given)}
        elif given is not None:
            each = from_memory(given)

        def beside(start: int, stop: int | None) -> Json:
            return {**fields, "given": each.part(start, each.n_rows if stop is None else stop)} if each else fields

        table: Divisible | None
        if isinstance(rows, str | os.PathLike):
            try:  # whole if it can be, since the service judges a file's dialect by all of it
                with open(rows, "rb") as file:
                    yield _with_warnings(self._transport.post_file(path, file, beside(0, None) | reading, True))
                return
            except ServiceError as error:
                too_large = error.code == "limit_exceeded"
                if not too_large or not (table := from_file(Path(rows), list(self.columns), options or {})):
                    raise
        else:
            table = from_memory(rows)
        if each and each.n_rows != table.n_rows:
            raise ValueError(f"There are {table.n_rows} rows, but `given` has {each.n_rows}.")

        def ask(start: int, stop: int) -> Json:
            if isinstance(part := table.part(start, stop), bytes):
                return self._transport.post_file(path, io.BytesIO(part), beside(start, stop) | reading, True)
            return self._transport.post(path, {"rows": part, **beside(start, stop)})

        yield from in_batches(table.n_rows, self._batch_rows, ask)


def _with_warnings(answer: Json) -> Json:
    for caveat in caveats(answer):
        warn(caveat.code, caveat.detail)
    return answer
