"""Summaries of log densities over a model's draws."""

import numpy as np

from app.spn.numerics.jit import Floats


def log_mean_exp(logs: Floats) -> Floats:
    """The log of the mean of exp(logs), over the last axis."""
    top = np.maximum(logs.max(axis=-1), -1e308)
    with np.errstate(divide="ignore"):
        return np.asarray(top + np.log(np.exp(logs - top[..., None]).mean(axis=-1)))


def percentile_interval(by_draw: Floats, log_weights: Floats | None) -> Floats:
    """Each row's 5% and 95% points over the draws, rows by 2. Both arguments are rows by draws."""
    logs, shares = np.where(np.isfinite(by_draw), by_draw, -1e308), (0.05, 0.95)
    if log_weights is None:
        points = np.quantile(logs, shares, axis=1)
    else:
        log_weights = np.maximum(np.broadcast_to(log_weights, logs.shape), -1e308)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        points = np.quantile(logs, shares, axis=1, weights=weights, method="inverted_cdf")
    return np.where(points > -1e300, points, -np.inf).T
