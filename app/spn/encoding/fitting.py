"""Finds a numeric column's axis from its training values."""

import math

import numpy as np

from app.core.columns import Column, bounds_of
from app.core.specs import FamilyName
from app.spn.encoding.axes import Axis
from app.spn.encoding.edges import find_tail
from app.spn.encoding.steps import MOST_STRAYS, Grid, grid_of
from app.spn.encoding.weeks import find_week
from app.spn.leaves.dispatch import BY_NAME
from app.spn.numerics.jit import Flags, Floats, Indices

_PILE = 3  # rows with one value, in a column without a grid
_FINE = 1e-6  # standard deviations
_FINEST, _CONSTANT = 2.0**-44, 1e-9  # of the values' size
_MILLISECOND, _SECONDS_A_DAY = 1e-3, 86_400.0
_MOST_LISTED = 2 * MOST_STRAYS


def _grid_for_piles(distinct: Floats, values: Floats) -> Grid:
    """Too fine to notice, but each repeated value then has a step, and so a probability."""
    size = float(np.abs(distinct).max()) or 1.0
    step = min(_FINE * values.std(), np.diff(distinct).min()) if len(distinct) > 1 else _CONSTANT * size
    return Grid(float(distinct[0]), max(float(step), _FINEST * size, 1e-120), None)


def _listed(axis: Axis, distinct: Floats, counts: Indices, repeated_only: bool) -> Flags:
    """The values in steps whose own value is not the only one. Failing room for all, the strays and the commonest."""
    steps = axis.position(distinct)
    misses = np.abs(axis.value_at(steps) - distinct) / (axis.step or 1)
    odd = np.flatnonzero((misses > 0) & ((counts > 1) | (len(distinct) == 1) | (not repeated_only)))
    odd = odd[np.lexsort((-counts[odd], (misses[odd] < 0.02) | repeated_only))[:_MOST_LISTED]]
    return np.isin(steps, steps[odd])


def fit_axis(column: Column, values: Floats, families: list[FamilyName], sharp: bool) -> tuple[Axis, float | None]:
    """With the column's recording step. `values` has none missing; `sharp` says whether to look for edges."""
    distinct, counts = np.unique(values, return_counts=True)
    leaves = [BY_NAME[name] for name in families]
    grid = Grid(0.0, 1.0, 0) if any(leaf.counts_units for leaf in leaves) else grid_of(column, values)
    recorded = grid.step if grid else None
    if grid is None and column.is_temporal:
        grid = Grid(0.0, _MILLISECOND, 3)
    elif grid is None and (len(distinct) == 1 or counts.max(initial=0) >= _PILE):
        grid = _grid_for_piles(distinct, values)
    axis, (low, high) = Axis(), bounds_of(column)
    if not len(distinct):
        return (Axis(step=grid.step, digits=grid.digits) if grid else axis), recorded
    if grid:
        axis = Axis(**grid._asdict())
        if (column.type, grid.step) != ("integer", 1):  # whose codes are its values
            # A leaf with an origin starts at code zero, which is then the lowest that the bound allows.
            start = axis.steps_within(low, high)[0] + 0.5 if any(leaf.origin for leaf in leaves) else math.inf
            shift = min(start, axis.position(distinct[:1])[0])
            axis = Axis(**grid._replace(origin=axis.value_at(np.array([shift]))[0])._asdict())
        listed = _listed(axis, distinct, counts, repeated_only=recorded is None)
        axis = axis.model_copy(update={"values": distinct[listed].tolist(), "counts": counts[listed].tolist()})
    positions, parts = np.repeat(axis.position(distinct), counts), dict[str, object]()
    if sharp:
        first, last = axis.steps_within(low, high)
        tails = find_tail(positions, -1, first, bool(grid)), find_tail(positions, 1, last, bool(grid))
        parts["tails"] = [tail for tail in tails if tail]
    if grid and column.type == "datetime" and not grid.day_of_month:
        parts["week"] = find_week(positions, axis.origin, grid.step, 1.0 if column.unit == "day" else _SECONDS_A_DAY)
    return Axis.model_validate({name: getattr(axis, name) for name in Axis.model_fields} | parts), recorded
