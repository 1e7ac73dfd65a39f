"""The diagnostics against ArviZ."""

import warnings

import numpy as np
import pytest

from app.spn.training.convergence import effective_sample_size, split_r_hat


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
