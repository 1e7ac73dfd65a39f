"""Which labels shift the numbers, and along which directions: reduced-rank analysis of variance, by backfitting."""

from collections.abc import Callable, Container

import numpy as np
from scipy.linalg import eigh

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.leaves.effects import EffectPrior, set_shifts, subtract_shifts, sum_by_state
from app.spn.engines.multivariate.structure.clusters import LatentRows, LeafLayout
from app.spn.numerics.jit import Floats
from app.spn.numerics.lanes import LANES


def shrunken_means(counts: Floats, means: Floats, within: Floats) -> tuple[Floats, Floats]:
    """Empirical Bayes estimates of the states' effects on one block, and the loadings of their prior.

    `means` is (states, coordinates), and `within` the scatter around them. Along each canonical variate the effects get
    the variance that the method of moments gives, or none if chance could explain the variate's eigenvalue.
    """
    n_rows, n_states, width = counts.sum(), np.count_nonzero(counts), len(within)
    centred = means - counts @ means / n_rows
    between = (centred.T * counts) @ centred
    # The prior row keeps the matrix regular where a label decides a number, or has about as many states as rows.
    prior = np.diag(np.diag(between + within).clip(0) / n_rows + settings.LEAST_VARIANCE)
    covariance = (within + prior) / (n_rows - n_states + 1)
    spectrum, variates = eigh(between, covariance, check_finite=False)
    # The largest eigenvalue of pure noise, by Marchenko and Pastur, with that of the covariance's own error.
    noise = (np.sqrt(n_states - 1) + np.sqrt(width)) ** 2 * (1 + np.sqrt(width / (n_rows - n_states + 1))) ** 2
    kept = spectrum > max(settings.EFFECT_OVER_NOISE * noise, n_states + width, settings.LEAST_EFFECT * n_rows)
    variance = (spectrum[kept] - (n_states + width - 2)) / (n_rows - counts @ counts / n_rows)
    directions, weight = (covariance @ variates[:, kept]).T, np.outer(counts, variance)
    scores, loadings = centred @ variates[:, kept] * weight / (1 + weight), np.sqrt(variance)[:, None] * directions
    if n_states > settings.MOST_OWN_STATES and (loadings**2).sum(axis=0).max() < settings.LEAST_EFFECT_OF_MANY_STATES:
        return np.zeros_like(means), loadings[:0]
    return scores @ directions, loadings


def _backfit(layout: LeafLayout, rows: LatentRows, order: list[int]) -> dict[int, Floats]:
    """Fits each variable's shifts to the residuals of the others in turn, and returns their padded loadings."""
    starts = LANES * layout.blocks.first[:-1]
    blocks = list(map(slice, starts.tolist(), (starts + layout.blocks.width).tolist()))
    loadings, scatters = {}, None
    for variable in order:
        old = layout.effects.shifts_of(variable)
        counts, sums = np.zeros(len(old)), np.zeros_like(old)
        sum_by_state(rows.z, rows.state, rows.gap, variable, counts, sums)
        if not 1 < np.count_nonzero(counts) < counts.sum() - settings.FEWEST_IN_HALF:
            continue
        scatters = scatters or [rows.z[:, block].T @ rows.z[:, block] for block in blocks]
        means, imputed = sums / counts.clip(1)[:, None], rows.z[rows.gap[:, variable]]
        new, found = np.zeros_like(old), [np.empty((0, old.shape[1]))]
        for block, scatter in zip(blocks, scatters, strict=True):
            within = scatter - imputed[:, block].T @ imputed[:, block] - sums[:, block].T @ means[:, block]
            new[:, block], own = shrunken_means(counts, (means + old)[:, block], within)
            found.append(np.pad(own, ((0, 0), (block.start, old.shape[1] - block.stop))))
        loadings[variable] = np.vstack(found)
        if len(loadings[variable]) or layout.effects.has_effect[variable]:
            for bound in (rows.low, rows.high):
                subtract_shifts(new - old, rows.state, variable, bound)
            set_shifts(layout.effects, variable, new, rows.state, rows.z)
            layout.effects.has_effect[variable], scatters = len(loadings[variable]) > 0, None
    return loadings


def find_effects(
    layout: LeafLayout,
    rows: LatentRows,
    rounds: int,
    redraw_latents: Callable[[], None],
    rng: np.random.Generator,
    without: Container[int] = (),
) -> EffectPrior:
    """Sets `layout.effects`, turns the rows into residuals, and returns the prior of the effects.

    Labels of few states come first, so that an id takes only what they leave. Trees differ in the order of the rest.
    The variables `without` get no effect.
    """
    sizes, loadings = layout.links.size, dict[int, Floats]()
    noisy = np.log(sizes) + settings.EFFECT_ORDER_NOISE * rng.standard_normal(len(sizes))
    order = [own for own in np.lexsort([noisy, sizes > settings.MOST_OWN_STATES]).tolist() if own not in without]
    for done in range(rounds if len(layout.blocks.width) else 0):
        if done:
            redraw_latents()
        loadings = _backfit(layout, rows, order)
        if not layout.effects.has_effect.any():
            break
    own = [loadings.get(variable, rows.z[:0])[:, layout.blocks.places] for variable in range(len(sizes))]
    return EffectPrior(np.array(list(map(len, own)), np.int32), np.vstack([rows.z[:0, layout.blocks.places], *own]))
