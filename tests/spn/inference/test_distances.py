"""Groups of similar rows, and the distance to the nearest of their centroids."""

import numpy as np
import pytest
from scipy.linalg import sqrtm
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from app.core.columns import Column
from app.spn.encoding.folds import folds_of
from app.spn.inference.distances import Neighbours, RobustGaussian
from app.spn.inference.microaggregation import groups_of, microaggregate

COLUMNS = tuple(Column(name, "real") for name in "abcd")


def correlated(n, seed):
    return np.random.default_rng(seed).normal(size=(n, 4)) @ np.random.default_rng(9).normal(size=(4, 4))


@pytest.mark.parametrize("points", [correlated(3, 0), correlated(6, 0), correlated(997, 0), np.ones((50, 2))], ids=len)
def test_each_point_is_in_one_group_of_three_to_five(points):
    order, sizes = groups_of(points)
    assert sorted(order) == list(range(len(points)))
    assert sizes.sum() == len(points)
    assert set(sizes) <= {3, 4, 5}


def test_groups_follow_clusters():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.repeat(np.arange(20), 4))
    order, sizes = groups_of(100 * rng.normal(size=(20, 3))[cluster] + rng.normal(0, 0.01, (80, 3)))
    assert [len(set(own)) for own in np.split(cluster[order], sizes.cumsum()[:-1])] == [1] * 20


def test_a_row_is_in_the_centroids_of_all_folds_but_its_own():
    table = correlated(400, 0)
    table[7, 0] = 1e4
    centroids = microaggregate(COLUMNS, table, np.arange(400), 4)
    without = [fold for fold in range(centroids.n_folds) if centroids.of_fold(fold)[:, 0].max() < 100]
    assert without == [folds_of(table, centroids.n_folds)[7]]
    assert folds_of(table, centroids.n_folds).tolist() != folds_of(table, 4).tolist()
    assert (folds_of(table, centroids.n_folds) % 4).tolist() == folds_of(table, 4).tolist()


def test_a_few_wild_samples_hardly_move_the_metric():
    samples, wild = correlated(3000, 0), correlated(3000, 0)
    wild[:60, 0] = -wild[:60, 0]
    for own in (samples, wild):
        gaussian = RobustGaussian(COLUMNS, own)
        expected = sqrtm(np.linalg.inv(np.cov(gaussian.features.of(samples).T) + 0.003 * np.eye(4)))
        assert np.abs(gaussian.root_precision - expected).max() < 0.1 * expected.max()


def test_the_distance_is_the_least_over_the_centroids():
    gaussian, centroids, rows = RobustGaussian(COLUMNS, correlated(500, 0)), correlated(40, 1), correlated(700, 2)
    points = map(gaussian.features.of, (rows, centroids))
    expected = cdist(*points, "mahalanobis", VI=gaussian.root_precision).min(axis=1)
    assert Neighbours(gaussian, centroids).nearest(rows)[0] == pytest.approx(expected)


def test_unknown_cells_take_the_values_that_bring_a_centroid_nearest():
    gaussian, centroids, rows = RobustGaussian(COLUMNS, correlated(500, 0)), correlated(8, 1), correlated(4, 2)
    rows[0, 1] = rows[1, [0, 3]] = rows[3, :3] = np.nan

    def least_square(difference):
        def square(guess):
            own = np.where(np.isnan(difference), guess, difference)
            return own @ gaussian.root_precision @ own

        return minimize(square, np.zeros(4)).fun / np.isfinite(difference).mean()

    points = gaussian.features.of(centroids)
    expected = [min(map(least_square, row - points)) for row in gaussian.features.of(rows)]
    assert Neighbours(gaussian, centroids).nearest(rows)[0] ** 2 == pytest.approx(expected, abs=1e-6)
