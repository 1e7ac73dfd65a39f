"""A numeric column's distribution by itself, in full detail: stretches of even density, gaps and favourite values."""

import numpy as np
from scipy.special import gammaln, ndtr, ndtri

from app.spn.encoding.bins import MOST_BINS, find_cuts
from app.spn.engines.multivariate import settings
from app.spn.numerics.jit import Floats, Indices


def change_points(values: Floats, discrete: bool) -> Floats:
    """Where the density changes between the least value and the greatest, by Bayesian blocks."""
    if len(distinct := np.unique(values)) == 1:
        return np.empty(0)
    step = 1.0 if discrete else max(np.diff(distinct).min(), 1e-9 * np.ptp(distinct))
    cuts = find_cuts(
        values, step, discrete, (-np.inf, np.inf), MOST_BINS, np.random.default_rng(0), settings.CHANGE_POINT_PENALTY
    )
    return np.asarray(cuts[(cuts > distinct[0]) & (cuts < distinct[-1])])


def _cuts(blocks: Floats, distinct: Floats, counts: Indices, discrete: bool) -> Floats:
    """Quantiles follow the gradual changes, which blocks would make a staircase."""
    n, below, ends = counts.sum(), np.cumsum(counts)[:-1], (distinct[0] - 0.5 * discrete, distinct[-1] + 0.5 * discrete)
    reach = ndtri(min(3 / n, 0.4))
    wanted = n * ndtr(np.linspace(reach, -reach, int(min(1.6 * n ** (1 / 3), 60))))
    gaps = np.setdiff1d(np.rint(np.interp(wanted, below, np.arange(len(below)))), np.searchsorted(distinct, blocks) - 1)
    middles = (distinct[gaps.astype(int)] + distinct[gaps.astype(int) + 1]) / 2
    return np.unique(np.concatenate([ends, blocks, np.floor(middles - 0.25) + 0.5 if discrete else middles]))


def _atom_counts(cuts: Floats, distinct: Floats, counts: Indices) -> Floats:
    """Each value's rows beyond an even spread over its stretch, by a Dirichlet process fitted to that stretch."""
    own, alpha = np.searchsorted(cuts, distinct, side="right") - 1, settings.ATOM_CONCENTRATIONS[:, None]
    steps, rows = np.diff(cuts), np.bincount(own, counts, len(cuts) - 1)
    each = gammaln(counts + alpha / steps[own]) - gammaln(alpha / steps[own])
    gain = np.array([np.bincount(own, terms, len(rows)) for terms in each], float)
    gain += gammaln(alpha) - gammaln(alpha + rows) + rows * np.log(steps)
    kept = np.where(
        gain.max(axis=0) > settings.ATOM_PENALTY, rows / (rows + settings.ATOM_CONCENTRATIONS[gain.argmax(axis=0)]), 0.0
    )
    extra = counts * kept[own]
    extra[np.argsort(-extra, kind="stable")[settings.MOST_ATOMS :]] = 0
    return np.asarray(extra)


def has_atoms(values: Floats, blocks: Floats) -> bool:
    """Whether some values of a discrete column get masses of their own."""
    distinct, counts = np.unique(values, return_counts=True)
    return bool(_atom_counts(_cuts(blocks, distinct, counts, True), distinct, counts).any())


def fine_marginal(values: Floats, blocks: Floats, discrete: bool) -> tuple[Floats, Floats]:
    """Knots from the least value to the greatest (none is missing), and the rows below each."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 1:
        return distinct + np.array([-0.5, 0.5]), np.array([0.0, len(values)])
    cuts = _cuts(blocks, distinct, counts, discrete)
    extra = _atom_counts(cuts, distinct, counts) if discrete else np.zeros(len(distinct))
    own = (np.searchsorted(cuts, distinct, side="right") - 1).clip(max=len(cuts) - 2)
    even = np.bincount(own, counts - extra, len(cuts) - 1)
    if empty := np.count_nonzero(even == 0):  # these share about as much as the values seen once (Good and Turing)
        even[even == 0] = min((np.count_nonzero(counts == 1) + (1 + len(values) / 10) ** -2) / empty, 0.3)
    knots = np.unique(np.concatenate([cuts, distinct[extra > 0] - 0.5, distinct[extra > 0] + 0.5]))
    atoms = np.pad(np.cumsum(extra), (1, 0))[np.searchsorted(distinct, knots)]
    return knots, np.interp(knots, cuts, np.pad(np.cumsum(even), (1, 0))) + atoms
