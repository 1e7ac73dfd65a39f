"""Smooths a warp to normal scores, whose slope would otherwise jump by chance from one quantile to the next."""

from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from app.spn.engines.multivariate import settings
from app.spn.numerics.jit import Floats

_PENALTIES = 10.0 ** np.arange(-1, 7)[:, None]


def _whittaker(values: Floats, weights: Floats) -> Floats:
    """Whittaker's smoother with second differences, at the penalty of least AIC; `weights` are inverse variances."""
    root = np.sqrt(weights)
    differences = np.diff(np.diag(1 / root), 2, axis=0)
    roughness, basis = np.linalg.eigh(differences.T @ differences)
    kept, terms = 1 / (1 + _PENALTIES * roughness.clip(0)), basis.T @ (root * values)
    best = (((1 - kept) * terms) ** 2 + 2 * kept).sum(axis=1).argmin()
    return np.asarray(basis @ (kept[best] * terms) / root)


def _refined(x: Floats, z: Floats, log_slopes: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """Closer knots with the same two ends, whose log slope interpolates those of the stretches."""
    largest_jump = np.abs(np.diff(log_slopes)).max()
    parts = int(np.clip(np.ceil(largest_jump / settings.SMOOTH_SLOPE_STEP), 1, settings.MOST_SMOOTH_PARTS))
    fine = np.interp(np.arange(parts * len(log_slopes) + 1) / parts, np.arange(len(x)), x)
    fine = np.unique(np.append(x, np.floor(fine[1:-1]) + 0.5).clip(x[0], x[-1]) if discrete else fine)
    places = np.interp((fine[:-1] + fine[1:]) / 2, x, np.arange(len(x)) - 0.5)
    slopes = np.exp(np.interp(places, np.arange(len(log_slopes)), log_slopes))
    rise = np.append(0, np.cumsum(slopes * np.diff(fine)))
    return fine, z[0] + rise * ((z[-1] - z[0]) / rise[-1])


def smoothed(x: Floats, z: Floats, n_rows: int, discrete: bool) -> tuple[Floats, Floats]:
    """The knots (x, z) with a smooth log slope, between the ends and those knots at which it jumps beyond chance."""
    log_slopes, rows = np.log(np.diff(z) / np.diff(x)), (n_rows * np.diff(ndtr(z))).clip(1)
    is_jump = np.diff(log_slopes) ** 2 > settings.SURE_JUMP**2 * (1 / rows[:-1] + 1 / rows[1:])
    parts = [(x[:1], z[:1])]
    for first, last in pairwise([0, *(np.flatnonzero(is_jump) + 1), len(rows)]):
        own = x[first : last + 1], z[first : last + 1]
        if last - first > 1:
            own = _refined(*own, _whittaker(log_slopes[first:last], rows[first:last]), discrete)
        parts.append((own[0][1:], own[1][1:]))
    return np.concatenate([own for own, _ in parts]), np.concatenate([own for _, own in parts])
