"""The distribution of a statistic over ordinary rows, from a sample that may have some outliers too.

Its upper tail is a generalised Pareto distribution. That gives p-values below one over the sample's size, and lets the
sample's own outliers be told from a heavy tail: those that the fitted tail cannot explain are left out of it.
"""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from app.spn.encoding.stored import Number, Positive, Stored
from app.spn.numerics.jit import Flags, Floats

_TAIL_SHARE, _MOST_QUANTILES = 0.2, 100
_OUTLIER_RATE = 0.1  # the false discovery rate at which the sample's own outliers are left out
# A block of outliers would mask itself. So the fit starts without that share of the sample, and with a light tail.
# No more are ever left out, or a heavy tail would be peeled away round by round.
_SUSPECTED, _EXPONENTIAL_ROUNDS, _ROUNDS = 0.04, 3, 8
_MOST_SHAPE, _SHAPE_ROWS = 0.5, 3.0  # and the shape is at least that many over the tail's rows, which may hide it


def discoveries(p_values: Floats, rate: float) -> Flags:
    """Those that the Benjamini-Hochberg procedure rejects at that false discovery rate."""
    ordered = np.sort(p_values)
    passing = ordered[ordered <= rate * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)]
    return np.asarray(p_values <= passing.max(initial=-1))


def _log_survival(excess: Floats | float, shape: Floats | float, scale: Floats | float) -> Floats:
    return np.asarray(-np.log1p(shape * excess / scale) / shape)


def _fitted_tail(excesses: Floats, cut: float, shapes: Floats) -> tuple[float, float]:
    """The shape and scale of greatest likelihood on a grid, for excesses that are truncated at `cut`."""
    scales = max(float(np.median(excesses)), 1e-6) * np.geomspace(0.4, 4, 60)
    shape, scale = shapes[:, None, None], scales[:, None]
    logs = (1 + shape) * _log_survival(excesses, shape, scale) - np.log(
        -scale * np.expm1(_log_survival(cut, shape, scale))
    )
    best = np.unravel_index(logs.sum(axis=2).argmax(), logs.shape[:2])
    return float(shapes[best[0]]), float(scales[best[1]])


class NullDistribution(Stored):
    quantiles: list[Number] = Field(min_length=1)  # evenly spaced in rank, up to where the tail begins
    tail_share: float = Field(gt=0, le=1)
    shape: Positive
    scale: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (np.diff(self.quantiles) < 0).any():
            raise ValueError("the quantiles are out of order")
        return self

    @classmethod
    def of(cls, sample: Floats) -> Self:
        start = float(np.quantile(sample, 1 - _TAIL_SHARE))
        bulk, excesses = sample[sample <= start], np.sort(sample[sample > start] - start)
        quantiles = np.append(np.quantile(bulk, np.linspace(0, 1, _MOST_QUANTILES)[:-1]), start).tolist()
        if not len(excesses):
            return cls(quantiles=quantiles, tail_share=1 / (len(sample) + 1), shape=_MOST_SHAPE, scale=1)
        least = min(_SHAPE_ROWS / len(excesses), _MOST_SHAPE)
        n_outliers = most = int(_SUSPECTED * len(sample))
        for round_ in range(_ROUNDS):
            kept = excesses[: max(len(excesses) - n_outliers, (len(excesses) + 1) // 2)]
            cut, n_shapes = float(np.append(excesses, np.inf)[len(kept)]), 1 if round_ < _EXPONENTIAL_ROUNDS else 11
            shape, scale = _fitted_tail(kept, cut, np.linspace(least, _MOST_SHAPE, n_shapes))
            n_tail = min(len(kept) / -float(np.expm1(_log_survival(cut, shape, scale))), len(excesses))
            p_values = n_tail / (len(bulk) + n_tail) * np.exp(_log_survival(excesses, shape, scale))
            n_outliers = min(int(discoveries(np.append(p_values, np.ones(len(bulk))), _OUTLIER_RATE).sum()), most)
        return cls(quantiles=quantiles, tail_share=n_tail / (len(bulk) + n_tail), shape=shape, scale=scale)

    def p_values(self, statistics: Floats) -> Floats:
        """The share of ordinary rows whose statistic is at least as high."""
        quantiles, excesses = np.array(self.quantiles), statistics - self.quantiles[-1]
        above = np.searchsorted(quantiles, statistics).clip(1, max(len(quantiles) - 1, 1))
        low, high = quantiles[above - 1], quantiles[above.clip(max=len(quantiles) - 1)]
        below = (above - 1 + ((statistics - low) / (high - low).clip(1e-300)).clip(0, 1)) / max(len(quantiles) - 1, 1)
        in_tail = self.tail_share * np.exp(_log_survival(excesses.clip(0), self.shape, self.scale))
        return np.where(excesses > 0, in_tail, 1 - (1 - self.tail_share) * below)
