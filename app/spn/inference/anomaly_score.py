"""The anomaly score of a model without folds: a released one, one with univariate leaves, or one of a tiny table.

Density alone misses a wrong cell among many right ones, and is swayed by round numbers. Surprises alone miss a row that
is far from every cluster, where nothing surprises. So the score adds up five components, each scaled by the model's
own rows: 0 at their median, and 1 at their 90% point. Breaking a rule, or an approximate rule, adds more.
"""

from functools import lru_cache, partial
from typing import NamedTuple
from weakref import proxy

import numpy as np

from app.spn.encoding.asked import Asked, as_asked
from app.spn.facts.chance import MISTAKES
from app.spn.facts.kinds.determines import Determines
from app.spn.facts.kinds.orders import Order
from app.spn.facts.null_distribution import NullDistribution
from app.spn.facts.rules import broken_rules
from app.spn.inference.anomalies import CellSurprises, cell_surprises, plain_cells, reference_of
from app.spn.inference.model import TableModel, once_for_each_model
from app.spn.inference.regressions import Regressions
from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Flags, Floats

_OWN_ROWS, PATTERN_ROWS = 300, 16
_MARGIN_ROWS, _MARGIN_CELLS = 4000, 400_000
_MOST_SURPRISE = 700.0  # an impossible cell's, just above any other's
_BROKEN_RULE, _BROKEN_APPROXIMATE_RULE = 20.0, 10.0  # and half for an order, which a true row breaks more easily
_LEAST_MISS = 0.005  # of a column's range: a smaller miss does not count, however well the column is usually predicted
_USUAL_MISSES, _MISS_BLAME = 3.0, 3.0
_RESIDUAL_BLAME = 3.0
_STRAY_ROWS, _STRAY_COST = 2, 2.5
_WEIGHTS = np.array([1.0, 1.25, 0.75, 1.0, 1.5])  # of the components
_LEAST_SPREADS = np.array([1.0, 1.0, 1.0, 0.3, 0.2])  # for a table in which they hardly vary


class AnomalyScores(NamedTuple):
    score: Floats
    blame: Floats  # rows by columns, in nats; NaN where a cell is unknown
    broken: Flags  # rows by rules
    broken_approximate_rules: Flags
    stray: Flags  # rows by columns: a label that hardly a training row has


def rarities(ordered: Floats, cells: Floats, is_label: bool) -> Floats:
    """Of cells by themselves, among a column's `ordered` samples: a tail's share, or that of labels no commoner."""
    below, through = np.searchsorted(ordered, cells), np.searchsorted(ordered, cells, "right")
    if is_label:
        counts = np.sort(np.unique(ordered, return_counts=True)[1])
        rarer = np.append(0, counts.cumsum())[np.searchsorted(counts, through - below, "right")]
    else:
        rarer = 2 * np.minimum(through, len(ordered) - below)
    return np.where(np.isnan(cells), 0.0, -np.log(np.minimum((rarer + 1) / (len(ordered) + 1), 1)))


def _misses(found: CellSurprises) -> Floats:
    return np.abs(np.nan_to_num(found.shifts, posinf=0, neginf=0))


class _Usual(NamedTuple):
    """In the model's own rows, on some set of columns."""

    log_density: Floats | float
    miss: Floats  # by column, in codes


class _Calibration:
    """The scale of each component, from the model's own samples."""

    def __init__(self, model: TableModel) -> None:
        n = int(np.clip(_MARGIN_CELLS // len(model.columns), 1000, _MARGIN_ROWS))
        many = model.sample(model.condition(model.nothing), n, np.random.default_rng(1))
        self._margins = [np.sort(cells[~np.isnan(cells)]) for cells in many.T]
        self._are_labels = [column.type == "categorical" for column in model.columns]
        self._regressions, self._reference = Regressions(many, self._margins, self._are_labels), reference_of(model)
        own = as_asked(model.layer.markers, self._reference.rows[:_OWN_ROWS])
        found = cell_surprises(model, own)
        ranges = [np.ptp(np.quantile(cells, [0.005, 0.995])) if len(cells) else 0 for cells in self._margins]
        codes = np.array(ranges) / [axis.code_size for axis in model.layer.axes]
        misses, logs = _misses(found), self._reference.comparable(model, own, found.log_density)
        self._least_miss = np.where(codes > 0, _LEAST_MISS * codes, 0.1)
        usual_miss = np.minimum(misses, np.quantile(misses, 0.98, axis=0)).mean(axis=0) + self._least_miss
        self._whole = _Usual(np.median(logs), usual_miss)
        self._few = _Usual(logs[:PATTERN_ROWS].mean(), misses[:PATTERN_ROWS].mean(axis=0) + self._least_miss)
        self._usual = lru_cache(4096)(partial(self._usual_on, proxy(model)))  # or the model would never be freed
        self.median, high = np.quantile(components := self.components(model, own, found)[0], [0.5, 0.9], axis=0)
        self.spread = np.maximum(high - self.median, _LEAST_SPREADS)
        self.null = NullDistribution.of(self.weighed(components))

    def weighed(self, components: Floats) -> Floats:
        """A repeated value is very dense, which must not excuse the rest of its row."""
        return np.asarray(np.maximum((components - self.median) / self.spread, -1) @ _WEIGHTS)

    def components(self, model: TableModel, asked: Asked, found: CellSurprises) -> tuple[Floats, Floats]:
        """Each row's lack of density and its greatest surprise, rarity, miss and residual; and each cell's blame.

        A number's miss is its distance from its mean given the rest of the row, over the column's usual one.
        """
        patterns, which = distinct_rows(plain_cells(asked))
        usual = _Usual(*(np.array(own)[which] for own in zip(*map(self._usual, map(bytes, patterns)), strict=True)))
        lack = usual.log_density - self._reference.comparable(model, asked, found.log_density)
        residuals = self._regressions.residuals(asked.values)
        alone = list(map(rarities, self._margins, asked.values.T, self._are_labels))
        surprises, misses = np.nan_to_num(found.surprise, posinf=_MOST_SURPRISE), _misses(found) / usual.miss
        greatest = surprises.max(axis=1), np.max(alone, axis=0), np.log1p(misses.max(axis=1))
        blame = np.minimum(found.surprise, _MOST_SURPRISE) + _RESIDUAL_BLAME * (residuals - 1).clip(0)
        blame += _MISS_BLAME * np.log((misses / _USUAL_MISSES).clip(1))
        return np.column_stack([np.fmin(lack, _MOST_SURPRISE), *greatest, residuals.max(axis=1)]), blame

    def _usual_on(self, model: TableModel, pattern: bytes) -> _Usual:
        """A few rows tell how it differs from that of whole rows."""
        if (known := np.frombuffer(pattern, bool)).all():
            return self._whole
        rows = self._reference.on(model, known, PATTERN_ROWS)
        found, (whole, few) = cell_surprises(model, rows), (self._whole, self._few)
        change = self._reference.comparable(model, rows, found.log_density).mean() - few.log_density
        growth = (_misses(found).mean(axis=0) + self._least_miss) / few.miss
        return _Usual(whole.log_density + change, whole.miss * np.maximum(growth, 1))


_calibration_of = once_for_each_model(_Calibration)


def own_null(model: TableModel) -> NullDistribution:
    """The scores of the model's own samples, which are lower than those of real rows."""
    return _calibration_of(model).null


def stray_labels(model: TableModel, values: Floats, with_unseen: bool = False) -> Floats:
    """By cell. A misspelt label is one to the model, but stands out the more, the commoner all others are."""
    costs = np.zeros(values.shape)
    for place, histogram in enumerate(model.facts.histograms):
        counts = np.array(histogram.counts[:-1], float)
        is_stray = (counts > 0) & (counts <= _STRAY_ROWS)
        if model.columns[place].type == "categorical" and counts[is_stray].sum() <= MISTAKES * counts.sum() > 0:
            by_label = np.append(is_stray, with_unseen) * np.log(
                counts[counts > _STRAY_ROWS].min() / np.append(counts.clip(1), 0.5)
            )
            known = ~np.isnan(values[:, place])
            costs[known, place] = _STRAY_COST * by_label[values[known, place].astype(np.intp)]  # an unseen label is -1
    return costs.clip(max=_BROKEN_APPROXIMATE_RULE)


def anomaly_scores(model: TableModel, asked: Asked, found: CellSurprises) -> AnomalyScores:
    calibration, broken = _calibration_of(model), []
    components, blame = calibration.components(model, asked, found)
    score = calibration.weighed(components)
    for rules, cost in ((model.facts.rules, _BROKEN_RULE), (model.facts.approximate_rules, _BROKEN_APPROXIMATE_RULE)):
        broken.append(own := broken_rules(rules, asked.values, model.columns))
        costs = own * np.array([cost / 2 if isinstance(rule, Order) else cost for rule in rules])
        score += costs.max(axis=1, initial=0)
        for rule, rows in zip(rules, costs.T, strict=True):
            blame[:, rule.places[isinstance(rule, Determines) :]] += rows[:, None]
    strays = stray_labels(model, asked.values)
    return AnomalyScores(score + strays.max(axis=1), blame + strays, broken[0], broken[1], strays > 0)
