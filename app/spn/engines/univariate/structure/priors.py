"""The conjugate priors of a network's leaves and weights, given or following from each column's hyperparameters."""

from dataclasses import dataclass

import numpy as np

from app.spn.encoding.support import Support
from app.spn.engines.univariate.network import Network
from app.spn.leaves.dispatch import BY_CODE, CATEGORICAL, N_FAMILIES, prior_rate
from app.spn.leaves.records import MEAN, PRIOR_FIELDS, RATE, SCALE, SHAPE, STRENGTH, Prior
from app.spn.numerics.jit import Flags, Floats, Ints, kernel

# An edge of a column's mixture leads to a leaf of one of the families, or to the background.
BACKGROUND, EDGE_ROLES = N_FAMILIES, N_FAMILIES + 1
_PAPERS_HYPERPARAMETERS = 1.0, 1.0, 2.0  # it leaves them open; shape two is weak, and still gives a Gaussian a variance


@kernel
def _centre_priors(
    net: Network,
    support: Support,
    mean: Floats,
    variance: Floats,
    resolution: Floats,
    learned: Flags,
    hyper: Floats,
    prior: Floats,
) -> None:
    """Empirical Bayes priors by equation 15, into `prior` (leaves, parameters), for the `learned` leaves.

    They follow from the reference rows' `mean` and `variance` (leaves,) and `hyper` (columns, families, parameters).
    """
    for leaf in range(len(prior)):
        column, family, own = net.column[leaf], net.family[leaf], prior[leaf]
        if learned[leaf]:
            scale, shape, discrete = (
                hyper[column, family, SCALE],
                hyper[column, family, SHAPE],
                support.discrete[column],
            )
            own[MEAN], own[STRENGTH], own[SHAPE] = mean[leaf], hyper[column, family, STRENGTH], shape
            own[RATE] = prior_rate(family, shape, scale, mean[leaf], variance[leaf], resolution[column], discrete)


@dataclass
class PriorModel:
    """Each leaf's prior is centred on reference rows; how tightly is learned for each column and family."""

    mean: Floats  # of each leaf's reference rows
    variance: Floats
    shares: Floats  # a table: the reference rows' share in each bin
    resolution: Floats  # of each column: no prior expects a smaller variance
    learned: Flags  # of each leaf; the others keep `given`
    given: Floats
    given_table: Floats
    alpha: Floats
    edge_group: Ints  # index into the flattened `edge_alpha`, or -1 to keep `alpha`
    hyper: Floats  # columns by families by SCALE, STRENGTH, SHAPE
    edge_alpha: Floats  # columns by roles

    def leaf_priors(self, net: Network, support: Support, hyper: Floats) -> Floats:
        prior = self.given.copy()
        _centre_priors(net, support, self.mean, self.variance, self.resolution, self.learned, hyper, prior)
        for family in BY_CODE:
            if family.origin and len(own := np.flatnonzero(net.family == family.code)):
                prior[own, MEAN] = family.origin(support.discrete)[net.column[own]]
        return prior

    def edge_priors(self, edge_alpha: Floats) -> Floats:
        return np.where(self.edge_group >= 0, edge_alpha.ravel()[self.edge_group], self.alpha)

    def prior(self, net: Network, support: Support) -> Prior:
        leaf, table = self.leaf_priors(net, support, self.hyper), self.given_table.copy()
        for column in net.categorical_columns():
            leaves, block = net.leaves(column, CATEGORICAL), net.block(table, column)
            np.copyto(block, net.block(self.shares, column) * leaf[leaves, STRENGTH], where=self.learned[leaves])
            leaf[leaves, STRENGTH] = block.sum(axis=0)
        return Prior(leaf, table, self.edge_priors(self.edge_alpha))


def column_moments(values: Floats, steps: Floats, support: Support) -> tuple[Floats, Floats]:
    """Each column's mean and variance; for a column with no value, a unit's worth inside its bounds."""
    mean, variance = np.clip(0.0, support.lower + steps / 2, support.upper - steps / 2), np.ones(len(steps))
    for d in range(len(steps)):
        present = values[~np.isnan(values[:, d]), d]
        if len(present):
            mean[d], variance[d] = present.mean(), max(present.var(), steps[d] ** 2 / 12)
    return mean, variance


def column_wide_priors(net: Network, values: Floats, steps: Floats, support: Support, alpha: float) -> PriorModel:
    """Every leaf refers to its whole column."""
    mean, variance = column_moments(values, steps, support)
    hyper = np.tile([family.start for family in BY_CODE], (net.n_columns, 1, 1))
    shares = np.zeros(net.table_size)
    for column in net.categorical_columns():
        # Never zero, so that a category declared but not seen keeps a small probability.
        counts = np.histogram(values[:, column], net.cuts_of(column))[0] + 0.5
        net.block(shares, column)[:] = (counts / counts.sum())[:, None]
    return PriorModel(
        mean=mean[net.column],
        variance=variance[net.column],
        shares=shares,
        resolution=steps**2 / 12,
        learned=np.ones(len(net.column), bool),
        given=np.ones((len(net.column), len(PRIOR_FIELDS))),
        given_table=np.zeros(net.table_size),
        alpha=np.full(len(net.child), alpha),
        edge_group=np.full(len(net.child), -1, np.int32),
        hyper=hyper,
        edge_alpha=np.full((net.n_columns, EDGE_ROLES), alpha),
    )


def use_subsample_priors(
    priors: PriorModel, net: Network, values: Floats, ratios: list[float], support: Support, rng: np.random.Generator
) -> None:
    """Equation 15, empirical Bayes: each leaf's prior takes the closed-form estimates from a subsample of its own.

    A subsample is a random window of the shuffled column, so running sums give its moments at once.
    """
    for column, ratio in enumerate(ratios):
        present = rng.permutation(values[~np.isnan(values[:, column]), column])
        leaves = np.flatnonzero((net.column == column) & priors.learned)
        if len(present) < 2:
            continue
        size = max(2, round(ratio * len(present)))
        centred = np.tile(present - present.mean(), 2)
        start = rng.integers(len(present), size=len(leaves))
        sums = np.pad(np.cumsum([centred, centred**2], axis=1), ((0, 0), (1, 0)))
        mean, square = (sums[:, start + size] - sums[:, start]) / size
        priors.mean[leaves], priors.variance[leaves] = present.mean() + mean, square - mean**2
        if column in net.categorical_columns():
            own = net.leaves(column, CATEGORICAL)
            whole = np.histogram(present, net.cuts_of(column))[0]
            counts = rng.multivariate_hypergeometric(whole, size, own.stop - own.start).T + 0.5
            net.block(priors.shares, column)[:] = counts / counts.sum(axis=0)
    priors.hyper[:] = _PAPERS_HYPERPARAMETERS
    fitted = priors.prior(net, support)
    priors.given, priors.given_table = fitted.leaf, fitted.table
    priors.learned[:] = False
