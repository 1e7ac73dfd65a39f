"""The columns as structure learning sees them: binned, and described for clustering."""

import numpy as np
from scipy.special import ndtri

from app.spn.encoding.bins import MOST_BINS, smoothed_counts, spikes_of
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.univariate.structure.learned.budget import BINS_PER_NODE
from app.spn.engines.univariate.structure.learned.features import make_features, with_gaps_drawn
from app.spn.engines.univariate.structure.learned.references import BinnedTable
from app.spn.engines.univariate.training.cells import bin_of
from app.spn.leaves.dispatch import CATEGORICAL
from app.spn.numerics.jit import Floats, Indices

_SKEW, _NARROW_MIDDLE = 0.7, 1.15  # the middle half of a normal column spans 1.35 standard deviations
_JUDGED_ROWS = 20_000
_PLAIN_VALUES = 12  # an integer column that spans no more is treated as categories


def _scores(cuts: Floats, counts: Indices) -> Floats:
    """Where each bin lies: by its middle rank, which tames long tails, and by its value, which keeps humps apart."""
    middles, weights = (cuts[:-1] + cuts[1:]) / 2, counts + 1e-9
    centred = middles - np.average(middles, weights=weights)
    by_value = (centred / (np.sqrt(np.average(centred**2, weights=weights)) or 1)).clip(-3, 3)
    return np.asarray(ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1)) / 2 + by_value / 2)


class Survey:
    def __init__(self, data: TrainingData, rng: np.random.Generator) -> None:
        self._data, budget = data, data.spec.spn.node_budget or 0
        n_rows, n_columns = data.values.shape
        mixtures = min(n_rows * n_columns / 15, budget / 3.3)
        most_bins = int(np.clip(BINS_PER_NODE * budget / max(mixtures, 1), 16, MOST_BINS))
        self.cuts = [data.cuts(column, rng, most_bins) for column in range(n_columns)]
        self.plain = [self._is_plain(column) for column in range(n_columns)]  # one categorical leaf serves it
        self.table = self._binned_table()
        described = (self._description(column) for column in range(n_columns))
        self.features = make_features(described, n_rows, max(2, 1000 // n_columns))
        self.present = None if self.table.bin.min(initial=0) >= 0 else self.table.bin >= 0  # if there are gaps
        if self.present is not None:
            self.features = with_gaps_drawn(self.features, self.present, rng)

    def smoothed(self, counts: Floats) -> Floats:
        """Of all columns' bins."""
        parts = zip(np.split(counts, self.table.first[1:-1]), self._data.columns, self._data.raw.T, strict=True)
        return np.concatenate([smoothed_counts(*part) for part in parts])

    def has_long_tail(self, column: int) -> bool:
        cells = self.table.value[:: len(self.table.value) // _JUDGED_ROWS + 1, column]
        cells = cells[~np.isnan(cells)]
        if len(cells) < 2 or not cells.std():
            return False
        standard = (cells - cells.mean()) / cells.std()
        return bool(abs(np.mean(standard**3)) > _SKEW or np.ptp(np.quantile(standard, (0.25, 0.75))) < _NARROW_MIDDLE)

    def _is_plain(self, column: int) -> bool:
        cuts, data = self.cuts[column], self._data
        few = data.support.discrete[column] and cuts[-1] - cuts[0] <= _PLAIN_VALUES
        return data.columns[column].type == "categorical" or bool(few and CATEGORICAL in data.families[column])

    def _binned_table(self) -> BinnedTable:
        values, spikes, scores = self._data.values, [], []
        first_bin = np.cumsum([0, *(len(cuts) - 1 for cuts in self.cuts)])
        bins = np.empty(values.shape, np.int32)
        for column, cuts in enumerate(self.cuts):
            own, present = bin_of(cuts, values[:, column]), ~np.isnan(values[:, column])
            bins[:, column] = np.where(present, own + first_bin[column], -1)
            wanted = CATEGORICAL in self._data.families[column] and not self.plain[column]
            counts = np.bincount(own[present], minlength=len(cuts) - 1)
            spikes.append(spikes_of(cuts, counts) & wanted)
            ordered = self._data.columns[column].type != "categorical" and len(counts) > 2
            scores.append(ordered * _scores(cuts, counts))
        column_of_bin = np.repeat(np.arange(len(self.cuts)), np.diff(first_bin))
        return BinnedTable(
            values, bins, first_bin, column_of_bin, np.concatenate(scores), np.concatenate([*spikes, [False]])
        )  # the last is for bin -1

    def _description(self, column: int) -> tuple[Floats, bool]:
        """The column for clustering. Values within a spike count as equal: their order is noise."""
        bins, cuts = self.table.bin[:, column], self.cuts[column]
        middles = ((cuts[:-1] + cuts[1:]) / 2)[np.maximum(bins - self.table.first[column], 0)]
        values = np.where(self.table.spike[bins], middles, self._data.raw[:, column])
        return values, self._data.columns[column].type == "categorical"
