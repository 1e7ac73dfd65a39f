"""A query's rows, from JSON or a file, as cells of the model's columns."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from app.core.columns import ignored_evidence, unknown_column
from app.core.errors import Caveat, Invalid
from app.core.limits import Limits
from app.library.queries.keeping import Kept, KeptOfFile, KeptOfRecords
from app.library.queries.spelt_numbers import with_plain_numbers
from app.library.validation import validated
from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.evidence import Evidence
from app.spn.encoding.layer import Layer, plain_encoding
from app.spn.engines.base import Model
from app.tables.cells import CellCodec
from app.tables.dates import DAY
from app.tables.options import ReadOptions
from app.tables.read import read_query_rows
from app.tables.source import Keep

_CELLS_PER_ROW = 50  # a query may hold this many cells for each row that the limit allows
_OPTIONS = TypeAdapter(ReadOptions)


@dataclass(frozen=True)
class RowsFile:
    path: Path
    options: ReadOptions


@dataclass(frozen=True)
class Rows:
    evidence: Evidence
    warnings: list[Caveat] = field(default_factory=list)


@dataclass(frozen=True)
class AskedRows:
    asked: Asked
    warnings: list[Caveat]
    kept: Kept | None = None


def with_file(fields: dict[str, Any], path: Path) -> dict[str, Any]:
    """The request about a file's rows. Its `options`, among the fields, say how to read it."""
    options = validated(_OPTIONS, fields.get("options", {}), "options")
    return {name: value for name, value in fields.items() if name != "options"} | {"rows": RowsFile(path, options)}


def _records(rows: Any, where: str) -> list[Any]:
    """Each row as an object by column name."""
    if isinstance(rows, list):
        return rows
    if not isinstance(rows, dict) or rows.keys() != {"columns", "data"}:
        raise Invalid("invalid_request", f'{where}: give a list of objects, or {{"columns": [...], "data": [[...]]}}.')
    names, data = rows["columns"], rows["data"]
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise Invalid("invalid_request", "columns: give a list of distinct names.")
    if not isinstance(data, list):
        raise Invalid("invalid_request", "data: give a list of rows.")
    for number, values in enumerate(data):
        if not isinstance(values, list) or len(values) != len(names):
            raise Invalid(
                "invalid_request", f"data[{number}]: give a list with a value for each of {len(names)} columns."
            )
    return [dict(zip(names, values, strict=True)) for values in data]


class RowReader:
    def __init__(self, layer: Layer, limits: Limits) -> None:
        self._layer, self._limits = layer, limits
        self.codecs = [CellCodec(column) for column in layer.columns]
        self._places = {column.name: -1 for column in layer.all_columns}  # ignored columns stay at -1
        self._places |= {column.name: place for place, column in enumerate(layer.columns)}

    def places(self, names: list[str]) -> list[int]:
        for name in names:
            if name not in self._places:
                raise unknown_column(name, self._places)
            if self._places[name] < 0:
                raise Invalid("ignored_column", f"Column {name!r} is ignored: the model knows nothing about it.")
        return [self._places[name] for name in dict.fromkeys(names)]

    def check_size(self, n_rows: int, n_columns: int) -> None:
        advice = "Send them in several requests."
        self._limits.check("max_query_rows", n_rows, "rows in the query", advice)
        self._limits.check("max_query_rows", n_rows * n_columns // _CELLS_PER_ROW, "fifties of cells", advice)

    def read(self, rows: Any, where: str, keep: Keep = False) -> AskedRows:
        if isinstance(rows, RowsFile):
            read = read_query_rows(rows.path, self._layer.all_columns, rows.options, self._limits, keep)
            self.check_size(*read.values.shape)
            return AskedRows(Asked(read.values), read.warnings, KeptOfFile(read.kept) if read.kept else None)
        return self._read(_records(rows, where), where + "[{}]", keep)

    def read_one(self, row: Any, where: str) -> AskedRows:
        return self._read([row], where)

    def _read(self, records: list[Any], where: str, keep: Keep = False) -> AskedRows:
        self.check_size(len(records), len(self.codecs))
        try:
            asked, warnings = self._cells(records, where, keep)
        except Invalid as error:
            plain = error.code == "invalid_value" and with_plain_numbers(records, self._layer.columns, self._limits)
            if not plain:
                raise
            asked, warnings = self._cells(plain[0], where, keep)
            warnings += plain[1]
        kept = KeptOfRecords(records, keep, self._places) if keep else None
        if kept:
            self._limits.check("max_columns", len(kept.names), "columns to keep")
            self.check_size(len(records), len(kept.names))
        return AskedRows(asked, warnings, kept)

    def _cells(self, records: list[Any], where: str, keep: Keep) -> tuple[Asked, list[Caveat]]:
        values = np.full((len(records), len(self.codecs)), np.nan)
        choices, ignored = dict[tuple[int, int], Choice](), dict[str, None]()
        keeps_all, kept_names = keep is True, () if isinstance(keep, bool) else set(keep)
        for number, record in enumerate(records):
            try:
                if not isinstance(record, dict):
                    raise Invalid("invalid_request", "A row must be an object by column name.")
                for name, value in record.items():
                    place = self._places.get(name, -1)
                    if place >= 0 and type(value) is dict:
                        choices[number, place] = self._choice(self.codecs[place], value)
                    elif place >= 0:
                        values[number, place] = self.codecs[place].encode(value)
                    elif keeps_all or name in kept_names:
                        continue
                    elif name not in self._places:
                        raise unknown_column(name, self._places)
                    elif value is not None:
                        ignored[name] = None
            except Invalid as error:
                raise Invalid(error.code, f"{where.format(number)}: {error.detail}") from None
        return Asked(values, choices), list(map(ignored_evidence, ignored))

    def _choice(self, codec: CellCodec, value: dict[str, Any]) -> Choice:
        name = f"Column {codec.column.name!r}"
        if value.keys() == {"missing"} and isinstance(value["missing"], bool):
            if not self._layer.encoding.models_gaps:
                detail = f'{name}: to this model a gap says nothing. Give null, or train with spn.missing "modelled".'
                raise Invalid("invalid_value", detail)
            return Choice("missing" if value["missing"] else "present")
        if value.keys() == {"in"} and isinstance(value["in"], list):
            members = tuple(codec.encode(member) for member in value["in"])
            if any(map(math.isnan, members)):
                raise Invalid("invalid_value", f"{name}: a set cannot hold a missing value.")
            return Choice("set", members)
        if not value.keys() <= {"min", "max"}:
            forms = '{"min": ..., "max": ...}, {"in": [...]} or {"missing": true}'
            raise Invalid("invalid_value", f"{name} takes a value, {forms}.")
        if codec.column.type == "categorical":
            raise Invalid("invalid_value", f'{name} is categorical and has no order: use {{"in": [...]}}, not a range.')
        low, high = codec.encode(value.get("min")), codec.encode(value.get("max"))
        if (
            codec.column.unit == "second"
            and isinstance(end := value.get("max"), str)
            and ":" not in end
            and not high % DAY
        ):
            high += DAY - 1e-4  # a date without a time is all of that day
        if low > high:
            raise Invalid("invalid_value", f"{name}: the range's min is above its max.")
        return Choice("range", (-math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high))


class RowEncoder(RowReader):
    """Straight to evidence, for a network that sees its columns as they are."""

    def __init__(self, model: Model, limits: Limits) -> None:
        super().__init__(Layer(model.all_columns, plain_encoding(model.all_columns)), limits)

    def encode(self, rows: Any, where: str) -> Rows:
        read = self.read(rows, where)
        return Rows(self._layer.encode(read.asked).evidence, read.warnings)

    def encode_one(self, row: Any, where: str) -> Evidence:
        return self._layer.encode(self.read_one(row, where).asked).evidence
