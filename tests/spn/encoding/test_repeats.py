"""Copies are told from the repeats that coarse columns have anyway."""

import numpy as np
import pytest

from app.core.columns import Table
from app.spn.encoding.repeats import without_copies
from app.spn.training.preparation import prepare_table
from tests.spn.oracle import plan, reals

RNG = np.random.default_rng(0)
N = 900
A, B, CITY = RNG.integers(150, size=N), RNG.integers(80, size=N), RNG.zipf(1.3, N) % 150
COARSE = {
    "levels": RNG.integers(4, size=(N, 3)),
    "dependent flags": RNG.random((N, 25)) < np.where(RNG.random((N, 1)) < 0.5, 0.03, 0.9),
    "a sum": np.column_stack([A, B, A + B]),
    "a lookup": np.column_stack([RNG.normal(size=(150, 2))[CITY], RNG.integers(2, size=N)]),
    "one line of steps": np.column_stack([B, 2 * B]),
    "a row of zeros": RNG.gamma(2, size=(N, 4)) * (RNG.random((N, 1)) < 0.4),
}
FINE = {
    "reals": RNG.normal(size=(300, 2)),
    "rounded": RNG.normal(size=(300, 7)).round(1),
    "many labels": RNG.integers(6, size=(300, 24)),
    "gaps": np.where(RNG.random((300, 5)) < 0.1, np.nan, RNG.normal(size=(300, 5))),
}


@pytest.mark.parametrize("name", COARSE)
def test_expected_repeats_stay(name):
    values = COARSE[name].astype(float)
    assert len(np.unique(values, axis=0)) < N - 10
    assert without_copies(values) is None


@pytest.mark.parametrize("name", FINE)
def test_copies_count_once(name):
    original = np.repeat(np.arange(300), np.random.default_rng(1).integers(1, 5, 300))
    assert original[without_copies(FINE[name][original].astype(float))].tolist() == list(range(300))


def test_a_common_row_keeps_its_share_among_copies():
    values = np.tile(COARSE["a row of zeros"], (3, 1))
    assert (values[without_copies(values), 0] == 0).mean() == pytest.approx((values[:, 0] == 0).mean(), abs=0.01)


def test_no_validation_row_has_a_copy_in_training():
    values = np.tile(FINE["reals"], (3, 1))
    spec = plan(reals(2), values, training={"validation_fraction": 0.2}).spec
    prepared = prepare_table(Table(reals(2), values), spec)
    assert (len(prepared.table.values), prepared.held_out.evidence.n_rows, prepared.copies) == (240, 60, 600)
    assert not np.isin(prepared.held_out.evidence.point[:, 0], prepared.table.values[:, 0]).any()
