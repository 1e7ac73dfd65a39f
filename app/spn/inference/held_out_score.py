"""The anomaly score of a model that has folds, and its calibration.

It is a weighted mean of three components, each 0 at the median of held-out training rows and 1 at their 90% point:

- the log distance to the nearest centroid, for a row that is unlike all others;
- the largest miss of a number's prediction, as a difference or a ratio, over that column's usual one;
- the root of the greatest surprise, for a wrong label, or a number that is near but where none should be.

A miss past that point counts three times. A broken rule, an impossible cell or a stray label adds more.
"""

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.facts.calibration import SURPRISE_EDGES, Calibration, ScoreScales
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.equations import Equation
from app.spn.facts.null_distribution import NullDistribution
from app.spn.facts.rules import Rule, broken_rules
from app.spn.inference.anomaly_score import AnomalyScores, rarities, stray_labels
from app.spn.inference.cross_fitting import HeldOut, density_deficits, held_out
from app.spn.inference.model import TableModel
from app.spn.inference.surprises import distinct_rows
from app.spn.numerics.jit import Floats, Indices

_CELLS, _ROWS, _MOST_PATTERNS = 30_000, (700, 2000), 200  # of the training rows that are scored
_USUAL, _USUAL_DEVIATIONS = 0.9, 1.645  # the quantile that counts as one, and that of a normal's absolute value
# The last two are maxima over cells, and so are mostly noise in a usual row and very large in a row with a wrong cell.
_WEIGHTS = np.array([4, 1, 1]) / 6
_LARGE_MISS = 1 / 3  # further weight, without which many gross errors would pass for a heavy tail of ordinary rows
_LEAST_MISS = 0.02  # of a column's spread: so that an exact relation does not make any miss enormous
_SURPRISING, _MOST_SURPRISE, _MOST_MISS = 1.5, 50.0, 1e6
_BROKEN_RULE = 5.0  # for an equation that all rows obey; half for another rule, and half again if it has exceptions
_STRAY_LABEL = 0.3  # of what `stray_labels` gives
# The correlation of a cell's surprise with its rarity alone, from which the other cells say nothing of it.
_INDEPENDENT = 0.9


def _on_both_scales(columns: Columns, values: Floats) -> Floats:
    """The numbers, and their logarithms in columns that have been positive; zero for labels. Rows by columns by 2."""
    least = np.array([column.seen[0] if column.seen and not column.is_temporal else 0 for column in columns])
    logs = np.log(np.maximum(values, least / 10), where=least > 0, out=0 * values)
    return np.stack([values * [column.type != "categorical" for column in columns], logs], axis=2)


def _misses(columns: Columns, values: Floats, found: HeldOut) -> Floats:
    """Of the numbers from their means, less what unknown cells explain.

    A mean is kept within its column's range, since one wild cell may send the others' far beyond.
    """
    least, greatest = np.array([column.seen or (-np.inf, np.inf) for column in columns]).T
    misses = _on_both_scales(columns, values) - _on_both_scales(columns, found.means.clip(least, greatest))
    return np.asarray(np.nan_to_num(np.abs(misses)) / found.widening[..., None])


def _over_usual(misses: Floats, usual: Floats, found: HeldOut) -> Floats:
    """A term of an exact sum usually misses by nothing, so no factor says how much worse it is without another term."""
    shortfall = _USUAL_DEVIATIONS * found.added / (usual[:, 0] * found.widening)
    return np.asarray(misses / usual / np.maximum(shortfall, 1)[..., None])


def _by_cell(misses: Floats, found: HeldOut) -> tuple[Floats, Floats]:
    """The last two components, for each cell. The `misses` are over their usual ones.

    A miss counts in full only if it surprises a little, and not where the model knew that it could not tell.
    """
    surprises = np.nan_to_num(found.surprises).clip(0, _MOST_SURPRISE)
    return misses.max(axis=2).clip(max=_MOST_MISS) * np.minimum(surprises / _SURPRISING, 1), np.sqrt(surprises)


def _components(misses: Floats, found: HeldOut) -> Floats:
    greatest = (own.max(axis=1) for own in _by_cell(misses, found))
    return np.column_stack([np.log(found.distance + 0.05), *greatest])


def _combined(components: Floats) -> Floats:
    """The score of scaled components, which are along the last axis."""
    return np.asarray(components @ _WEIGHTS + _LARGE_MISS * (components[..., 1] - 1).clip(0))


def _breach_costs(rule: Rule, values: Floats, model: TableModel) -> Floats | float:
    """For rows that break the rule. Where a rule allows for rounding, a near miss costs little."""
    if isinstance(rule, Equation) and not rule.is_lax:
        residuals, tolerances = rule.misses(values, model.columns)
        return np.asarray(np.log(np.abs(residuals) / tolerances.clip(1e-300)).clip(0, _BROKEN_RULE))
    is_strict = not rule.is_lax if rule.is_equation else rule.share == 1 and not getattr(rule, "side", 0)
    return _BROKEN_RULE / (1 if rule.is_equation else 2) / (1 if is_strict else 2 + 2 * rule.is_lax)


def held_out_scores(model: TableModel, scales: ScoreScales, values: Floats, found: HeldOut) -> AnomalyScores:
    """A cell's blame is the score's part that would go with it."""
    misses = _over_usual(_misses(model.columns, values, found), np.array(scales.misses), found)
    components = (_components(misses, found) - scales.centres) / scales.spreads
    of_cells = zip(_by_cell(misses, found), scales.centres[1:], scales.spreads[1:], strict=True)
    of_distance = components[:, :1].clip(0) * found.parts / found.parts.max(axis=1, keepdims=True).clip(1e-300)
    blame = _combined(np.dstack([of_distance, *((own - centre) / spread for own, centre, spread in of_cells)]))
    broken, strays = (
        broken_rules(model.facts.rules, values, model.columns),
        _STRAY_LABEL * stray_labels(model, values, True),
    )
    costs = strays + _BROKEN_RULE * np.isinf(found.surprises)  # such a cell is out of its column's bounds
    for rule, rows in zip(model.facts.rules, broken.T, strict=True):
        if rows.any():
            cells = np.ix_(rows, rule.places)
            costs[cells] = np.maximum(costs[cells], np.reshape(_breach_costs(rule, values[rows], model), (-1, 1)))
    blame = np.where(np.isnan(found.surprises), np.nan, blame + costs)
    # Rounded, so that a row scores the same whichever others are asked with it.
    score = (_combined(components) + costs.max(axis=1)).round(7)
    return AnomalyScores(score, blame, broken, broken[:, :0], strays > 0)


def _usual_miss(cells: Floats, misses: Floats) -> float:
    """Among the cells other than the commonest value, or in a mostly-zero column all the others would stand out."""
    distinct, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if len(distinct) < 2:
        return 1e100
    distances = np.abs(cells - distinct[counts.argmax()])
    found = np.quantile(misses[distances > 0], _USUAL) + _LEAST_MISS * np.sqrt(
        np.square(distances[distances > 0]).mean()
    )
    return float(np.clip(found, 1e-100, 1e100))


def surprise_counts(surprises: Floats) -> list[int]:
    bins = np.searchsorted(SURPRISE_EDGES, surprises[~np.isnan(surprises)])
    return [int(count) for count in np.bincount(bins, minlength=len(SURPRISE_EDGES) + 1)]


def _follows_from_others(cells: Floats, surprises: Floats, is_label: bool) -> bool:
    present = ~np.isnan(cells)
    pair = np.array([rarities(np.sort(cells[present]), cells[present], is_label), surprises[present]]).clip(
        max=SURPRISE_EDGES[-1]
    )
    return bool(
        present.any() and np.ptp(pair[1]) > 0 and (not np.ptp(pair[0]) or np.corrcoef(pair)[0, 1] < _INDEPENDENT)
    )


def calibrate(model: TableModel, table: Floats, used: Indices) -> Calibration:
    """From some of the rows that were `used` for training, each under the model of its fold."""
    n_rows = min(len(used), int(np.clip(_CELLS // table.shape[1], *_ROWS)))
    values = table[np.random.default_rng(0).choice(used, n_rows, replace=False)]
    found = held_out(model, Asked(values))
    misses, cells = _misses(model.columns, values, found), _on_both_scales(model.columns, values)
    usual = [
        (_usual_miss(own[0], miss[0]), _usual_miss(own[1], miss[1]))
        for own, miss in zip(cells.transpose(1, 2, 0), misses.transpose(1, 2, 0), strict=True)
    ]
    components = _components(_over_usual(misses, np.array(usual), found), found)
    centres, high = np.quantile(components, [0.5, _USUAL], axis=0)
    spreads = np.maximum(high - centres, 0.1 * components.clip(max=np.quantile(components, 0.99, axis=0)).std(axis=0))
    scales = ScoreScales(misses=usual, centres=centres.tolist(), spreads=np.where(spreads > 1e-9, spreads, 1).tolist())
    # Each set of known columns costs some densities, so a table full of gaps has fewer rows here.
    first_rows = np.sort(np.unique(distinct_rows(np.isnan(values))[1], return_index=True)[1])
    few = slice(np.append(first_rows, n_rows)[min(_MOST_PATTERNS, len(first_rows))])
    return Calibration(
        scales=scales,
        score=NullDistribution.of(held_out_scores(model, scales, values, found).score),
        density=NullDistribution.of(density_deficits(model, Asked(values[few]), found.log_density[few])),
        surprises=[
            surprise_counts(own) if _follows_from_others(cells, own, column.type == "categorical") else []
            for column, cells, own in zip(model.columns, values.T, found.surprises.T, strict=True)
        ],
    )
