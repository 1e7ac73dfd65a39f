"""Which numbers name groups of rows, as a patient's number does."""

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.numerics.jit import Floats

_MOST_PAIRS, _FEWEST_PAIRS = 400, 30


def names_groups(codes: Floats, column: int) -> bool:
    """Whether rows with the same value agree in another column far better than rows with neighbouring values do."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.flatnonzero(~np.isnan(codes[:, column])))
    rows = rows[np.argsort(codes[rows, column], kind="stable")]
    is_same = np.diff(codes[rows, column]) == 0
    # The last two rows of a value, and the second of them with the next value's first: so each value counts once.
    ends = np.flatnonzero(is_same[:-1] & ~is_same[1:]) + 1
    if len(ends) < max(_FEWEST_PAIRS, np.count_nonzero(~is_same) / 2):  # most values must repeat
        return False
    ends = rng.permutation(ends)[:_MOST_PAIRS]
    others = (ends - 1, ends + 1, rng.permutation(ends))
    distances = np.ma.masked_invalid([np.abs(codes[rows[ends]] - codes[rows[other]]) for other in others])
    same, neighbours, _ = (distances / distances[2].mean(axis=0)).clip(max=1).mean(axis=1)
    noise = 1.5 / np.sqrt(distances[0].count(axis=0).clip(1))  # about three standard errors
    return bool(np.delete((neighbours - same - noise).filled(0), column).max(initial=0) > settings.ID_AGREEMENT)
