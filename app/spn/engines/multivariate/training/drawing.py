"""Posterior draws of a tree's weights and leaves (Algorithm 2), and their average by moment matching."""

from typing import NamedTuple

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.ensemble import WITHOUT_EFFECTS, Effects, Scope, Tree
from app.spn.engines.multivariate.leaves import chow_liu, gaussian
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import LeafLayout, depths_of, parents_of
from app.spn.engines.multivariate.training.top_down import ConjugateParameters
from app.spn.numerics.jit import Flags, Floats, Indices, Ints


class LeafDraw(NamedTuple):
    """One draw, or the sum of several. The first axis counts the clusters that have a leaf."""

    weight: Floats  # which adds up to the number of draws
    mean: Floats
    square: Floats  # the covariance plus the mean's outer product
    table: Floats


def _leaf_weights(left: Ints, stay: Floats, enter: Floats) -> Floats:
    """Each leaf's mixture weight, the product of the edges down to it; `stay` and `enter` may be unnormalised."""
    whole, parent = stay + np.where(left > 0, enter[left] + enter[(left + 1) % len(left)], 0), parents_of(left)
    reach, depth = np.ones(len(stay)), depths_of(parent)
    for level in range(1, depth.max() + 1):
        own = np.flatnonzero(depth == level)
        reach[own] = reach[parent[own]] * enter[own] / whole[parent[own]]
    return np.asarray(reach * stay / whole)


def draw_parameters(
    layout: LeafLayout, left: Ints, leaves: ConjugateParameters, rng: np.random.Generator | None
) -> LeafDraw:
    """A draw of weights and leaves from the posterior `leaves`; without `rng`, the posterior predictive's moments."""
    blocks, links, has_leaf = layout.blocks, layout.links, leaves.stay > 0
    stay, enter = (rng.standard_gamma(part).clip(1e-30) if rng else part for part in (leaves.stay, leaves.enter))
    weight, leaves = (
        _leaf_weights(left, stay * has_leaf, enter)[has_leaf],
        ConjugateParameters(*(part[has_leaf] for part in leaves)),
    )
    for mean, scale in zip(blocks.vectors(leaves.mean), blocks.matrices(leaves.scale), strict=True):
        if rng:
            mean[:], scale[:] = gaussian.draw(leaves.kappa, leaves.strength, mean, scale, rng)
        else:
            scale *= ((1 + 1 / leaves.kappa) / leaves.strength)[:, None, None]
        scale += mean[:, :, None] * mean[:, None]
    table = chow_liu.draw(links, leaves.counts, rng) if rng else chow_liu.normalised(links, leaves.counts)
    return LeafDraw(weight, leaves.mean, leaves.scale, table)


def draw_gaussians(
    blocks: Blocks, leaves: ConjugateParameters, chosen: Indices, rng: np.random.Generator
) -> tuple[Floats, list[Floats]]:
    """A posterior draw of the chosen leaves' padded means, and of each block's precision matrices."""
    means, precisions = leaves.mean[chosen], list[Floats]()
    for mean, scale in zip(blocks.vectors(means), blocks.matrices(leaves.scale[chosen]), strict=True):
        mean[:], covariance = gaussian.draw(leaves.kappa[chosen], leaves.strength[chosen], mean, scale, rng)
        precisions.append(np.asarray(np.linalg.inv(covariance), float))
    return means, precisions


def tree_of(
    scope: Scope, left: Ints, has_leaf: Flags, drawn: LeafDraw, fallback: float, effects: Effects = WITHOUT_EFFECTS
) -> Tree:
    """The tree whose leaves have the mean and covariance of the equal mixture of their draws."""
    order, pending, blocks = list[int](), [0], LeafLayout.of(scope).blocks
    while pending:
        order.append(pending.pop())
        pending += [half + 1, half] if (half := int(left[order[-1]])) else []
    order = sorted((cluster for cluster in order if has_leaf[cluster]), key=lambda cluster: not left[cluster])
    weight, means, squares, table = (part[np.cumsum(has_leaf)[order] - 1] / drawn.weight.sum() for part in drawn)
    factors: list[np.ndarray] = [np.empty((len(order), 0))]
    for mean, square in zip(blocks.vectors(means), blocks.matrices(squares), strict=True):
        covariance = square - mean[:, :, None] * mean[:, None] + settings.LEAST_VARIANCE * np.eye(mean.shape[1])
        factors.append(np.linalg.cholesky(covariance)[:, *np.tril_indices(mean.shape[1])])
    parts = [np.ascontiguousarray(part, np.float32) for part in (means[:, blocks.places], np.hstack(factors), table)]
    return Tree(scope, weight.clip(1e-30), parts[0], parts[1], parts[2], fallback, effects)
