"""The sampler on multivariate leaves against the enumerated posterior, its predictives and draws against SciPy's."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln, multigammaln

from app.core.columns import Column
from app.core.errors import Damaged
from app.spn.engines.multivariate.leaves import gaussian
from app.spn.engines.multivariate.leaves.chow_liu import ChowLiuLayout
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import LatentRows, LeafLayout, padded, parents_of, statistics_of
from app.spn.engines.multivariate.training.chain import MultivariateChain
from app.spn.engines.multivariate.training.drawing import draw_parameters
from app.spn.engines.multivariate.training.top_down import ConjugateParameters, posterior, sweep_rows, workspace_for
from app.spn.numerics.randomness import random_state
from app.store.formats import pack_chain, pack_checkpoint, unpack_checkpoint
from tests.spn.oracle import prepared_as_a_job

LEFT = np.array([1, 3, 0, 0, 0], np.int32)  # the root, whose first half is split again
LINKS = ChowLiuLayout.of(np.array([-1, 0], np.int32), np.array([2, 2], np.int32), np.zeros(2, bool), np.empty(0))


def random_prior(shape, rng):
    count, blocks = len(LEFT), shape.blocks
    mean, scale = padded(count, blocks.first[-1]), padded(count, blocks.first_in_matrix[-1])
    mean[:, blocks.places] = rng.normal(0, 0.7, (count, len(blocks.places)))
    for own in blocks.matrices(scale):
        factor = rng.normal(size=(count, own.shape[1], own.shape[1] + 3))
        own[:] = factor @ factor.transpose(0, 2, 1)
    counts = rng.uniform(0.2, 1.5, (count, 6))
    stay, enter, kappa = rng.uniform(0.4, 2, (3, count))
    return ConjugateParameters(
        stay, enter, kappa, rng.uniform(7, 9, count), mean, scale, counts, counts.reshape(count, 3, 2).sum(2)
    )


def rows_of(shape, low, high, states):
    states, rows = np.array(states, np.int32), [padded(len(low), shape.blocks.first[-1]) for _ in range(3)]
    for out, values in zip(rows, (low, high, np.clip(0, low, high)), strict=True):
        out[:, shape.blocks.places] = values
    return LatentRows(*rows, states.clip(0), states < 0)


def log_dirichlet(alpha, counts):
    return (gammaln(alpha + counts) - gammaln(alpha)).sum() + gammaln(alpha.sum()) - gammaln((alpha + counts).sum())


def log_gaussian_evidence(shape, prior, leaf, z):
    """The closed form for all rows at once. `z` may have axes before its rows and coordinates."""
    found, n, kappa = 0.0, z.shape[-2], prior.kappa[leaf]
    parts = np.split(z, np.cumsum(shape.blocks.width), axis=-1)
    for own, mean, scale in zip(
        parts, shape.blocks.vectors(prior.mean), shape.blocks.matrices(prior.scale), strict=False
    ):
        d, offsets = own.shape[-1], own - mean[leaf]
        sums, freedom = offsets.sum(axis=-2), prior.strength[leaf] + d + 1
        after = scale[leaf] + offsets.swapaxes(-1, -2) @ offsets - sums[..., None] * sums[..., None, :] / (kappa + n)
        found += multigammaln((freedom + n) / 2, d) - multigammaln(freedom / 2, d) - n * d / 2 * np.log(np.pi)
        found += (freedom * np.linalg.slogdet(scale[leaf])[1] - (freedom + n) * np.linalg.slogdet(after)[1]) / 2
        found += d / 2 * np.log(kappa / (kappa + n))
    return found


def log_label_evidence(prior, leaf, states):
    counts = np.bincount(np.concatenate([states[:, 0], 2 + 2 * states[:, 0] + states[:, 1]]), minlength=6)
    return sum(map(log_dirichlet, prior.counts[leaf].reshape(3, 2), counts.reshape(3, 2)))


def log_path_evidence(prior, leaves):
    n = np.bincount(leaves, minlength=5)
    top = log_dirichlet(np.array([prior.stay[0], *prior.enter[1:3]]), np.array([n[0], n[1] + n[3] + n[4], n[2]]))
    return top + log_dirichlet(np.array([prior.stay[1], *prior.enter[3:5]]), n[[1, 3, 4]])


@pytest.mark.parametrize("deepest", [0, 1], ids=["root", "all"])
def test_the_sampler_visits_assignments_as_often_as_their_posterior_says(deepest):
    """One number is missing, one is known only to lie in a wide step, and one label is missing."""
    shape, rng = LeafLayout(Blocks.of(np.array([2, 1])), LINKS), np.random.default_rng(3)
    prior, states = random_prior(shape, rng), np.array([[0, 1], [-1, 1], [1, 0]])
    low = np.array([[0.9, -np.inf, 0.3], [-0.8, 0.5, -1.0], [0.0, -1.2, 0.8]])
    high = np.array([[0.9, np.inf, 0.3], [-0.8, 0.5, -1.0], [3.0, -1.2, 0.8]])
    z = np.tile(low, (60, 20, 1, 1))
    z[..., 0, 1], z[..., 2, 0] = np.linspace(-9, 9, 60)[:, None], (np.arange(20) + 0.5) * 0.15
    exact, latent = {}, np.zeros(2)
    for leaves in map(np.array, product(range(5), repeat=3)):
        numbers = np.exp(sum(log_gaussian_evidence(shape, prior, k, z[..., leaves == k, :]) for k in set(leaves)))
        completed = (np.where(states < 0, label, states) for label in (0, 1))
        labels = sum(
            np.exp(sum(log_label_evidence(prior, k, own[leaves == k]) for k in set(leaves))) for own in completed
        )
        weights = numbers * labels * np.exp(log_path_evidence(prior, leaves))
        exact[tuple(leaves)] = weights.sum()
        latent += (weights * z[..., 0, 1] ** 2).sum(), (weights * z[..., 2, 0]).sum()

    rows, cluster, sweeps, whole = rows_of(shape, low, high, states), np.zeros(3, np.int32), 60_000, sum(exact.values())
    leaves = posterior(shape, parents_of(LEFT), prior, statistics_of(shape, rows, cluster, 5))
    walk, seen, moments = (
        workspace_for(shape, LEFT, leaves, np.zeros((2, 2)), random_state(rng)),
        Counter(),
        np.zeros(2),
    )
    for _ in range(sweeps):
        sweep_rows(shape, rows, cluster, leaves, walk, deepest)
        seen[tuple(cluster.tolist())] += 1
        moments += rows.z[0, 1] ** 2, rows.z[2, 0]
    assert sum(abs(seen[state] / sweeps - weight / whole) for state, weight in exact.items()) / 2 < 0.025
    assert moments / sweeps == pytest.approx(latent / whole, rel=0.04)
    assert (walk.moves[1, 0] > 0) == bool(deepest)


@pytest.mark.parametrize("widths", [[1], [3, 2], [20]], ids=str)
def test_a_row_left_out_has_scipys_student_t(widths):
    shape, rng = LeafLayout(Blocks.of(np.array(widths)), LINKS), np.random.default_rng(0)
    prior, z, states = random_prior(shape, rng), rng.normal(size=(9, sum(widths))), rng.integers(2, size=(9, 2))
    rows, cluster = rows_of(shape, z, z, states), np.full(9, 2, np.int32)
    leaves = posterior(shape, parents_of(LEFT), prior, statistics_of(shape, rows, cluster, 5))
    found = sweep_rows(
        shape, rows, cluster, leaves, workspace_for(shape, LEFT, leaves, np.zeros((1, 2)), random_state(rng)), -1
    )
    expected, kappa, freedom = 0.0, prior.kappa[2] + 8, prior.strength[2] + 8 + 2
    for row in range(9):
        expected += log_label_evidence(prior, 2, states) - log_label_evidence(prior, 2, np.delete(states, row, 0))
        parts = (
            np.split(z, np.cumsum(widths), axis=1),
            shape.blocks.vectors(prior.mean),
            shape.blocks.matrices(prior.scale),
        )
        for own, mean, scale in zip(*parts, strict=False):
            others = np.delete(own, row, 0) - mean[2]
            shift = others.sum(axis=0) / kappa
            after = scale[2] + others.T @ others - kappa * np.outer(shift, shift)
            expected += stats.multivariate_t(mean[2] + shift, after * (kappa + 1) / kappa / freedom, freedom).logpdf(
                own[row]
            )
    assert found == pytest.approx(expected, abs=1e-6)


def test_drawn_gaussians_follow_scipys_inverse_wishart():
    scale, n, rng = np.array([[2, 0.9, 0], [0.9, 1, -0.3], [0, -0.3, 3]]), 4000, np.random.default_rng(0)
    mean, covariance = gaussian.draw(np.full(n, 2.5), np.full(n, 6.0), np.ones((n, 3)), np.tile(scale, (n, 1, 1)), rng)
    expected = stats.invwishart(6 + 3 + 1, scale).rvs(n, random_state=rng)
    for i, j in zip(*np.tril_indices(3), strict=True):
        assert stats.ks_2samp(covariance[:, i, j], expected[:, i, j]).pvalue > 1e-3
    white = np.linalg.solve(np.linalg.cholesky(covariance / 2.5), mean[..., None] - 1)
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-3


def test_drawn_weights_and_tables_average_to_their_dirichlet_means():
    shape, rng = LeafLayout(Blocks.of(np.empty(0, int)), LINKS), np.random.default_rng(0)
    prior = random_prior(shape, rng)
    weight, _, _, table = (
        np.mean(part, axis=0)
        for part in zip(*(draw_parameters(shape, LEFT, prior, rng) for _ in range(1500)), strict=True)
    )
    assert weight == pytest.approx([np.exp(log_path_evidence(prior, np.array([leaf]))) for leaf in range(5)], abs=0.025)
    assert table == pytest.approx(prior.counts / np.repeat(prior.totals, 2, axis=1), abs=0.035)


def gappy_data(n_rows=120, **training):
    """Training data of a real, a count and two labels, with 15% of the cells missing."""
    rng = np.random.default_rng(0)
    x = rng.gamma(2, 2, n_rows).round(1)
    values = np.column_stack([x, rng.poisson(3 * x), x + rng.normal(size=n_rows) > 4, rng.integers(3, size=n_rows)])
    values[rng.random(values.shape) < 0.15] = np.nan
    labels = (Column(name, "categorical", categories=("a", "b", "c")) for name in "uv")
    columns = (Column("x", "real", min=0), Column("k", "integer", min=0), *labels)
    return prepared_as_a_job(columns, values, sweeps=5, chains=1, draws=2, **training).data(0)


@pytest.mark.parametrize("moves", ["root", "all"])
def test_a_chain_restored_after_every_step_matches_an_unbroken_one(moves):
    data = gappy_data(moves=moves, max_seconds=4)  # too short to validate, which here would choose a single cluster
    broken, whole = MultivariateChain(data), MultivariateChain(data).run()
    while not broken.done:
        broken.step()
        stored = np.frombuffer(bytearray(b"".join(pack_checkpoint(broken.state()))), np.uint8)
        broken = MultivariateChain(data, unpack_checkpoint(stored))
    assert b"".join(pack_chain(broken.trained())) == b"".join(pack_chain(whole.trained()))
    assert [point[2] for point in broken.progress.trace] == [point[2] for point in whole.progress.trace]
    assert any((tree.state().now.cluster != tree.state().start.cluster).any() for tree in broken.saplings)


def test_a_checkpoint_of_other_rows_is_refused():
    with pytest.raises(Damaged, match="other rows"):
        MultivariateChain(gappy_data(30), MultivariateChain(gappy_data(35)).state())
