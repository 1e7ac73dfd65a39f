"""Categorical columns: which spellings are missing, which are categories, and each row's index."""

import unicodedata

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column, Label
from app.core.errors import Invalid
from app.tables.cells import UNKNOWN, CellCodec
from app.tables.series import label_series
from app.tables.spelling import BOOLEANS, LONGEST_LABEL, MISSING_AMONG_LABELS, shown, unguarded
from app.tables.typing.numeric import Subject
from app.tables.typing.words import Words

_REGIONS = ["EMEA", "APAC", "LATAM"]


def without_missing_labels(words: Words, subject: Subject) -> Words:
    context = subject.context
    marks = words.number_marks(context)
    rest = words.without(marks).texts
    if context.options.missing is None and not (len(rest) and (_are_booleans(rest) or _are_numbers(rest))):
        marks = [mark for mark in marks if mark in MISSING_AMONG_LABELS]
        if "NA" in marks and _are_place_codes(rest):
            marks.remove("NA")
            subject.warn("na_is_label", "holds codes, so 'NA' is one of them. List it in options.missing if it is not")
    context.marks_seen.update(marks)
    return words.without(marks)


def inferred_column(words: Words, subject: Subject, held: NDArray[np.float64]) -> Column:
    """The column whose categories are the spellings in `words`, which has no missing marks left."""
    texts = words.texts
    if texts.is_empty():
        detail = f"Column {shown(subject.name)} has no values, so its categories must be declared."
        raise Invalid("invalid_value", detail)
    categories: tuple[Label, ...]
    if _are_booleans(texts):
        categories, indices = (False, True), texts.str.to_lowercase() == "true"
    else:
        check_labels(words, subject)
        texts = without_zero_fractions(texts)
        labels = texts.unique().sort()
        warn_of_near_twins(labels, subject)
        categories, indices = tuple(labels), texts.cast(pl.Enum(labels)).to_physical()
    _hold(words, indices.to_numpy(), held)
    return Column(subject.name, "categorical", len(held) - words.present, categories)


def check_labels(words: Words, subject: Subject) -> None:
    texts = words.texts
    check_count(texts.n_unique(), subject)
    for faulty, fault in (
        (texts.str.contains("\0", literal=True), "holds a NUL"),
        (texts.str.len_chars() > LONGEST_LABEL, f"is longer than a label's {LONGEST_LABEL:,} characters"),
    ):
        if faulty.any():
            rows = words.rows(faulty)
            raise subject.refusal(rows, words.at_first(rows), fault)


def without_zero_fractions(texts: pl.Series) -> pl.Series:
    """Data frames write 3 as 3.0 in a column with gaps."""
    return texts.str.replace(r"\.0+$", "") if texts.str.contains(r"^-?[0-9]+(\.0+)?$").all() else texts


def declared_column(words: Words, subject: Subject, held: NDArray[np.float64]) -> Column:
    categories = subject.spec.labels
    check_count(len(categories), subject)
    hold_labels(words, Column(subject.name, "categorical", categories=categories), subject, held)
    if (unknown := held == UNKNOWN).any():
        raise subject.refusal(unknown, words.at_first(unknown), "is not among the declared categories")
    return Column(subject.name, "categorical", int(np.isnan(held).sum()), categories)


def hold_labels(words: Words, column: Column, subject: Subject, held: NDArray[np.float64]) -> None:
    """Writes each row's index among the column's categories: NaN if missing, UNKNOWN if it is none of them."""
    codec, given = CellCodec(column), subject.context.options.missing
    distinct = words.texts.unique()
    originals = unguarded(distinct, column.categories)
    indices = np.array([codec.encode(originals.get(text, text)) for text in distinct], dtype=np.float64)
    if given is not None:
        indices[np.isnan(indices)] = UNKNOWN
        marks = [mark for mark in given if mark not in column.categories]
        indices[distinct.is_in(marks).to_numpy()] = np.nan
    subject.context.marks_seen.update(distinct.filter(np.isnan(indices)))
    _hold(words, indices[words.texts.cast(pl.Enum(distinct)).to_physical().to_numpy()], held)


def hold_exact_labels(cells: pl.Series, column: Column, held: NDArray[np.float64]) -> bool:
    """The quick way, and whether it worked: only if each cell is empty, or spelt just as one of the categories."""
    if not isinstance(labels := label_series(column.categories).dtype, pl.Enum) or cells.dtype.is_numeric():
        return False
    found = cells.cast(labels, strict=False)
    if found.null_count() > cells.null_count():
        return False
    held[:] = found.to_physical().to_numpy()
    return True


def _hold(words: Words, indices: NDArray[np.generic], held: NDArray[np.float64]) -> None:
    np.take(np.append(indices.astype(np.float64), np.nan), words.codes, out=held, mode="wrap")


def warn_of_near_twins(labels: pl.Series, subject: Subject) -> None:
    """They stay apart, since case can matter, but are more often one label typed two ways."""
    first_of: dict[str, str] = {}
    for label in labels:
        twin = first_of.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            subject.warn("similar_labels", f"has {shown(twin)} and {shown(label)}, which are kept as two categories")
            return


def check_count(count: int, subject: Subject) -> None:
    what = f"categories in column {shown(subject.name)}"
    subject.context.limits.check("max_categories", count, what, "Group the rare ones, or declare the column ignored.")


def _are_booleans(texts: pl.Series) -> bool:
    return all(part.str.to_lowercase().is_in(list(BOOLEANS)).all() for part in (texts.head(10), texts))


def _are_numbers(texts: pl.Series) -> bool:
    return not any(part.cast(pl.Float64, strict=False).has_nulls() for part in (texts.head(10), texts))


def _are_place_codes(texts: pl.Series) -> bool:
    """Among these, NA is Namibia or North America."""
    distinct = texts.unique()
    return bool(distinct.str.contains(r"^[A-Z]{2}$").sum() > 0.6 * len(distinct) or distinct.is_in(_REGIONS).any())
