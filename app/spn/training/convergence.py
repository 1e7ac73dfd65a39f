"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al., 2021). Input is chains by sweeps."""

import numpy as np

from app.spn.numerics.jit import Floats
from app.spn.numerics.ranks import normal_scores

_FEWEST = 4


def _halves(chains: Floats) -> Floats:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _usable(chains: Floats) -> bool:
    return chains.shape[1] >= _FEWEST and bool(np.ptp(_halves(chains), axis=1).max() > 0)


def split_r_hat(chains: Floats) -> float | None:
    """None for a series too short, or too still, to judge."""
    if not _usable(chains):
        return None
    halves, found = _halves(chains), []
    for series in (halves, np.abs(halves - np.median(halves))):
        scores, n = normal_scores(series), series.shape[1]
        if within := scores.var(axis=1, ddof=1).mean():
            found.append(np.sqrt((n - 1) / n + scores.mean(axis=1).var(ddof=1) / within))
    return float(max(found))


def effective_sample_size(chains: Floats) -> float | None:
    if not _usable(chains):
        return None
    scores = normal_scores(_halves(chains))
    n = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / n
    within = covariance[0] * n / (n - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + scores.mean(axis=1).var(ddof=1))
    correlation[0] = 1
    # Geyer: add up pairs of lags while they stay positive, never letting them rise.
    pairs = correlation[: 2 * max((n - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    remainder = correlation[2 * last] if pairs[last] >= 0 else max(correlation[2 * last], 0)
    time = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + remainder
    return float(scores.size / max(time, 1 / np.log10(scores.size)))
