"""The root cluster has no parent to shrink to. It shrinks to independent columns, as far as its rows say it should."""

import numpy as np
from scipy.special import gammaln

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.structure.clusters import Clusters, LeafLayout, SufficientStatistics


def _covariance(scatter: np.ndarray, n_rows: float) -> np.ndarray:
    """The posterior mean covariance, under the diagonal inverse-Wishart prior of highest marginal likelihood."""
    width, strength = len(scatter), settings.ROOT_COVARIANCE_ROWS[:, None]
    deviation = np.sqrt(
        (np.diag(scatter).clip(0) + settings.ROOT_VARIANCE_ROWS) / (n_rows + settings.ROOT_VARIANCE_ROWS)
    )
    spectrum = np.linalg.eigvalsh(scatter / np.outer(deviation, deviation)).clip(0)
    freedom = (strength + 2 + np.arange(width)) / 2
    evidence = gammaln(freedom + n_rows / 2) - gammaln(freedom)
    evidence += (strength + width + 1) / 2 * np.log(strength) - (strength + width + 1 + n_rows) / 2 * np.log(
        strength + spectrum
    )
    best = settings.ROOT_COVARIANCE_ROWS[evidence.sum(axis=1).argmax()] if n_rows >= width + 2 else max(width, 1.0)
    return np.asarray(
        (scatter + np.diag(best * deviation**2)) / (n_rows + best) + settings.LEAST_VARIANCE * np.eye(width)
    )


def smoothed_table(counts: np.ndarray) -> np.ndarray:
    """Conditional probabilities (rows, states), shrunk to the marginal by the best leave-one-out concentration."""
    shares, totals = counts.sum(axis=0) + settings.UNSEEN_LEVEL_ROWS, counts.sum(axis=1, keepdims=True)
    shares /= shares.sum()
    if len(counts) == 1:
        return np.asarray(shares[None])
    (rows, states), concentration = counts.nonzero(), settings.ROOT_TABLE_ROWS[:, None]
    seen = counts[rows, states]
    left_out = ((seen - 1).clip(0) + concentration * shares[states]) / ((totals[rows, 0] - 1).clip(0) + concentration)
    best = settings.ROOT_TABLE_ROWS[(np.log(left_out) @ seen).argmax()]
    return np.asarray((counts + best * shares) / (totals + best))


def fit_root(layout: LeafLayout, statistics: SufficientStatistics, clusters: Clusters) -> None:
    """Fits the first of `clusters` to the first row of `statistics`, by empirical Bayes."""
    n_rows, blocks, links = float(statistics.rows[0]), layout.blocks, layout.links
    clusters.mean[0] = statistics.sums[0] / n_rows
    parts = blocks.vectors(clusters.mean), blocks.matrices(statistics.squares), blocks.matrices(clusters.covariance)
    for mean, squares, covariance in zip(*parts, strict=True):
        covariance[0] = _covariance(squares[0] - n_rows * np.outer(mean[0], mean[0]), n_rows - 1)
    for variable in links.own.tolist():
        own = slice(*links.first_entry[links.first_row[variable : variable + 2]])
        clusters.table[0, own] = smoothed_table(statistics.counts[0, own].reshape(-1, links.size[variable])).ravel()
