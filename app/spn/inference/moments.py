"""`moments`, in recorded values. With gaps, a column's are those of its cells that are there, and likewise a pair's."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.engines.base import Moments
from app.spn.inference.model import Given, TableModel
from app.spn.numerics.jit import Floats

_SAMPLES = 8192
_SHARED_SAMPLES = 65_536  # of which those with the cells there stand in for a pass, if they are `_SAMPLES` or more


@dataclass(frozen=True)
class TableMoments(Moments):
    missing: dict[int, float]  # of the columns whose gaps are modelled


def _if_all_present(model: TableModel, given: Given, columns: list[int]) -> Moments:
    """Exact where values are a linear function of codes. Elsewhere fixed samples give the small difference."""
    found, layer = given.conditioned.moments(columns), model.layer
    numeric = [column for column in columns if column not in found.probabilities]
    axes, known = [layer.axes[column] for column in numeric], given.asked.known[0, numeric]
    origin, size = np.array([(axis.origin, axis.code_size) for axis in axes]).reshape(-1, 2).T
    if not any(not axis.is_even or (own and (axis.tails or axis.step)) for axis, own in zip(axes, known, strict=True)):
        return Moments(origin + size * found.mean, found.covariance * np.outer(size, size), found.probabilities)
    codes = given.conditioned.sample(_SAMPLES, rng := np.random.default_rng(0))
    values = model.decoded(codes, given.asked, rng, numeric)[:, numeric]
    start, codes = values[0], codes[:, numeric]
    values = values - start  # so that a constant stays one to the last bit
    size = size * ((values - size * codes).std(axis=0) < values.std(axis=0))  # within one step the codes are no help
    linear = size * (codes - found.mean)
    sampled = [(part - part.mean(axis=0)).T @ (part - part.mean(axis=0)) / _SAMPLES for part in (values, linear)]
    covariance = found.covariance * np.outer(size, size) + (sampled[0] - sampled[1])
    np.fill_diagonal(covariance, np.diag(covariance).clip(0))
    return Moments(start + (values - linear).mean(axis=0), covariance, found.probabilities)


def _of_rows(model: TableModel, rows: Floats, columns: list[int]) -> Moments:
    """`rows` has just these columns, and no gap."""
    sizes = np.array([len(model.columns[column].categories) for column in columns])
    values = rows[:, sizes == 0] - rows[0, sizes == 0]  # so that a constant stays one to the last bit
    centred = values - values.mean(axis=0)
    chances = {
        columns[place]: np.bincount(rows[:, place].astype(np.intp), minlength=sizes[place]) / len(rows)
        for place in np.flatnonzero(sizes).tolist()
    }
    return Moments(rows[0, sizes == 0] + values.mean(axis=0), centred.T @ centred / len(rows), chances)


def conditionings(model: TableModel, given: Asked, columns: list[int]) -> int:
    """How many times `table_moments` or `table_dependence` goes through the model, at most."""
    gapped = len(model.open_gaps(given, columns))
    return 1 + gapped * (gapped + 1) // 2


def table_moments(model: TableModel, given: Given, columns: list[int]) -> TableMoments:
    """NaN for a column that is given as missing."""
    layer, gapped = model.layer, model.open_gaps(given.asked, columns)
    absent = [column for column in columns if given.asked.cells("missing")[0, column]]
    sure = [column for column in columns if column not in gapped and column not in absent]
    numeric = [column for column in columns if layer.columns[column].type != "categorical"]
    mean, covariance = np.full(len(numeric), np.nan), np.full((len(numeric), len(numeric)), np.nan)
    probabilities = {c: np.full(len(layer.columns[c].categories), np.nan) for c in absent if c not in numeric}
    pairs = combinations([column for column in gapped if column in numeric], 2)
    count = _SHARED_SAMPLES if gapped and model.network.prefers_samples else 0
    drawn = (
        model.sample(given, count, np.random.default_rng(0), columns) if count else np.empty((0, len(layer.columns)))
    )
    # The fewer cells must be there, the later: so each entry ends with what its own columns alone require.
    for present in [*pairs, *((column,) for column in gapped), ()]:
        own = [*present, *sure] if len(present) < 2 else list(present)
        if own:
            there = np.flatnonzero(~np.isnan(drawn[:, list(present)]).any(axis=1))
            if present and len(there) >= _SAMPLES:
                found = _of_rows(model, drawn[np.ix_(there, np.array(own))], own)
            else:
                under = model.condition(given.asked.with_present(present)) if present else given
                found = _if_all_present(model, under, own)
            places = [numeric.index(column) for column in own if column in numeric]
            mean[places], covariance[np.ix_(places, places)] = found.mean, found.covariance
            probabilities |= found.probabilities
    missing = {column: float(column in absent) for column in columns if column in layer.markers}
    if gapped:
        markers = given.conditioned.moments([layer.markers[column] for column in gapped]).probabilities
        missing |= {column: float(markers[layer.markers[column]][int(MISSING)]) for column in gapped}
    return TableMoments(mean, covariance, probabilities, missing)
