"""Validation rows choose the tree configuration that suits the table."""

import numpy as np

from app.spn.engines.multivariate import settings
from app.spn.engines.multivariate.structure.configurations import TreeConfiguration
from app.spn.engines.multivariate.training.initialiser import Initialiser
from tests.spn.oracle import prepared_as_a_job, reals


def chosen_for(values, **training):
    return Initialiser(prepared_as_a_job(reals(values.shape[1]), values, **training).data(0)).choose_configuration()


def tight_clumps(n_rows):
    rng = np.random.default_rng(0)
    return rng.normal(size=(40, 8))[rng.integers(40, size=n_rows)] + 0.01 * rng.normal(size=(n_rows, 8))


def test_one_gaussian_gets_trees_that_are_not_split():
    rng = np.random.default_rng(0)
    assert chosen_for(rng.normal(size=(600, 5)) @ rng.normal(size=(5, 5))).fewest > 600


def test_tight_clumps_get_fine_trees_that_expect_them():
    chosen = chosen_for(tight_clumps(600))
    assert chosen.clumped and chosen.fewest <= settings.SPLIT_ROWS


def test_too_few_rows_or_seconds_keep_the_default():
    assert chosen_for(tight_clumps(settings.FEWEST_ROWS_TO_CHOOSE - 1)) == TreeConfiguration()
    assert chosen_for(tight_clumps(600), max_seconds=settings.FEWEST_SECONDS_TO_CHOOSE - 1) == TreeConfiguration()
