"""Metropolis steps on each column's hyperparameters, under the marginal likelihood of its leaves and weights."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from app.spn.encoding.support import Support
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.structure.priors import PriorModel
from app.spn.engines.univariate.training.statistics import posteriors
from app.spn.leaves.dispatch import BY_CODE, CATEGORICAL, PARAMETRIC, PARAMETRIC_CODES
from app.spn.leaves.records import COUNT, STRENGTH, Statistics
from app.spn.numerics.jit import Flags, Floats, Indices

_ALPHA_RANGE = (0.01, 100.0)
Score = Callable[[Floats], Floats]


def _metropolis(values: Floats, score: Score, bounds: tuple[Floats, Floats], rng: np.random.Generator) -> None:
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


def _parametric_score(priors: PriorModel, net: Network, support: Support, stats: Statistics, used: Flags) -> Score:
    """From hyperparameters, columns by parametric families, to the log evidence of each one's leaves."""
    # In a large network most leaves have no row, so the others are taken out once.
    kept = np.flatnonzero(used)
    net = net._replace(column=net.column[kept], family=net.family[kept])
    stats, taken = stats._replace(leaf=stats.leaf[kept]), ("mean", "variance", "learned", "given")
    priors = replace(priors, **{name: getattr(priors, name)[kept] for name in taken})
    leaves_of = [np.flatnonzero(net.family == code) for code in PARAMETRIC_CODES]

    def score(hyper: Floats) -> Floats:
        whole = priors.hyper.copy()
        whole[:, PARAMETRIC_CODES] = hyper
        before = priors.leaf_priors(net, support, whole)
        after, scores = posteriors(net, before, stats), np.empty(hyper.shape[:2])
        for place, (family, own) in enumerate(zip(PARAMETRIC, leaves_of, strict=True)):
            terms = family.log_evidence(before.take(own, axis=0).T, after.take(own, axis=1))
            scores[:, place] = np.bincount(net.column[own], terms, net.n_columns)
            if family.allows:
                scores[~family.allows(hyper[:, place]), place] = -1e300
        return scores

    return score


def _categorical_score(priors: PriorModel, net: Network, stats: Statistics, tabled: Indices) -> Score:
    """From each column's STRENGTH to the Dirichlet-multinomial log evidence of its categorical leaves."""
    owner = net.table_owners()
    filled = np.flatnonzero((stats.table > 0) & priors.learned[owner])
    leaf_column, entry_column = net.column[tabled], net.column[owner[filled]]

    def score(strength: Floats) -> Floats:
        total, pseudo = strength[leaf_column, 0], strength[entry_column, 0] * priors.shares[filled]
        totals = np.bincount(leaf_column, gammaln(total) - gammaln(total + stats.leaf[tabled, COUNT]), net.n_columns)
        entries = np.bincount(entry_column, gammaln(pseudo + stats.table[filled]) - gammaln(pseudo), net.n_columns)
        return np.asarray(totals + entries, float)

    return score


def _alpha_score(priors: PriorModel, net: Network, stats: Statistics, edges: Indices) -> Score:
    """From each column's concentrations, by role, to the log evidence of the choices in its mixtures."""
    edge_group, counts = priors.edge_group[edges], stats.edge[edges]
    _, first_edge, mixture = np.unique(net.parent[edges], return_index=True, return_inverse=True)
    edge_column, rows = edge_group // priors.edge_alpha.shape[1], np.bincount(mixture, counts)

    def score(edge_alpha: Floats) -> Floats:
        alpha = edge_alpha.ravel()[edge_group]
        total = np.bincount(mixture, alpha)
        entries = np.bincount(edge_column, gammaln(alpha + counts) - gammaln(alpha), net.n_columns)
        totals = np.bincount(edge_column[first_edge], gammaln(total) - gammaln(total + rows), net.n_columns)
        return np.asarray(entries + totals, float)

    return score


def resample_hyperparameters(
    priors: PriorModel, net: Network, support: Support, stats: Statistics, rng: np.random.Generator, steps: int = 1
) -> None:
    if not steps or not (priors.learned.any() or (priors.edge_group >= 0).any()):
        return
    lowest, highest = np.array([(family.lowest, family.highest) for family in BY_CODE]).transpose(1, 0, 2)
    used, codes = priors.learned & (stats.leaf[:, COUNT] > 0), list(PARAMETRIC_CODES)
    # A checkpoint of format version 1 may hold a shape outside its bounds, where no move would be accepted.
    parametric = priors.hyper[:, codes].clip(lowest[codes], highest[codes])
    moves: list[tuple[Floats, Score, tuple[Floats, Floats]]] = []
    if (used & (net.family != CATEGORICAL)).any():
        moves.append(
            (parametric, _parametric_score(priors, net, support, stats, used), (lowest[codes], highest[codes]))
        )
    if len(tabled := np.flatnonzero(used & (net.family == CATEGORICAL))):
        own = CATEGORICAL, slice(STRENGTH, STRENGTH + 1)
        moves.append(
            (priors.hyper[:, *own], _categorical_score(priors, net, stats, tabled), (lowest[own], highest[own]))
        )
    if len(edges := np.flatnonzero(priors.edge_group >= 0)):
        low, high = (np.full(priors.edge_alpha.shape[1], bound) for bound in _ALPHA_RANGE)
        moves.append((priors.edge_alpha, _alpha_score(priors, net, stats, edges), (low, high)))
    for _ in range(steps):
        for values, score, bounds in moves:
            _metropolis(values, score, bounds, rng)
    priors.hyper[:, codes] = parametric
