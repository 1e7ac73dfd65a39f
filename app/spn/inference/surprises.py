"""Rows' p-values and cells' surprises (negative log tail probabilities), in codes."""

from collections.abc import Callable

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.base import Model
from app.spn.numerics.jit import Flags, Floats

REFERENCE_ROWS = 999


def distinct_rows(flags: Flags) -> tuple[Flags, np.ndarray]:
    """With which of them each row is. As bytes they sort far sooner than by `np.unique` along an axis."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
    return flags[first], inverse.ravel()


def p_values(own: Floats, plain: Flags, typical: Callable[[Flags], Floats]) -> Floats:
    """The share of the model's own rows that are at most as likely as each row, on the columns where it is `plain`.

    `typical` gives the log densities of those rows on a set of columns, and `own` holds each asked row's.
    """
    patterns, pattern_of = distinct_rows(plain)
    found = np.empty(len(own))
    for index, pattern in enumerate(patterns):
        rows = pattern_of == index
        found[rows] = (1 + np.searchsorted(np.sort(typical(pattern)), own[rows] + 1e-9)) / (1 + REFERENCE_ROWS)
    return found


def surprises(model: Model, evidence: Evidence, log_density: Floats | None = None) -> tuple[Floats, Floats]:
    """With the cells' shifts, as in `CellTails`. `log_density` is that of the rows, if it is at hand."""
    impossible = evidence.impossible
    rest = evidence.without(impossible)
    log_density = model.log_density(rest) if log_density is None else log_density.copy()
    if len(changed := np.flatnonzero(impossible.any(axis=1))):
        log_density[changed] = model.log_density(rest.take(changed))
    tails, shifts = model.cell_tails(rest, log_density)
    return np.where(impossible, np.inf, np.abs(np.log(tails.clip(1e-300, 1))).round(12)), shifts
