"""Two-sample tests on binned cells, by linear rank statistics."""

import numpy as np
from scipy.special import gammainc, gammaincc, ndtr, ndtri

from app.spn.numerics.jit import Floats


def upper_tails(before: Floats, after: Floats, scores: Floats) -> Floats:
    """For each row of `scores` (tests, bins): the chance of as high a sum over a random part of the pooled cells.

    The part is as large as `after`. The sum's exact mean, variance and skewness under permutation give a Pearson type
    III curve, which holds far better than a normal one where a bin has few cells.
    """
    pooled, n = before + after, after.sum()
    if (total := pooled.sum()) < 3 or not 0 < n < total:
        return np.ones(len(scores))
    centred = scores - (scores @ pooled / total)[:, None]
    variance = n * (total - n) / (total * (total - 1)) * (centred**2 @ pooled)
    third = n * (total - n) * (total - 2 * n) / (total * (total - 1) * (total - 2)) * (centred**3 @ pooled)
    seen = np.where(pooled > 0, scores, np.nan)
    steps = np.diff(np.sort(seen, axis=1), axis=1, append=np.nan)
    half_step = np.nan_to_num(np.fmin.reduce(np.where(steps > 0, steps, np.nan), axis=1)) / 2  # for continuity
    deviation = np.sqrt(variance).clip(1e-150)
    z, skewness = (centred @ after - half_step) / deviation, np.nan_to_num(third / deviation / deviation / deviation)
    shape = 4 / np.square(skewness).clip(1e-6)
    at = (shape + np.sign(skewness) * z * np.sqrt(shape)).clip(0)
    found = np.where(
        np.abs(skewness) < 1e-3, ndtr(-z), np.where(skewness > 0, gammaincc(shape, at), gammainc(shape, at))
    )
    # A curve that is skewed the other way ends too soon, and a normal one is then on the safe side.
    return np.where(variance > 1e-12, np.where(skewness < 0, np.maximum(found, ndtr(-z)), found), 1.0)


def two_sided(before: Floats, after: Floats, scores: Floats) -> Floats:
    return np.asarray(2 * np.minimum(upper_tails(before, after, scores), upper_tails(before, after, -scores))).clip(
        max=1
    )


def van_der_waerden_scores(counts: Floats) -> Floats:
    """The normal scores of ordered bins, by their middle ranks."""
    return np.asarray(ndtri((counts.cumsum() - counts / 2 + 0.5) / (counts.sum() + 1)))
