"""A stored column with more cells below it: of the same kind, and described anew as a whole."""

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.core.columns import Column, Label
from app.tables.cells import CellCodec, label_key, parse_number
from app.tables.dates import DAY
from app.tables.identifiers import identifier_of
from app.tables.series import typed_series
from app.tables.source import Places
from app.tables.spelling import BOOLEANS, number_text, shown, unguarded
from app.tables.typing.categorical import (
    check_count,
    check_labels,
    warn_of_near_twins,
    without_missing_labels,
    without_zero_fractions,
)
from app.tables.typing.datetimes import Moments, datetime_column
from app.tables.typing.doubts import warn_of_missing_codes
from app.tables.typing.numeric import NumbersInText, Subject, are_whole, extremes, numeric_column, usable_numbers
from app.tables.typing.times import read_times
from app.tables.typing.words import Words

Floats = NDArray[np.float64]


def joined_column(column: Column, old: Floats, cells: pl.Series, subject: Subject, held: Floats) -> Column:
    """Writes the `old` values and then the new `cells` to `held`. The subject's spec is what the user declared."""
    if column.type == "categorical":
        return _joined_labels(column, old, Words.of(cells), subject, held)
    if column.type == "time":
        return _joined_times(column, old, Words.of(cells), subject, held)
    if column.type == "datetime":
        return _joined_moments(column, old, Words.of(cells), subject, held)
    return _joined_numbers(column, old, cells, subject, held)


def joined_ignored_column(column: Column, n_old: int, cells: pl.Series, subject: Subject) -> Column:
    if column.identifier:  # fresh values must pass the new ones too, even if those repeat
        column = replace(column, identifier=column.identifier.covering(identifier_of(column.name, cells.unique())))
    if subject.spec.type == "ignored":
        return column
    if column.missing == n_old and cells.count():
        subject.warn("column_ignored", "had no values, and stays ignored. Upload all rows anew to model it")
    return replace(column, missing=column.missing + cells.null_count())


def _of_whole(subject: Subject, n_old: int, kind: str | None) -> Subject:
    """The old rows are on no line of the file. None is ever refused, as they met the same declarations."""
    places = Places(subject.places.unit, np.pad(subject.places.lines, (n_old, 0)))
    return replace(subject, places=places, spec=subject.spec.model_copy(update={"type": kind}))


def _joined_numbers(column: Column, old: Floats, cells: pl.Series, subject: Subject, held: Floats) -> Column:
    is_strict = subject.spec.is_numeric
    if not cells.dtype.is_numeric():
        found = NumbersInText.of(Words.of(cells), subject)
        cells = found.accept(subject, strictly=is_strict or not found.is_convincing)
    earlier, added = typed_series(column, old).alias(""), usable_numbers(cells, subject, is_strict).alias("")
    (least, greatest), (low, high) = extremes(earlier), extremes(added)
    if low < least or high > greatest:
        warn_of_missing_codes(added, subject)
    if earlier.dtype.is_integer() and are_whole(added) and max(-low, high) < 2**63:
        added = added.cast(pl.Int64)  # as floats, large old values would lose digits
    else:
        earlier, added = earlier.cast(pl.Float64), added.cast(pl.Float64)
    whole = _of_whole(subject, len(old), "real" if column.type == "real" else subject.spec.type)
    joined = numeric_column(pl.concat([earlier, added]), whole, held)
    if joined.type != column.type:
        subject.warn("column_widened", "was integer, and is real with the new rows")
    if joined.min is None and column.min is not None:
        where = subject.places.some((added < 0).fill_null(False).to_numpy())
        subject.warn("column_widened", f"had no negative values before ({where}), and loses its min of 0")
    return joined


def _joined_moments(column: Column, old: Floats, words: Words, subject: Subject, held: Floats) -> Column:
    whole = _of_whole(subject, len(old), "datetime")
    added = Moments.of(words, replace(subject, spec=whole.spec), column.day_first)
    seconds = added.accept(subject, strictly=subject.spec.is_datetime or not added.is_convincing)
    moments = Moments(
        Words(added.words.texts, np.pad(added.words.codes, (len(old), 0), constant_values=-1)),
        np.concatenate([old * DAY if column.unit == "day" else old, seconds]),
        np.zeros(len(held), np.bool_),
        added.day_first if column.day_first is None else column.day_first,
    )
    joined = datetime_column(moments, whole, held)
    if joined.unit != column.unit:
        subject.warn("column_widened", "counted days, and counts seconds since the new rows have times")
        return joined
    is_kept = column.spelling and ("%d" in column.spelling.replace("-", "") or not joined.spelling)
    return replace(joined, spelling=column.spelling) if is_kept else joined  # months alone may not spell the new days


def _joined_times(column: Column, old: Floats, words: Words, subject: Subject, held: Floats) -> Column:
    added = read_times(words, replace(subject, spec=subject.spec.model_copy(update={"type": "time"})))
    held[:] = np.concatenate([old, added.accept(subject, subject.spec.is_temporal or not added.is_convincing)])
    return replace(column, missing=int(np.isnan(held).sum()))


def _joined_labels(column: Column, old: Floats, words: Words, subject: Subject, held: Floats) -> Column:
    """Sorted categories stay sorted, as one upload of all rows would have them. Declared ones keep their places."""
    words = _without_marks(words, column, subject)
    texts = words.texts.unique().sort()
    labels = _known_labels(texts.to_list(), column, subject)
    labels |= _new_labels(words.without(list(labels)), column, subject)
    added = sorted(set(labels.values()) - set(column.categories))
    categories = [*column.categories, *added]
    check_count(len(categories), subject)
    if subject.spec.categories is None and list(column.categories) == sorted(column.categories):
        categories.sort()
    if added:
        rest = f" and {len(added) - 5:,} more" if len(added) > 5 else ""
        subject.warn("categories_added", f"gains {', '.join(map(shown, added[:5]))}{rest}")
        warn_of_near_twins(pl.Series([label_key(label) for label in categories]), subject)
    places = {label: float(place) for place, label in enumerate(categories)}
    renumbered = np.array([*(places[label] for label in column.categories), np.nan])
    held[: len(old)] = renumbered[np.nan_to_num(old, nan=-1).astype(np.intp)]
    by_text = words.texts.replace_strict({text: places[label] for text, label in labels.items()}, default=None)
    held[len(old) :] = words.spread(by_text.cast(pl.Float64)).to_numpy()
    return replace(column, categories=tuple(categories), missing=int(np.isnan(held).sum()))


def _without_marks(words: Words, column: Column, subject: Subject) -> Words:
    """Whether "NA" or "None" is missing depends on the column's other labels, the old ones too."""
    known = pl.Series("", [label_key(label) for label in column.categories])
    candidates = words.without(known.to_list())
    if not candidates.number_marks(subject.context):
        return words
    others = Words(known, np.empty(0, np.int32))
    others = others.without(others.number_marks(subject.context))
    kept = without_missing_labels(replace(candidates, texts=pl.concat([candidates.texts, others.texts])), subject)
    return words.without(candidates.texts.filter(~candidates.texts.is_in(kept.texts.implode())).unique().to_list())


def _known_labels(texts: list[str], column: Column, subject: Subject) -> dict[str, Label]:
    """Another format may spell a category otherwise: 3.0 for "3", TRUE for true, and 7 for "007"."""
    codec, present, found, doubtful = CellCodec(column), set(texts), dict[str, Label](), []
    originals = unguarded(texts, column.categories)
    for text in texts:
        if not (index := codec.encode(originals.get(text, text))) >= 0:
            continue
        label, number = column.categories[int(index)], parse_number(text)
        if label in (text, text.removesuffix(".0"), originals.get(text)) or isinstance(label, bool):
            found[text] = label
        elif label not in present and (number is None or number_text(number) == text.removesuffix(".0")):
            found[text] = label
            doubtful.append(text)
    if doubtful:
        subject.warn("labels_interpreted", f"was read taking {shown(doubtful[0])} to be {shown(found[doubtful[0]])}")
    return found


def _new_labels(words: Words, column: Column, subject: Subject) -> dict[str, Label]:
    if words.texts.is_empty():
        return {}
    if isinstance(column.categories[0], bool):
        is_other = ~words.texts.str.to_lowercase().is_in(list(BOOLEANS))
        if (rows := words.rows(is_other)).any():
            raise subject.refusal(rows, words.at_first(rows), "is neither true nor false, as the dataset's values are")
        return {text: BOOLEANS[text.lower()] for text in words.texts.unique()}
    check_labels(words, subject)
    texts = words.texts.unique()
    plain = without_zero_fractions(pl.concat([texts, pl.Series("", column.categories)])).head(len(texts))
    return dict(zip(texts, plain, strict=True))
