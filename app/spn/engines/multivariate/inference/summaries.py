"""Moments and mutual information. Neither has a closed form through a warp, so both average over samples."""

from itertools import combinations

import numpy as np

from app.core.cancellation import check_cancelled
from app.spn.encoding.evidence import Evidence, evidence_from
from app.spn.engines.multivariate.inference.responsibilities import level_probabilities
from app.spn.engines.multivariate.inference.sampling import LeafPosterior, sample
from app.spn.numerics.jit import Floats

_SAMPLES, _FEWEST_SAMPLES, _MOST_CELLS = 65_536, 8192, 4_000_000
_HISTOGRAM_ROWS, _CHECKED_ROWS, _BINS = 60_000, 4000, 48
_INDEPENDENT = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 1.0])  # the weights of independence that are tried


def moments(given: LeafPosterior, columns: list[int]) -> tuple[Floats, Floats, dict[int, Floats]]:
    """Means and covariance from fixed samples, and categories' probabilities, exact unless effects are matched."""
    mixture, by_level = given.mixture, np.zeros(len(given.mixture.warps.level_start))
    numeric = [column for column in columns if mixture.is_number[column]]
    labelled = np.array([column for column in columns if not mixture.is_number[column]], np.intp)
    count = int(np.clip(_MOST_CELLS // len(mixture.is_number), _FEWEST_SAMPLES, _SAMPLES))
    drawn = sample(given, count if numeric or given.is_matched else 1, np.random.default_rng(0), evenly=True)
    chances = {column: by_level[mixture.warps.levels(column)] for column in labelled.tolist()}
    if given.is_matched:
        for column, own in chances.items():
            own += np.bincount(drawn[:, column].astype(np.intp), minlength=len(own))
    else:
        cells, work = given.memory()
        level_probabilities(mixture.packed, cells, labelled, 0.0, work, by_level)
    values = drawn[:, numeric]
    shifted = values - values[0]  # so that a constant stays one to the last bit
    centred = shifted - shifted.mean(axis=0)
    return values[0] + shifted.mean(axis=0), centred.T @ centred / count, {c: p / p.sum() for c, p in chances.items()}


def _binned_information(given: LeafPosterior, columns: list[int], n: int, rng: np.random.Generator) -> Floats:
    """From smoothed histograms of other samples, since with effects a pair's density sums over all labels."""
    values = sample(given, n + _HISTOGRAM_ROWS, rng)[:, columns]
    values, sums = values[rng.permutation(len(values))], np.zeros((2, len(columns), len(columns)))
    bins = []
    for column, own in zip(columns, values.T, strict=True):
        edges = np.unique(own)
        if given.mixture.is_number[column] and len(edges) > _BINS:
            edges = np.unique(np.quantile(own, np.arange(1, _BINS) / _BINS, method="lower"))
        bins.append(np.searchsorted(edges, own))
    for i, j in combinations(range(len(columns)), 2):
        check_cancelled()
        pair = np.unique(bins[i] * (bins[j].max() + 1) + bins[j], return_inverse=True)[1]
        of_pair, first, second = (
            np.bincount(own[n:], minlength=own.max() + 1)[own] for own in (pair, bins[i], bins[j])
        )
        # The histogram is mixed with independence, by the weight that leave-one-out prefers.
        expected = (first + 0.5) * (second + 0.5) / _HISTOGRAM_ROWS
        left_out = ((of_pair - 1) / (expected - (first + second) / _HISTOGRAM_ROWS).clip(1e-9))[n : n + _CHECKED_ROWS]
        weight = _INDEPENDENT[np.log(np.outer(1 - _INDEPENDENT, left_out) + _INDEPENDENT[:, None]).sum(axis=1).argmax()]
        pointwise = np.log((1 - weight) * of_pair[:n] / expected[:n] + weight)
        sums[:, i, j] = sums[:, j, i] = pointwise.sum(), pointwise @ pointwise
    return sums


def pointwise_information(
    given: LeafPosterior, evidence: Evidence, columns: list[int], n: int, rng: np.random.Generator
) -> Floats:
    """Its sum and its sum of squares over n samples, for each pair of the columns."""
    if len(given.mixture.packed.shift):
        return _binned_information(given, columns, n, rng)
    mixture, values, sums = given.mixture, sample(given, n, rng), np.zeros((2, len(columns), len(columns)))

    def log_densities(own: list[int]) -> Floats:
        distinct, which = np.unique(values[:, own], axis=0, return_inverse=True)
        rows = np.full((len(distinct), values.shape[1]), np.nan)
        rows[:, own] = distinct
        by_draw = mixture.log_densities(evidence_from(mixture.support, rows).together(evidence), each=False, rough=True)
        return np.asarray(np.logaddexp.reduce(by_draw, axis=1)[which.ravel()].clip(-1e4))

    alone = [log_densities([column]) for column in columns]
    margin = np.logaddexp.reduce(mixture.log_densities(evidence, each=False, rough=True)[0])
    for i, j in combinations(range(len(columns)), 2):
        pointwise = log_densities([columns[i], columns[j]]) + margin - alone[i] - alone[j]
        sums[:, i, j] = sums[:, j, i] = pointwise.sum(), pointwise @ pointwise
    return sums
