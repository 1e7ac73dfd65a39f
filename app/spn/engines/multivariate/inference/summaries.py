"""Moments and mutual information. Neither has a closed form through a warp, so both average over samples."""

from itertools import combinations

import numpy as np

from app.spn.encoding.evidence import Evidence, evidence_from
from app.spn.engines.multivariate.inference.responsibilities import level_probabilities
from app.spn.engines.multivariate.inference.sampling import LeafPosterior, sample
from app.spn.numerics.jit import Floats

_SAMPLES, _FEWEST_SAMPLES, _MOST_CELLS = 65_536, 8192, 4_000_000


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


def pointwise_information(
    given: LeafPosterior, evidence: Evidence, columns: list[int], n: int, rng: np.random.Generator
) -> Floats:
    """Its sum and its sum of squares over n samples, for each pair of the columns."""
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
