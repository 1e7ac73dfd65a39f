"""Dates that follow one another closely, as a departure does its arrival.

A weekly axis stretches busy hours and shrinks the nights, so that a stay's length in codes depends on when it began.
Where that would blur such a tie, the dates keep even axes.
"""

from itertools import combinations

import numpy as np

from app.core.columns import Column
from app.spn.encoding.axes import Axis
from app.spn.numerics.jit import Floats

_MOST_ROWS, _FEWEST_ROWS = 2000, 20
_BLUR = 1.25  # the factor by which the spread of a difference may grow
_RARE = 0.02  # of the most usual time's frequency


def _seconds(column: Column, axis: Axis, cells: Floats) -> tuple[Floats, Floats]:
    """As they are, and as their codes would have them."""
    unit, positions = 86_400 if column.unit == "day" else 1, axis.position(cells)
    codes = (axis.code_edge(positions - 0.5) + axis.code_edge(positions + 0.5)) / 2
    return unit * cells, unit * codes * axis.code_size


def _spread(differences: Floats) -> float:
    return float(np.ptp(np.quantile(differences, [0.1, 0.9])))


def with_ties_kept(columns: tuple[Column, ...], axes: list[Axis], values: Floats) -> list[Axis]:
    """Of tied dates, the one with the sharpest pattern keeps it loosely, and the others keep only their idle times."""
    few, axes = values[:: len(values) // _MOST_ROWS + 1], list(axes)
    dates = {p: _seconds(column, axes[p], few[:, p]) for p, column in enumerate(columns) if column.type == "datetime"}
    tied = set[int]()
    for first, second in combinations(dates, 2):
        plain, coded = np.subtract(dates[first], dates[second])[:, ~np.isnan(few[:, first] + few[:, second])]
        if (
            len(plain) >= _FEWEST_ROWS
            and (axes[first].week or axes[second].week)
            and _spread(coded) > _BLUR * _spread(plain) + 1
        ):
            tied |= {first, second}
    weeks = {place: week for place in sorted(tied) if (week := axes[place].week)}
    for rank, (place, week) in enumerate(sorted(weeks.items(), key=lambda own: own[1].mean_width / max(own[1].widths))):
        if rank:
            week = week.model_validate(
                week.model_dump() | {"widths": np.minimum(week.widths, np.ceil(_RARE * max(week.widths))).tolist()}
            )
        axes[place] = axes[place].model_copy(update={"week": None, "loose_week": week})
    return axes
