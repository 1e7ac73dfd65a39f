"""Values by their ranks."""

import numpy as np
from scipy.special import ndtri

from app.spn.numerics.jit import Floats


def normal_scores(values: Floats) -> Floats:
    """Blom's scores of the ranks; ties share their average rank."""
    _, inverse, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[inverse].reshape(values.shape))
