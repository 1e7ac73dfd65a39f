"""The measures of `evaluate`, against SciPy and pandas; and the choice of balanced samples."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import ks_2samp

from app.core.columns import Column
from app.spn.facts.histograms import histogram_of
from app.spn.inference.balancing import balanced, quotas
from app.spn.inference.fidelity import fidelity, nearest_distances

X, Y, LABEL = Column("x", "real"), Column("y", "real"), Column("label", "categorical", categories=("a", "b", "c"))


def rows(n, seed, slope):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return np.column_stack([x, slope * x + rng.normal(size=n), np.digitize(slope * x, [-0.5, 0.7])])


def test_shape_and_trend_errors():
    real, made = rows(300, 0, 1.0), rows(500, 1, 0.4)

    def variation(*keys):
        first, second = (pd.DataFrame(np.transpose(own)).value_counts(normalize=True) for own in keys)
        return first.sub(second, fill_value=0).abs().sum() / 2

    shapes = [ks_2samp(real[:, at], made[:, at]).statistic for at in (0, 1)] + [variation([real[:, 2]], [made[:, 2]])]
    trends = [abs(np.corrcoef(real.T)[0, 1] - np.corrcoef(made.T)[0, 1]) / 2]
    for at in (0, 1):
        edges = np.histogram_bin_edges(real[:, at])[1:-1]
        trends.append(variation(*([np.digitize(own[:, at], edges), own[:, 2]] for own in (real, made))))
    found = fidelity((X, Y, LABEL), real, made)
    assert (found.shape_error, found.trend_error) == pytest.approx((np.mean(shapes), np.mean(trends)))


def test_nearest_distances():
    known, asked = rows(200, 0, 1.0), rows(150, 1, 1.0)
    first, second = (
        np.column_stack([own[:, :2] / known[:, :2].std(axis=0), np.eye(3)[own[:, 2].astype(int)]])
        for own in (asked, known)
    )
    assert nearest_distances((X, Y, LABEL), known, asked) == pytest.approx(
        cdist(first, second, "sqeuclidean").min(axis=1)
    )


def test_quotas_of_parts_add_up_and_are_unbiased():
    histogram = histogram_of(LABEL, np.repeat([0, 1, 2, np.nan], [70, 19, 1, 10]))
    parts = [quotas(histogram, True, own, np.random.default_rng(1)) for own in (range(33), range(33, 100))]
    assert sum(parts).tolist() == [70, 19, 1, 10]
    means = np.mean([quotas(histogram, False, range(9), np.random.default_rng(seed)) for seed in range(2000)], axis=0)
    assert means == pytest.approx([7, 1.9, 0.1, 0], abs=0.02)


def test_balancing_mends_margins_and_keeps_dependence():
    real, pool, rng = rows(2000, 0, 1.0), rows(6000, 1, 1.0) + np.array([0.15, 0.15, 0]), np.random.default_rng(0)
    histograms = list(map(histogram_of, (X, Y), real.T))
    bins = [own.bins_of(cells) for own, cells in zip(histograms, pool.T, strict=False)]
    chosen = balanced(bins, [quotas(own, False, range(2000), rng) for own in histograms], 2000, rng)
    assert len(set(chosen)) == 2000
    assert ks_2samp(pool[chosen, 0], real[:, 0]).statistic < 0.015 < 0.05 < ks_2samp(pool[:, 0], real[:, 0]).statistic
    assert np.corrcoef(pool[chosen].T)[0, 1] == pytest.approx(0.5**0.5, abs=0.03)
