"""Checkpoints, and the diagnostics against ArviZ."""

import warnings

import numpy as np
import pytest

from app.columns import Column
from app.spn import chain as chain_module
from app.spn.chain import Chain
from app.spn.convergence import effective_sample_size, split_r_hat
from app.spn.draws import Draws
from app.store.formats import pack_checkpoint, unpack_checkpoint
from tests.spn.oracle import data_of

COLUMNS = (Column("x", "real", min=0), Column("k", "integer", min=0))


@pytest.mark.parametrize("structure", ["learned", "balanced"])
@pytest.mark.parametrize("training", [{"moves": "root"}, {"moves": "all"}, {"sampler": "bottom_up"}], ids=str)
def test_a_chain_restored_after_every_step_matches_an_unbroken_one(structure, training, monkeypatch):
    monkeypatch.setattr(chain_module, "_STEP_CELLS", 90)  # so that steps end in the middle of sweeps
    monkeypatch.setattr(chain_module, "_STEP_NODE_ROWS", 1)
    rates = np.random.default_rng(0).gamma(2, 2, 100).round(1)
    values = np.column_stack([rates, np.random.default_rng(1).poisson(3 * rates)])
    data = data_of(
        COLUMNS, values, spn={"structure": structure}, training={"sweeps": 7, "chains": 1, "draws": 3, **training}
    )
    broken = Chain(data)
    while not broken.done:
        broken.step()
        stored = np.frombuffer(bytearray(b"".join(pack_checkpoint(broken.state()))), np.uint8)
        broken = Chain(data, unpack_checkpoint(stored))
    assert len(broken.kept) == 3
    np.testing.assert_equal(vars(Draws.joined(broken.kept)), vars(Draws.joined(Chain(data).run().kept)))


@pytest.mark.parametrize(("chains", "length"), [(1, 9), (1, 101), (2, 10), (4, 500)])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 1])
def test_convergence_diagnostics_match_arviz(chains, length, memory):
    with warnings.catch_warnings(action="ignore"):
        import arviz
    series = np.random.default_rng(length).normal(size=(chains, length))
    for sweep in range(1, length):
        series[:, sweep] += memory * series[:, sweep - 1]
    assert effective_sample_size(series) == pytest.approx(arviz.ess(series), rel=1e-9)
    if chains > 1:  # ArviZ does not split a lone chain
        assert split_r_hat(series) == pytest.approx(arviz.rhat(series), rel=1e-9)


def test_a_series_too_short_or_still_gets_no_diagnostics():
    assert split_r_hat(np.ones((1, 50))) is None
    assert effective_sample_size(np.array([[1.0, 2.0, 3.0]])) is None
