"""One column's predictions in a batch, as `predict` and `anomalies` write them."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl

from app.core.columns import Column, Label
from app.library.queries.asking import Asking
from app.library.queries.by_row.shapes import Cells, Record, Series, Shape
from app.spn.engines.predicted import QUANTILES, USUAL, Predicted, PredictOptions
from app.spn.numerics.jit import Flags, Floats
from app.tables.cells import label_key, value_text
from app.tables.series import finite, typed_series


def keys_of_chances(asking: Asking, place: int) -> list[str]:
    """The labels or few whole numbers that get a probability."""
    few = asking.table.few_values.get(place)
    labels = (
        asking.table.columns[place].categories if few is None else map(str, asking.reader.codecs[place].decode(few))
    )
    return list(map(label_key, labels))


def _short(quantiles: Floats, column: Column) -> Floats:
    """Unrounded numbers, to three digits of their interval."""
    width = float(np.ptp(quantiles))
    return (
        quantiles.round(2 - math.floor(math.log10(width)))
        if column.type == "real" and 0 < width < math.inf
        else quantiles
    )


def short_text(value: Label | float | None) -> str | None:
    return f"{value:.10g}" if isinstance(value, float) else value_text(value)


class PredictedCells:
    """With NaN in the rows that have none."""

    def __init__(
        self, asking: Asking, place: int, n_rows: int, parts: list[Predicted], summary: PredictOptions = USUAL
    ) -> None:
        self._codec, self._keys = asking.reader.codecs[place], keys_of_chances(asking, place)
        self._is_label = self._codec.column.type == "categorical"
        self.present = np.zeros(n_rows, bool)
        self.quantiles, self._chances = (np.full((n, n_rows), np.nan) for n in (len(summary.shares), len(self._keys)))
        self._shares = () if self._is_label else summary.shares[len(QUANTILES) :]
        self._mean = np.full(n_rows, np.nan) if summary.mean and not self._is_label else None
        self._missing = np.full(n_rows, np.nan) if place in asking.layer.markers else None
        for own in parts:
            self.present[own.rows] = True
            (self._chances if self._is_label else self.quantiles)[:, own.rows] = own.found.T
            if own.chances is not None:
                self._chances[:, own.rows] = own.chances.T
            if self._mean is not None:
                self._mean[own.rows] = own.mean
            if self._missing is not None:
                self._missing[own.rows] = own.missing

    @property
    def value(self) -> Floats:
        return np.where(self.present, self._chances.argmax(axis=0), np.nan) if self._is_label else self.quantiles[1]

    def rule_out(self, rows: Flags, labels: Floats) -> None:
        """Those rows' own labels, which the model may have learned from them alone."""
        if len(own := np.flatnonzero(rows & self.present)):
            self._chances[labels[own].astype(np.intp), own] = 0
            self._chances[:, own] /= self._chances[:, own].sum(axis=0).clip(1e-300)

    def texts(self, values: Floats) -> list[str | None]:
        return list(map(value_text, self._codec.decode(values)))

    def are_unexpected(self, values: Floats) -> Flags:
        """Outside the interval, or another label than the likeliest; or no value, or one where a gap is likelier."""
        if self._is_label:
            is_expected = values == self.value
        else:
            is_expected = (self.quantiles[0] <= values) & (values <= self.quantiles[2])
            is_expected &= (self._codec.column.type != "integer") | (values % 1 == 0)
        return np.asarray(~is_expected | (False if self._missing is None else self._missing > 0.9))

    def in_words(self, row: int) -> str:
        """Such as "120 (100 to 140)", or "cox (93%)"."""
        if self._is_label:
            likely = f"{self._keys[self._chances[:, row].argmax()]} ({self._chances[:, row].max():.0%})"
        else:
            low, value, high = map(short_text, self._codec.decode(_short(self.quantiles[:, row], self._codec.column)))
            likely = f"{value}" if low == high else f"{value} ({low} to {high})"
        gap = 0.0 if self._missing is None else self._missing[row]
        return f"a gap ({gap:.0%}), or else {likely}" if gap > 0.5 else likely

    def _shown_mean(self, mean: Floats) -> tuple[Column, Floats]:
        """The mean of whole numbers is a real one, and that of dates is a date."""
        column = self._codec.column
        if column.type == "integer":
            return Column(column.name, "real"), mean + float(column.offset)
        return column, mean.round() if column.is_temporal else mean

    def shape(self) -> Shape:
        fields: dict[str, Shape] = {"value": Cells(self.value, self._codec)}
        if not self._is_label:
            fields["interval"] = Series([Cells(own, self._codec) for own in self.quantiles[[0, 2]]])
        if self._mean is not None:
            column, mean = self._shown_mean(self._mean)
            fields["mean"] = Cells(mean, None if column.type == "real" else self._codec)
        if self._shares:
            fields["quantiles"] = Series([Cells(own, self._codec) for own in self.quantiles[len(QUANTILES) :]])
        if self._keys:
            fields["probabilities"] = Record(dict(zip(self._keys, map(Cells, self._chances), strict=True)))
        return Record(fields if self._missing is None else fields | {"missing": Cells(self._missing)})

    def details(self, with_chances: bool) -> Iterator[tuple[str, pl.Series]]:
        """What stands beside the values in a flat table."""
        column = self._codec.column
        if self._is_label:
            yield f"{column.name}.probability", finite(self._chances.max(axis=0))
        else:
            yield f"{column.name}.low", typed_series(column, self.quantiles[0])
            yield f"{column.name}.high", typed_series(column, self.quantiles[2])
        if self._mean is not None:
            yield f"{column.name}.mean", typed_series(*self._shown_mean(self._mean))
        for share, own in zip(self._shares, self.quantiles[len(QUANTILES) :], strict=False):
            yield f"{column.name}.q{share:g}", typed_series(column, own)
        for key, chances in zip(self._keys, self._chances, strict=True) if with_chances else ():
            yield f"{column.name}={key}", finite(chances)
        if self._missing is not None:
            yield f"{column.name}.missing", finite(self._missing)
