"""Columns made comparable, for finding links and clusters."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.spn.numerics.jit import Flags, Floats, Indices
from app.spn.numerics.ranks import normal_scores

Singles = NDArray[np.float32]
_MOST_INDICATORS = 16
_MOST_CELLS = 4_000_000
_PREDICTORS, _CONVINCING = 4, 9.0  # a squared correlation times its rows


class Features(NamedTuple):
    """Columns made comparable: a number as its normal score, a category as indicators. Missing cells start at zero."""

    value: Singles  # rows by features
    first: Indices  # column d's features are first[d]:first[d + 1]
    ordered: Flags  # of each column: a number with more than two values


def make_features(columns: Iterable[tuple[Floats, bool]], n_rows: int, most: int) -> Features:
    """From each column's values (NaN where missing) and whether they are category codes; `most` for each column."""
    parts, widths, ordered = [], [], []
    for values, is_category in columns:
        present = ~np.isnan(values)
        kinds, counts = np.unique(values[present], return_counts=True)
        if is_category and len(kinds) > 2:
            common = kinds[np.argsort(-counts, kind="stable")[: min(most, _MOST_INDICATORS)]]
            part = (values[present, None] == common).astype(np.float32)
        else:
            part = normal_scores(values[present])[:, None].astype(np.float32)
        block = np.zeros((n_rows, part.shape[1]), np.float32)
        block[present] = part - part.sum(axis=0) / max(len(part), 1)
        parts.append(block)
        widths.append(part.shape[1])
        ordered.append(not is_category and len(kinds) > 2)
    return Features(np.concatenate(parts, axis=1), np.cumsum([0, *widths]), np.array(ordered))


def with_gaps_drawn(features: Features, present: Flags, rng: np.random.Generator) -> Features:
    """Draws each missing cell from a regression on its closest features, in place.

    Left at zero, the rows that lack a cell would cluster together, and outweigh what the others show about it.
    """
    value, owner = features.value, np.repeat(np.arange(len(features.ordered)), np.diff(features.first))
    some = slice(None, None, value.size // _MOST_CELLS + 1)
    seen = present[some][:, owner].astype(np.float32)
    pairs = seen.T @ seen
    covariance = (value[some].T @ value[some] / (pairs + 1)).astype(float)
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    correlation = (covariance / np.outer(spread, spread)).clip(-1, 1)
    evidence = correlation**2 * pairs * (owner[:, None] != owner)
    for feature in np.flatnonzero(np.asarray(~present.all(axis=0))[owner]).tolist():
        rows, best = np.flatnonzero(~present[:, owner[feature]]), np.argsort(-evidence[feature])[:_PREDICTORS]
        best = best[evidence[feature, best] > _CONVINCING]
        roots, axes = np.linalg.eigh(correlation[np.ix_(best, best)])  # from different rows, so perhaps indefinite
        slopes = axes / np.maximum(roots, 0.2) @ axes.T @ correlation[feature, best]
        noise = math.sqrt(max(1 - slopes @ correlation[feature, best], 0)) * rng.standard_normal(len(rows))
        value[rows, feature] = spread[feature] * (value[np.ix_(rows, best)] @ (slopes / spread[best]) + noise)
    return features
