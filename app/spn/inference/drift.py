"""`drift`: whether rows are like the training rows, in each column and in how each follows from the others.

Each column's histogram is tested against the training one, and its cells' surprises against those of held-out training
rows. The p-values are corrected by Bonferroni's inequality.
"""

from typing import Literal, NamedTuple

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.facts.histograms import Histogram
from app.spn.inference.cross_fitting import held_out
from app.spn.inference.held_out_score import surprise_counts
from app.spn.inference.model import TableModel
from app.spn.inference.rank_tests import two_sided, upper_tails, van_der_waerden_scores
from app.spn.numerics.jit import Floats, Indices

Change = Literal["location", "spread", "group", "gaps"]

_GROUPS = 10  # of a number's bins
_RARE = 0.01  # labels with less of the pooled cells are taken together
_MOST_RELATED_ROWS = 2000
_LOCATION_SHARE = 0.5  # of a number's chance of a false alarm, since a shift is the commonest change


class ColumnTest(NamedTuple):
    p_value: float
    distance: float
    change: Change  # by the test that has the least p-value
    group: int  # that it is of, if it is of one
    groups: Indices  # of each bin of the histogram, and of one more for labels that it lacks
    before: Floats  # the counts in those bins, and then that of the gaps
    after: Floats


class RelationTest(NamedTuple):
    p_value: float
    before: Floats  # the counts of its surprises
    after: Floats


class DriftTests(NamedTuple):
    """By column. The p-values are corrected for all the tests."""

    columns: dict[int, ColumnTest]
    relations: dict[int, RelationTest]


def _groups(pooled: Floats, is_label: bool) -> Indices:
    """By the pooled counts alone, so that a test of one stays a permutation test. Group 0 has the rare labels."""
    if is_label:
        is_common = np.append(pooled[:-1] >= max(_RARE * pooled.sum(), 2), False)
        return np.asarray(is_common.cumsum() * is_common)
    starts = (pooled.cumsum() - pooled / 2) * _GROUPS // max(pooled.sum(), 1)
    return np.unique(starts.clip(max=_GROUPS - 1), return_inverse=True)[1]


def _column_test(histogram: Histogram, cells: Floats, is_label: bool) -> ColumnTest:
    n_bins, present = len(histogram.tops), cells[~np.isnan(cells)]
    bins = np.where(present < 0, n_bins, present).astype(np.intp) if is_label else histogram.bins_of(present)
    before, after = np.append(histogram.counts[:-1], 0.0), np.bincount(bins, minlength=n_bins + 1).astype(float)
    groups, scores = _groups(before + after, is_label), van_der_waerden_scores(before + after)
    grouped = [np.bincount(groups, own).astype(float) for own in (before, after)]
    tests: list[tuple[float, Change, int]] = [
        (p, "group", at) for at, p in enumerate(two_sided(grouped[0], grouped[1], np.eye(len(grouped[0]))))
    ]
    tests = [test for test, count in zip(tests, sum(grouped, np.zeros(len(tests))), strict=True) if count]
    tests = tests[: 1 if len(tests) == 2 else None]  # two groups make one test
    gaps = np.array([histogram.counts[-1], len(cells) - len(present)], float)
    if gaps.any():
        with_gaps = np.array([[before.sum(), gaps[0]], [after.sum(), gaps[1]]])
        tests.append((two_sided(with_gaps[0], with_gaps[1], np.array([[0.0, 1.0]]))[0], "gaps", 0))
    location, spread = two_sided(before, after, np.array([scores, scores**2]))
    is_ordered = not is_label and int(np.count_nonzero(before + after)) > 2
    tests += [(spread, "spread", 0)] * is_ordered
    tests = [(p * len(tests) / (1 - _LOCATION_SHARE * is_ordered), change, at) for p, change, at in tests]
    p_value, change, group = min([*tests, (location / _LOCATION_SHARE if is_ordered else np.inf, "location", 0)])
    differences = before / max(before.sum(), 1) - after / max(after.sum(), 1)
    distance = np.abs(np.bincount(groups, differences)).sum() / 2 if is_label else np.abs(differences.cumsum()).max()
    return ColumnTest(
        p_value, float(distance), change, group, groups, np.append(before, gaps[0]), np.append(after, gaps[1])
    )


def _relation_tests(model: TableModel, values: Floats, places: list[int], most_rows: int) -> dict[int, RelationTest]:
    """One-sided, with scores that grow with the rank's depth in the upper tail (Savage's)."""
    if not (calibration := model.facts.calibration) or len(places) < 2:
        return {}
    n_rows, found = min(len(values), most_rows, _MOST_RELATED_ROWS), {}
    surprises = held_out(
        model, Asked(values[np.random.default_rng(0).choice(len(values), n_rows, replace=False)])
    ).surprises
    for place in (place for place in places if calibration.surprises[place]):
        before, after = (
            np.array(own, float) for own in (calibration.surprises[place], surprise_counts(surprises[:, place]))
        )
        pooled = before + after
        scores = -np.log1p(-(pooled.cumsum() - pooled / 2) / (pooled.sum() + 1))
        found[place] = RelationTest(float(upper_tails(before, after, scores[None])[0]), before, after)
    return found


def drift_tests(model: TableModel, values: Floats, places: list[int], most_rows: int) -> DriftTests:
    """Of the columns at `places`. Their relations are tested on at most so many rows."""
    columns = {
        place: _column_test(model.facts.histograms[place], values[:, place], model.columns[place].type == "categorical")
        for place in places
    }
    relations = _relation_tests(model, values, places, most_rows)
    n_tests = len(columns) + len(relations)
    return DriftTests(
        {place: own._replace(p_value=min(own.p_value * n_tests, 1.0)) for place, own in columns.items()},
        {place: own._replace(p_value=min(own.p_value * n_tests, 1.0)) for place, own in relations.items()},
    )
