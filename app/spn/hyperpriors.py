"""Metropolis steps on each column's hyperparameters, under the marginal likelihood of its leaves and weights."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from app.spn.jit import Floats
from app.spn.network import CATEGORICAL, EXPONENTIAL, GAUSSIAN, POISSON, Network, Support
from app.spn.priors import EDGE_ROLES, RATE, SHAPE, STRENGTH, PriorModel
from app.spn.statistics import COUNT, Statistics, posteriors

# Flat in the logarithm between these, for SCALE, STRENGTH and SHAPE of each family. A smaller shape would give an
# empty leaf such heavy tails that it ruined the model's moments and samples.
_LOWEST = np.array([[1e-6, 1e-3, 1.5], [1e-3, 1, 3], [1e-2, 1, 0.3], [1, 0.05, 1]])
_HIGHEST = np.array([[3, 100, 30], [3, 1, 100], [3, 1, 100], [1, 2000, 1]])
_WIDEST_MEAN = 3.0  # a Gaussian leaf's prior mean has at most this many times its reference's variance
_ALPHA_RANGE = (0.01, 100.0)


def _metropolis(
    values: Floats, score: Callable[[Floats], Floats], bounds: tuple[Floats, Floats], rng: np.random.Generator
) -> None:
    """One step for each last-axis entry of `values`, in place. `score` has a term for each, independent of the rest."""
    current = score(values)
    for index in range(values.shape[-1]):
        proposal = values.copy()
        stride = np.exp(rng.uniform(np.log(0.1), np.log(1.5), current.shape))
        proposal[..., index] *= np.exp(stride * rng.standard_normal(current.shape))
        inside = (proposal[..., index] >= bounds[0][..., index]) & (proposal[..., index] <= bounds[1][..., index])
        proposed = score(proposal)
        accepted = inside & (np.log(rng.random(current.shape)) < proposed - current)
        values[accepted], current[accepted] = proposal[accepted], proposed[accepted]


def resample_hyperparameters(
    priors: PriorModel, net: Network, support: Support, stats: Statistics, rng: np.random.Generator, steps: int = 1
) -> None:
    if not steps or not (priors.learned.any() or (priors.edge_group >= 0).any()):
        return
    group = 4 * net.column + net.family
    used = priors.learned & (stats.leaf[:, COUNT] > 0)
    parametric = np.flatnonzero(used & (net.family != CATEGORICAL))
    is_gaussian = net.family[parametric] == GAUSSIAN
    tabled = np.flatnonzero(used & (net.family == CATEGORICAL))
    owner = np.empty(net.table_size, np.int32)
    for column in net.categorical_columns():
        leaves = net.leaves(column, CATEGORICAL)
        net.block(owner, column)[:] = np.arange(leaves.start, leaves.stop)
    filled = np.flatnonzero((stats.table > 0) & priors.learned[owner])

    def by_group(leaves: np.ndarray, terms: Floats) -> Floats:
        return np.bincount(group[leaves], terms, 4 * net.n_columns).reshape(-1, 4).astype(float)

    def parametric_score(hyper: Floats) -> Floats:
        whole = np.concatenate([hyper, priors.hyper[:, CATEGORICAL:]], axis=1)
        leaf_prior = priors.leaf_priors(net, support, whole)
        before, after = leaf_prior[parametric].T, posteriors(net, leaf_prior, stats)[:, parametric]
        terms = gammaln(after[SHAPE]) - gammaln(before[SHAPE])
        terms += before[SHAPE] * np.log(before[RATE]) - after[SHAPE] * np.log(after[RATE])
        terms += is_gaussian * 0.5 * np.log(before[STRENGTH] / after[STRENGTH])
        score = by_group(parametric, terms)[:, [GAUSSIAN, EXPONENTIAL, POISSON]]
        score[hyper[:, GAUSSIAN, 0] > _WIDEST_MEAN * hyper[:, GAUSSIAN, STRENGTH], GAUSSIAN] = -1e300
        return score

    def categorical_score(strength: Floats) -> Floats:
        total = strength[net.column[tabled], 0]
        pseudo = strength[net.column[owner[filled]], 0] * priors.shares[filled]
        score = by_group(tabled, gammaln(total) - gammaln(total + stats.leaf[tabled, COUNT]))
        score += by_group(owner[filled], gammaln(pseudo + stats.table[filled]) - gammaln(pseudo))
        return score[:, CATEGORICAL]

    edges = np.flatnonzero(priors.edge_group >= 0)
    edge_group, counts = priors.edge_group[edges], stats.edge[edges]
    _, first_edge, mixture = np.unique(net.parent[edges], return_index=True, return_inverse=True)
    edge_column, rows = edge_group // EDGE_ROLES, np.bincount(mixture, counts)

    def alpha_score(edge_alpha: Floats) -> Floats:
        alpha = edge_alpha.ravel()[edge_group]
        total = np.bincount(mixture, alpha)
        score = np.bincount(edge_column, gammaln(alpha + counts) - gammaln(alpha), net.n_columns)
        score += np.bincount(edge_column[first_edge], gammaln(total) - gammaln(total + rows), net.n_columns)
        return score.astype(float)

    strength = (CATEGORICAL, slice(STRENGTH, STRENGTH + 1))
    for _ in range(steps):
        if len(parametric):
            _metropolis(priors.hyper[:, :CATEGORICAL], parametric_score, (_LOWEST[:-1], _HIGHEST[:-1]), rng)
        if len(tabled):
            _metropolis(priors.hyper[:, *strength], categorical_score, (_LOWEST[strength], _HIGHEST[strength]), rng)
        if len(edges):
            low, high = (np.full(EDGE_ROLES, bound) for bound in _ALPHA_RANGE)
            _metropolis(priors.edge_alpha, alpha_score, (low, high), rng)
