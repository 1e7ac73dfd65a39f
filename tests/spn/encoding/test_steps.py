"""Finding the grid that a column was recorded on."""

import numpy as np
import pytest

from app.spn.encoding.steps import find_grid

RNG = np.random.default_rng(0)
PRICES = RNG.gamma(4, 10, 600).round(2)
GRIDS = {
    "cents": (PRICES, 0.01),
    "few cents, far apart": (RNG.uniform(0, 3000, 25).round(2), 0.01),
    "three levels": (RNG.choice([2.5, 5, 7.5], 60), 2.5),
    "uneven levels": (RNG.choice([0, 0.05, 0.1, 0.25], 80), 0.05),
    "mostly zero": (np.where(RNG.random(600) < 0.9, 0, PRICES), 0.01),
    "rare halves": (RNG.integers(1, 6, 900) + 0.5 * (RNG.random(900) < 0.04), 0.5),
    "one slip": (np.append(RNG.integers(2, 11, 500) / 2, 13 / 3), 0.5),
    "a cap off the grid": (np.minimum(RNG.normal(50, 20, 800).round(), 88.888), 1),
    "an outlier": (np.append(RNG.normal(size=300).round(1), 1e6), 0.1),
}


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (2.54, 0), (1e-9, 0), (1 / np.pi, -np.e)], ids=str)
def test_the_step_follows_the_unit(name, factor, shift):
    values, step = GRIDS[name]
    assert find_grid(values * factor + shift, whole=False).step == pytest.approx(step * factor, rel=1e-6)


def test_a_standardised_column_saved_to_a_few_digits_keeps_its_step():
    values = RNG.integers(18, 70, 500).astype(float)
    for saved in (
        (scores := (values - values.mean()) / values.std()).round(4),
        scores.astype(np.float32).astype(float),
    ):
        assert find_grid(saved, whole=False).step == pytest.approx(1 / values.std(), rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_no_grid_is_claimed_by_chance(seed):
    rng = np.random.default_rng(seed)
    assert find_grid(rng.lognormal(0, 1 + seed % 3, 4 + seed**3), whole=False) is None
    assert find_grid(rng.integers(10**4, size=4 + seed).astype(float), whole=True).step == 1


def test_whole_numbers_keep_a_coarser_step_only_if_nearly_all_are_on_it():
    thousands = RNG.normal(50, 12, 1000).round() * 1000
    assert find_grid(np.append(thousands, 50_500), whole=True).step == 1000
    assert (
        find_grid(np.where(RNG.random(1000) < 0.1, thousands + RNG.integers(1000, size=1000), thousands), True).step
        == 1
    )
