"""SPSS and Stata files, whose numbers may stand for labels or for kinds of missing value."""

from collections import Counter
from pathlib import Path
from typing import Any

import polars as pl

from app.tables.options import ColumnSpec
from app.tables.readers.batch_files import Written, in_batches, month_start, write_batches
from app.tables.readers.batches import batch_source, quota_of
from app.tables.readers.isolation import isolated
from app.tables.source import Context, Source, column_names
from app.tables.spelling import LONGEST_LABEL, clean, number_text, shown

_MONTHS = {"%tm": 1, "%tq": 3, "%th": 6}  # Stata counts months, quarters and half-years from 1960
_KINDS = {"sav": "SPSS", "dta": "Stata"}


def open_labelled(path: Path, scratch: Path, context: Context) -> Source:
    kind = _KINDS[context.detected["format"]]
    return batch_source(isolated(_decode, path, scratch, context, kind, context), kind, context)


def _decode(path: Path, folder: Path, context: Context) -> Written:
    import pyreadstat  # only the child process needs it

    read = pyreadstat.read_sav if context.detected["format"] == "sav" else pyreadstat.read_dta
    encoding = context.options.encoding
    stated = read(path, metadataonly=True, encoding=encoding, output_format="dict")[1]
    context.check_size(stated.number_rows or 0, len(stated.column_names))
    most_rows = min(context.limits.max_rows, context.limits.max_cells // max(1, len(stated.column_names)))
    # The codes that the file declares missing come back as nulls.
    frame, described = read(path, encoding=encoding, output_format="polars", row_limit=most_rows + 1)
    assert isinstance(frame, pl.DataFrame)
    frame = frame.with_columns(
        month_start(pl.nth(frame.get_column_index(name)) * _MONTHS[shown_as[:3]], 1960).alias(name)
        for name, shown_as in described.original_variable_types.items()
        if shown_as and shown_as[:3] in _MONTHS and frame[name].dtype.is_numeric()
    )
    names = column_names(frame.columns, "the variables", context)
    frame = pl.DataFrame(
        _with_labels(column, described.variable_value_labels.get(column.name, {}), name, context)
        for column, name in zip(frame, names, strict=True)
    )
    quota = quota_of(context)
    return write_batches(in_batches(frame.lazy(), quota), folder, quota)


def _with_labels(codes: pl.Series, labels: dict[Any, str], name: str, context: Context) -> pl.Series:
    """Labels in place of codes if most codes have one. A scale with only its ends labelled stays numeric."""
    if codes.dtype == pl.String:
        codes = codes.replace("", None)
    spec = context.specs.get(name, ColumnSpec())
    if not labels or spec.is_numeric or spec.is_temporal or context.ignores(name):
        return codes
    seen = codes.drop_nulls().unique().sort().to_list()
    found = {code: clean(labels[code])[: LONGEST_LABEL // 2] for code in seen if labels.get(code, "").strip()}
    if not found or (spec.categories is not None and not set(spec.labels) & set(found.values())):
        return codes
    if len(found) <= len(seen) / 2 and codes.dtype != pl.String and not spec.is_categorical:
        code, label = next(reversed(found.items()))
        context.warn(
            "labels_unused",
            f"Column {shown(name)} is numeric, though the file labels some of its values, such as {shown(code)} "
            f"({shown(label)}). Declare it categorical to use the labels, or list a code in options.missing.",
        )
        return codes
    uses = Counter(map(clean, labels.values()))
    texts = [_text(code, found.get(code), uses) for code in seen]
    marks = context.options.missing or ()
    kept = {
        code: text for code, text in zip(seen, texts, strict=True) if text not in marks and _plain(code) not in marks
    }
    if kept and spec.categories is None and not context.is_query:
        context.specs[name] = ColumnSpec(type="categorical", categories=list(dict.fromkeys(kept.values())))
    return codes.replace_strict(kept, default=None, return_dtype=pl.String)


def _text(code: object, label: str | None, uses: Counter[str]) -> str:
    """Two codes with one label stay apart."""
    if label is None:
        return _plain(code)
    return label if uses[label] < 2 else f"{label} ({_plain(code)})"


def _plain(code: object) -> str:
    return number_text(code) if isinstance(code, int | float) else clean(str(code))
