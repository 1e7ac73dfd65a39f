"""Splits along the canonical variate between a label and the numbers, which trees had before labels had effects."""

import math
from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate.structure.clusters import Clusters, LatentRows, LeafLayout
from app.spn.numerics.jit import Floats, Ints, kernel
from app.spn.numerics.lanes import LANES, every, lane_rows, larger, load, root, store
from app.spn.numerics.randomness import RandomState, uniform
from app.spn.numerics.special import normal_inverse

# A leaf cannot link a label to a number, so a split follows such a link where its squared correlation is high enough.
LEAST_CANONICAL_CORRELATION, CANONICAL_NOISE = 0.1, 0.7  # that threshold, and the deviation of its logarithm
SURE_CORRELATION_ROWS = 40.0  # over the rows: a weaker link will do where it is so far beyond chance
SURE_CORRELATION_ROWS_WITH_GAPS = 8.0  # gaps dilute a link, and a split along imputed cells would hide it for good
LABEL_MEAN_ROWS = 2.0  # shrink the numbers' mean for a rare label to the centre


class CanonicalScores(NamedTuple):
    """Rows by lanes, with a lane for each of the variables most tied to the numbers: the first canonical pair."""

    of_state: Floats
    of_numbers: Floats
    found: Floats  # working memory


def canonical_scores(layout: LeafLayout, rows: LatentRows, clusters: Clusters) -> CanonicalScores:
    """The first canonical variates between each label and the numbers, whitened by the root in `clusters`."""
    blocks, canonical = layout.blocks, CanonicalScores(lane_rows(len(rows.z)), lane_rows(len(rows.z)), lane_rows(5))
    if not len(blocks.width) or not len(layout.links.size):
        return canonical
    offsets = np.where(rows.missing, 0, rows.z - clusters.mean[0])
    factors = (np.linalg.cholesky(own[0]) for own in blocks.matrices(clusters.covariance))
    white = np.hstack([z @ np.linalg.inv(factor).T for z, factor in zip(blocks.vectors(offsets), factors, strict=True)])
    white, pairs = white / (white.std(axis=0) + 0.1), []
    for states, gaps, size in zip(rows.state.T, rows.gap.T, layout.links.size.tolist(), strict=True):
        counts = np.bincount(states, ~gaps, size)[:, None] + LABEL_MEAN_ROWS
        means = np.column_stack([np.bincount(states, own * ~gaps, size) for own in white.T]) / counts
        _, strengths, directions = np.linalg.svd(means * np.sqrt(counts), full_matrices=False)
        pairs.append((strengths[0] ** 2 - size, (means @ directions[0])[states] * ~gaps, directions[0]))
    for lane, (_, scores, direction) in enumerate(sorted(pairs, key=lambda pair: -pair[0])[:LANES]):
        canonical.of_state[:, lane], canonical.of_numbers[:, lane] = scores, white @ direction
    return canonical


@kernel
def canonical_split(canonical: CanonicalScores, own: Ints, has_gaps: bool, random: RandomState, side: Ints) -> bool:
    """Halves the rows `own` (count,) along the canonical pair most correlated among them, writing `side` (rows,).

    Returns False if no pair is correlated enough.
    """
    a, b, aa, bb, ab = every(0.0), every(0.0), every(0.0), every(0.0), every(0.0)
    for row in own:
        x, y = load(canonical.of_state, row), load(canonical.of_numbers, row)
        a, b, aa, bb, ab = a + x, b + y, aa + x * x, bb + y * y, ab + x * y
    a, b, found = a / len(own), b / len(own), canonical.found
    aa, bb = root(larger(aa / len(own) - a * a, 1e-9)), root(larger(bb / len(own) - b * b, 1e-9))
    for place, value in enumerate((a, b, aa, bb, (ab / len(own) - a * b) / (aa * bb))):
        store(found, place, value)
    best = -1
    highest = min(
        LEAST_CANONICAL_CORRELATION,
        (SURE_CORRELATION_ROWS_WITH_GAPS if has_gaps else SURE_CORRELATION_ROWS) / len(own),
    ) * math.exp(CANONICAL_NOISE * normal_inverse(uniform(random)))
    for lane in range(LANES):
        tie = (max(found[4, lane], 0.0) ** 2 - 2 / len(own)) * (0.5 + uniform(random))
        best, highest = (lane, tie) if tie > highest else (best, highest)
    cut = 1.4 * (uniform(random) - 0.5)
    for row in own[: len(own) * (best >= 0)]:
        along = (canonical.of_state[row, best] - found[0, best]) / found[2, best]
        side[row] = along + 0.3 * (canonical.of_numbers[row, best] - found[1, best]) / found[3, best] > cut
    return best >= 0
