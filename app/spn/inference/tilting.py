"""The uncertainty of the model's own parameters, for multiple imputation.

The trees average over that uncertainty, whereas a proper imputation draws the parameters once for the whole table. So
each table tilts a column's conditional by exp(r θ·u): r is the standardised residual, u is 1 and the row's whitened
other numbers, and θ ~ Normal(0, I / n) for a column of n recorded cells. To first order, that is a draw of the
coefficients of a Bayesian regression. Each label of a category has a residual and a θ of its own.
"""

import zlib

import numpy as np

from app.spn.inference.model import TableModel, once_for_each_model
from app.spn.numerics.jit import Floats

_SAMPLES, _MOST_FEATURES = 1000, 30
_ROWS_PER_FEATURE = 20  # with fewer, the model's priors hold the slopes back
_RIDGE = 0.05


class _Whitening:
    """Whitens a row's numbers by the model's own samples."""

    def __init__(self, model: TableModel) -> None:
        self.places = np.flatnonzero([column.type != "categorical" for column in model.columns])[:_MOST_FEATURES]
        rows = np.ma.masked_invalid(model.sample(model.condition(model.nothing), _SAMPLES, np.random.default_rng(0)))
        self._mean, self._spread = (own[self.places].filled(0) for own in (rows.mean(axis=0), rows.std(axis=0)))
        scores = self._standardised(rows.filled(np.nan))
        self._correlation = scores.T @ scores / _SAMPLES + _RIDGE * np.eye(len(self.places))

    def _standardised(self, values: Floats) -> Floats:
        return np.asarray(np.nan_to_num((values[:, self.places] - self._mean) / self._spread.clip(1e-100)).clip(-4, 4))

    def of(self, values: Floats, without: int) -> Floats:
        others = self.places != without
        factor = np.linalg.cholesky(self._correlation[others][:, others])
        return np.asarray(np.linalg.solve(factor, self._standardised(values)[:, others].T).T, float)


_whitening_of = once_for_each_model(_Whitening)


def log_tilts(model: TableModel, known: Floats, candidates: Floats, place: int, seed: int) -> Floats:
    """For one column's `candidates`, rows by draws, given each row's `known` cells. A table has one `seed`."""
    if not model.facts.histograms:
        return np.zeros(candidates.shape)
    counts, features = np.array(model.facts.histograms[place].counts[:-1]), _whitening_of(model).of(known, place)
    n, is_label = max(counts.sum(), 1), model.columns[place].type == "categorical"
    features *= min(1, np.sqrt(n / (_ROWS_PER_FEATURE * max(features.shape[1], 1))))
    features = np.column_stack([np.ones(len(known)), features])
    # One seed must not lean the same way in every table, or a study of many tables would see just that lean.
    rng = np.random.default_rng([seed, place, zlib.crc32(np.array(model.facts.histograms[place].tops).tobytes())])
    theta = rng.normal(size=(len(counts) if is_label else 1, features.shape[1]))
    if is_label:  # a label's logit is known to within one over the root of its count
        labels = np.nan_to_num(candidates).astype(np.intp)
        return np.asarray(
            np.einsum("rkf,rf->rk", theta[labels], features) / np.sqrt(counts[labels] + _ROWS_PER_FEATURE)
        )
    residuals = candidates - candidates.mean(axis=1, keepdims=True)
    residuals /= residuals.std(axis=1, keepdims=True).clip(1e-100)
    return np.asarray(np.nan_to_num(residuals * (features @ theta.T) / np.sqrt(n)))
