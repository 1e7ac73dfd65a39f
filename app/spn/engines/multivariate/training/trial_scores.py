"""Scores of a few trial trees on validation rows. Each estimates what a whole ensemble of such trees would score."""

import numpy as np

from app.spn.encoding.evidence import Evidence
from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.inference.predictive import predict
from app.spn.numerics.averages import log_mean_exp
from app.spn.numerics.jit import Floats

_MEDIAN = np.array([0.5])


def density_scores(mixture: Mixture, evidence: Evidence) -> Floats:
    """The log densities. Fine trees gain more from being many, and the second tree's gain foretells the others'."""
    by_tree = mixture.log_densities(evidence, each=False, threaded=False)
    together = log_mean_exp(by_tree)
    gain = np.nan_to_num(together - by_tree.mean(axis=1)).clip(0, settings.MOST_ROW_LOSS)
    return np.asarray(together + settings.LATER_TREES_GAIN * gain)


def _residuals(tree: Mixture, evidence: Evidence, column: int) -> Floats:
    """Of a number's median, in standard deviations, or of a label's probabilities; zero where the cell is missing."""
    wanted, is_number = evidence.known & (np.arange(len(tree.is_number)) == column), tree.is_number[column]
    found = np.zeros((evidence.n_rows, 1 if is_number else tree.warps.n_levels[column]))
    if own := predict(tree, evidence, wanted, _MEDIAN, {}).columns.get(column):
        truth = evidence.point[own.rows, column, None]
        found[own.rows] = (
            (truth - own.found[:, :, 0]) / (truth.std() or 1.0)
            if is_number
            else (truth == np.arange(found.shape[1])) - own.found
        )
    return found


def prediction_scores(trees: list[Mixture], evidence: Evidence, columns: list[int]) -> Floats:
    """Less each row's squared error, or Brier score, over these columns, each predicted from the rest.

    The mean product of two different trees' residuals is unbiased for the squared error of endlessly many trees.
    """
    residuals = np.array([np.hstack([_residuals(tree, evidence, own) for own in columns]) for tree in trees])
    products = residuals.sum(axis=0) ** 2 - (residuals**2).sum(axis=0)
    return np.asarray(-products.sum(axis=1) / (len(trees) * (len(trees) - 1)))
