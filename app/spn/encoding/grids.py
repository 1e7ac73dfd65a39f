"""The grid on which a real column was recorded.

No power of ten is assumed, so that a change of unit changes the step by the same factor.
"""

import numpy as np

from app.spn.encoding.support import Support
from app.spn.numerics.jit import Floats, Indices

_FINEST_DIVISION = 1000
_PROBES = 64
_COARSEST = 0.2  # standard deviations: spreading any wider would shift the column's mean and variance
_MOSTLY = 0.69


def _is_whole(numbers: Floats) -> np.ndarray:
    return np.asarray(np.abs(numbers - np.round(numbers)) < 1e-4)


def _common_step(distinct: Floats) -> float:
    """The spacing of the grid that all values lie on, or else their smallest gap."""
    gaps = np.diff(distinct)
    noise = 1e-12 * np.maximum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    if not (gaps > noise).any():
        return float(noise.max())
    gaps = np.sort(gaps[gaps > noise])
    ratios = gaps[np.linspace(0, len(gaps) - 1, _PROBES).astype(int)] / gaps[0]
    multiples = np.arange(1, _FINEST_DIVISION + 1)[:, None] * ratios[ratios < 1e4 + 0.3]
    on_grid = np.flatnonzero(_is_whole(multiples).all(axis=1))
    return float(gaps[0] / (on_grid[0] + 1 if len(on_grid) else 1))


def _usual_step(distinct: Floats, counts: Indices, finest: float, coarsest: float) -> float:
    """A coarser grid that most cells lie on, if there is one. The mode, perhaps a point mass, has no vote."""
    commonest = np.argsort(-counts, kind="stable")[:_PROBES]
    offsets, votes = distinct - distinct[commonest[0]], np.where(np.arange(len(counts)) == commonest[0], 0, counts)
    for size in (_PROBES // 8, _PROBES // 3, _PROBES):
        gaps = np.diff(np.sort(distinct[commonest[:size]][counts[commonest[:size]] > 1]))
        for step in np.unique(np.round(gaps / finest))[::-1] * finest:
            if 1.5 * finest < step < coarsest:
                step = gaps[np.abs(gaps - step).argmin()]
                if votes[_is_whole(offsets / step)].sum() > max(_MOSTLY * votes.sum(), 20):
                    return float(step)
    return finest


def on_its_grid(values: Floats, bounds: tuple[float, float]) -> tuple[Floats, float]:
    """The column and its recording step.

    Where most values are recorded coarsely, the rest are rounded too, or the density would be a comb of spikes.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 2:
        return values, min(1e-3 * float(np.abs(distinct).sum()) or 1e-3, bounds[1] - bounds[0])
    finest, coarsest = _common_step(distinct), _COARSEST * float(np.nanstd(values))
    step = _usual_step(distinct, counts, finest, coarsest)
    if step > finest:
        origin = distinct[counts.argmax()]
        values = np.clip(origin + step * np.floor((values - origin) / step + 0.5001), *bounds)
    return values, max(min(step, coarsest), 1e-12 * float(np.median(np.abs(distinct))), 1e-100)


def spread(values: Floats, steps: Floats, support: Support, rng: np.random.Generator) -> Floats:
    """x + u, with u uniform over the step and within the bounds. A real column without repeats stays as it is."""
    spread_out = np.empty(values.shape)
    for d, step in enumerate(steps):
        column = values[:, d]
        if support.discrete[d] or (np.diff(np.sort(column)) == 0).any():
            low = np.maximum(column - step / 2, support.lower[d])
            high = np.minimum(column + step / 2, support.upper[d])
            column = low + (high - low) * rng.uniform(1e-3, 1 - 1e-3, len(column))
        spread_out[:, d] = column
    return spread_out
