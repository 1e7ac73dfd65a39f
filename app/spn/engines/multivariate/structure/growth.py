"""Grows a tree by splitting clusters in two, breadth first."""

from collections.abc import Callable
from functools import partial

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.structure.clusters import (
    Clusters,
    LatentRows,
    LeafLayout,
    Shrinkage,
    empty_clusters,
    statistics_of,
)
from app.spn.engines.multivariate.structure.cuts import NO_SEARCH, CutSearch, best_cut
from app.spn.engines.multivariate.structure.halves import (
    HASTY,
    THOROUGH,
    SplitEffort,
    SplitWorkspace,
    accept_sides,
    fit_halves,
    gibbs_round,
    impute_afresh,
    invert_cluster,
    redraw_latents,
    split_workspace,
)
from app.spn.engines.multivariate.structure.root import fit_root
from app.spn.engines.multivariate.structure.two_means import two_means
from app.spn.numerics.jit import Ints, kernel, wide
from app.spn.numerics.randomness import uniform


@kernel
def _split(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    own: Ints,
    clusters: Clusters,
    parent: int,
    left: int,
    search: CutSearch,
    work: SplitWorkspace,
) -> int:
    """Splits one cluster by a two-component mixture, fitted by stochastic EM, and returns the size of its first half.

    The rows `own` (count,) are reordered so that those of the first half come first.
    """
    some = own[: work.in_rounds]
    is_cut = (
        search.tries > 0
        and uniform(work.random) < search.share
        and best_cut(layout, shrinkage, rows, own, clusters, parent, left, search, work)
    )
    rounds = search.rounds if is_cut else work.rounds
    if not is_cut:
        two_means(layout, rows, some, clusters, parent, work)
    for done in range(rounds):
        for place in work.gappy[: len(work.gappy) * (done < settings.FRESH_IMPUTATIONS)]:
            impute_afresh(layout, shrinkage, rows, some, clusters, parent, left, place, work)
        fit_halves(layout, shrinkage, rows, some, clusters, parent, left, work)
        if (rounds - done) % work.redraw_every == 0:
            redraw_latents(layout, rows, some, clusters, left, work)
        gibbs_round(layout, rows, some, clusters, left, work)
        accept_sides(some, work)
    rest = own[work.in_rounds :] if rounds else own
    if rounds:
        gibbs_round(layout, rows, rest, clusters, left, work)
        for row in rest:
            work.side[row] = work.next_side[row]
    else:  # the halves in `clusters` are those of the last cut tried, not of the best
        fit_halves(layout, shrinkage, rows, own, clusters, parent, left, work)
    redraw_latents(layout, rows, rest, clusters, left, work)
    fit_halves(layout, shrinkage, rows, own, clusters, parent, left, work)
    count = 0
    for place in range(len(own)):
        if not work.side[own[place]]:
            own[place], own[count], count = own[count], own[place], count + 1
    return count


@kernel
def _grow(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    order: Ints,
    fewest: int,
    clusters: Clusters,
    nodes: Ints,
    search: CutSearch,
    work: SplitWorkspace,
) -> int:
    """Splits clusters breadth first while they have `fewest` rows and room remains, and returns their number.

    `nodes` (3, most clusters) gets each cluster's first half, and the start and end of its span of `order` (rows,).
    """
    left, first, stop, count, cluster = nodes[0], nodes[1], nodes[2], wide(1), wide(0)
    stop[0] = len(order)
    while cluster < count and count + 2 <= len(left):
        if stop[cluster] - first[cluster] >= fewest:
            own = order[first[cluster] : stop[cluster]]
            middle = first[cluster] + _split(layout, shrinkage, rows, own, clusters, cluster, count, search, work)
            first[count], stop[count], first[count + 1], stop[count + 1] = first[cluster], middle, middle, stop[cluster]
            left[cluster], count = count, count + 2
        cluster += 1
    return count


def _fit_root_and_latents(
    layout: LeafLayout, rows: LatentRows, clusters: Clusters, work: SplitWorkspace, rounds: int
) -> None:
    """Alternates the root's parameters and the latent values; often-missing columns are fitted to observed rows."""
    gaps = rows.missing[:, work.gappy].T
    fresh = [own for own in gaps if np.count_nonzero(~own) >= settings.FEWEST_OBSERVED] * settings.FRESH_IMPUTATIONS
    usual = [None] * max(rounds, 2 * (work.rounds - THOROUGH.rounds))
    for left_out in (*usual, *fresh, None):
        side = work.side if left_out is None else left_out.astype(np.int32)
        fit_root(layout, statistics_of(layout, rows, side, 2), clusters)
        invert_cluster(layout, clusters, 0, 0, work)
        redraw_latents(layout, rows, np.flatnonzero(side == (left_out is not None)).astype(np.int32), clusters, 0, work)


def latent_sampler(layout: LeafLayout, rows: LatentRows, rng: np.random.Generator) -> Callable[[], None]:
    """A function that redraws the rows' latent values under a single leaf fitted to them."""
    clusters, work = empty_clusters(layout, 1), split_workspace(layout, rows, HASTY, rng)
    return partial(_fit_root_and_latents, layout, rows, clusters, work, 0)


def grow(
    layout: LeafLayout,
    shrinkage: Shrinkage,
    rows: LatentRows,
    fewest: int,
    most_clusters: int,
    effort: SplitEffort,
    rng: np.random.Generator,
    search: CutSearch = NO_SEARCH,
) -> tuple[Ints, Ints]:
    """Each cluster's first half or zero, and each row's cluster. Clusters of `fewest` rows or more are split."""
    most_clusters = min(most_clusters, 2 * len(rows.z) // settings.FEWEST_IN_HALF + 1)
    clusters, work = empty_clusters(layout, most_clusters), split_workspace(layout, rows, effort, rng)
    order, nodes = rng.permutation(len(rows.z)).astype(np.int32), np.zeros((3, most_clusters), np.int32)
    _fit_root_and_latents(layout, rows, clusters, work, settings.ROOT_ROUNDS)
    count = _grow(
        layout, shrinkage, rows, order, max(fewest, 2 * settings.FEWEST_IN_HALF), clusters, nodes, search, work
    )
    left, first, stop = nodes[:, :count]
    ends, cluster = np.flatnonzero(left == 0), np.empty(len(order), np.int32)
    ends = ends[np.argsort(first[ends])]
    cluster[order] = np.repeat(ends, (stop - first)[ends])
    return left.copy(), cluster
