"""Labels' effects: the sampler's moves against closed forms, and queries against enumeration and samples."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp

from app.core.columns import Column
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.multivariate.inference import predictive, sampling
from app.spn.engines.multivariate.leaves import effects
from app.spn.engines.multivariate.leaves.gaussian import Blocks
from app.spn.engines.multivariate.structure.clusters import padded
from app.spn.engines.multivariate.structure.ids import names_groups
from app.spn.engines.multivariate.structure.imputation import redraw_missing_labels
from app.spn.engines.multivariate.training.chain import MultivariateChain
from app.spn.engines.multivariate.warps import N_WARPS
from app.spn.inference.predictions import predict_columns
from app.spn.numerics.randomness import random_state
from app.store.formats import pack_chain, pack_checkpoint, unpack_checkpoint
from tests.spn.oracle import asked, chances, fit_table, prepared_as_a_job, reals, samples


def shifted_table(n_labels, n_states, n_rows=1500):
    """Three correlated numbers, and then a chain of labels that each shift them."""
    rng = np.random.default_rng(n_labels)
    states = rng.integers(n_states, size=(n_rows, n_labels))
    for label in range(1, n_labels):
        states[:, label] = np.where(rng.random(n_rows) < 0.4, states[:, label - 1], states[:, label])
    shifts = rng.normal(0, 1, (n_labels, n_states, 3))
    numbers = shifts[np.arange(n_labels), states].sum(axis=1) + rng.normal(size=(n_rows, 3)) @ np.tri(3).T
    labels = (Column(f"c{label}", "categorical", categories=tuple("abcdefgh"[:n_states])) for label in range(n_labels))
    return (*reals(3), *labels), np.hstack([numbers, states])


@pytest.fixture(scope="module")
def two_labels():
    return fit_table(*shifted_table(2, 3), draws=2, sweeps=4)


@pytest.fixture(scope="module")
def seven_labels():
    return fit_table(*shifted_table(7, 6), draws=4, sweeps=4)


def chain_with_gaps():
    columns, values = shifted_table(2, 3, 400)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    return MultivariateChain(prepared_as_a_job(columns, values.round(1), chains=1, draws=2, sweeps=8).data(0))


def test_the_gibbs_moves_of_the_effects_have_the_posterior_of_a_linear_model():
    rng, blocks, n_rows, sizes = np.random.default_rng(0), Blocks.of(np.array([2], np.int32)), 12, (2, 3)
    layout, leaf = effects.EffectLayout.of(np.array(sizes, np.int32), blocks), rng.integers(2, size=n_rows)
    states = np.column_stack([rng.integers(size, size=n_rows) for size in sizes]).astype(np.int32)
    prior = effects.EffectPrior(np.array([1, 2], np.int32), rng.normal(size=(3, 2)))
    z, mean, precisions = padded(n_rows, 1), padded(2, 1), np.array([[[1, 0.4], [0.4, 0.7]], [[0.3, 0], [0, 0.5]]])
    z[:, :2], mean[:, :2] = rng.normal(size=(n_rows, 2)), rng.normal(size=(2, 2))

    to_shifts = block_diag(*(own.T for variable, own in prior.by_variable() for _ in range(sizes[variable])))
    design = np.kron(np.hstack([np.eye(size)[own] for size, own in zip(sizes, states.T, strict=True)]), np.eye(2))
    weighted = (design @ to_shifts).T @ block_diag(*precisions[leaf])
    covariance = np.linalg.inv(weighted @ design @ to_shifts + np.eye(to_shifts.shape[1]))
    expected = to_shifts @ covariance @ weighted @ (z - mean[leaf])[:, :2].ravel()

    drawn = []
    for _ in range(6000):
        effects.redraw(layout, blocks, prior, (z, states, leaf), (mean, [precisions]), rng)
        drawn.append(layout.shift[:, :2].flatten())
    assert np.mean(drawn, axis=0) == pytest.approx(expected, abs=0.04)
    assert np.cov(np.transpose(drawn)) == pytest.approx(to_shifts @ covariance @ to_shifts.T, abs=0.04)


def test_a_missing_label_is_drawn_in_proportion_to_its_table_times_the_numbers_likelihood():
    tree = chain_with_gaps().samplers[0]
    layout, rows, random = tree.layout, tree.rows, random_state(np.random.default_rng(0))
    row = np.flatnonzero(rows.gap[:, 1] & ~rows.gap[:, 0])[0]
    assert layout.effects.has_effect[1]
    assert tree.scope.parent.tolist() == [-1, 0]
    shifts, inverse = layout.effects.shifts_of(1), padded(1, layout.blocks.first_in_matrix[-1])
    layout.blocks.matrices(inverse)[0][:] = 2 * np.eye(3)
    table = tree.prior.counts[0, 3:].reshape(3, 3)[rows.state[row, 0]]
    expected = table * np.exp(-((rows.z[row] + shifts[rows.state[row, 1]] - shifts) ** 2).sum(axis=1))

    leaf, tables, seen = (0.0, 0.0, padded(1, 1)[0], inverse[0]), (tree.prior.counts[0], tree.prior.totals[0]), []
    for _ in range(20_000):
        redraw_missing_labels(layout, rows, row, leaf, tables, 2, (padded(1, 1)[0], np.empty(3)), random)
        seen.append(rows.state[row, 1])
    assert np.bincount(seen, minlength=3) / len(seen) == pytest.approx(expected / expected.sum(), abs=0.02)


def test_a_chain_with_effects_resumes_to_the_last_bit():
    whole, resumed = chain_with_gaps(), chain_with_gaps()
    while not whole.done:
        whole.step()
        resumed.step()
        stored = np.frombuffer(b"".join(pack_checkpoint(resumed.state())), np.uint8)
        resumed = MultivariateChain(resumed.data, unpack_checkpoint(stored))
    assert all(len(tree.effects.variable) for tree in whole.trained().trees)
    assert b"".join(pack_chain(resumed.trained())) == b"".join(pack_chain(whole.trained()))


def enumerated_log_density(mixture, row):
    """The sum over trees, leaves and all states of the unknown labels, by SciPy."""
    warps, terms = mixture.warps, []
    share = (1 - sum(tree.fallback for tree in mixture.trees)) / mixture.n_draws
    for tree in mixture.trees:
        scope, known = tree.scope, ~np.isnan(row[tree.scope.column])
        z, log_slope = [], 0.0
        for column, warp in zip(scope.column[known], scope.warp[known], strict=True):
            knots = slice(*warps.first_knot[N_WARPS * column + warp :][:2])
            z.append(np.interp(row[column], warps.x[knots], warps.z[knots]))
            log_slope += np.log(warps.slopes(column, warp, row[[column]])[0])
        given = row[3:][np.argsort(scope.variable[3:])]
        tables = np.split(tree.table, np.cumsum(scope.entries)[:-1], axis=1)
        for states in product(*(range(3) if np.isnan(cell) else [int(cell)] for cell in given)):
            shift = sum(tree.effects.shift[3 * place + states[own]] for place, own in enumerate(tree.effects.variable))
            for leaf, weight in enumerate(tree.weight):
                factor = np.zeros((3, 3))
                factor[np.tril_indices(3)] = tree.factor[leaf]
                law = stats.multivariate_normal((tree.mean[leaf] + shift)[known], (factor @ factor.T)[known][:, known])
                entries = [3 * (*states, 0)[parent] + state for parent, state in zip(scope.parent, states, strict=True)]
                labels = np.prod([table[leaf, entry] for table, entry in zip(tables, entries, strict=True)])
                terms.append(np.log((tree.fallback or share) * weight * labels) + law.logpdf(z) + log_slope)
    return logsumexp(terms)


@pytest.mark.parametrize("unknown", [[], [3], [4], [3, 4], [0, 4], [0, 1, 3, 4]])
def test_densities_with_few_unknown_labels_are_exact(two_labels, unknown):
    network = two_labels.network
    assert all(len(tree.effects.variable) == 2 for tree in network.mixture.trees)
    row = network.condition(evidence_from(network.support, np.full((1, 5), np.nan))).sample(1, np.random.default_rng(1))
    row[0, unknown] = np.nan
    found = network.log_density(evidence_from(network.support, row))[0]
    assert found == pytest.approx(enumerated_log_density(network.mixture, row[0]), abs=2e-3)


@pytest.mark.parametrize(
    "event", [{0: (2, 99)}, {0: (-99, -1), 2: (0, 99)}, {1: (3, 99), 5: 2}, {2: (1, 4), 3: 0, 9: 1}]
)
def test_matched_probabilities_are_within_a_hundredth_of_the_samples(seven_labels, event):
    evidence = seven_labels.layer.encode(asked(seven_labels, event)).evidence
    assert sampling.posterior(seven_labels.network.mixture, evidence).is_matched
    labels = {column: cell for column, cell in event.items() if column >= 3}
    drawn = samples(seven_labels, 60_000, labels)
    inside = [(drawn[:, c] >= cell[0]) & (drawn[:, c] <= cell[1]) for c, cell in event.items() if c < 3]
    both, given = chances(seven_labels, event, labels)
    assert both / given == pytest.approx(np.all(inside, axis=0).mean(), abs=0.01)


def test_samples_given_a_range_agree_with_those_that_fall_in_it(seven_labels):
    free, given = samples(seven_labels, 150_000), samples(seven_labels, 30_000, {0: (2, 99)})
    kept = free[free[:, 0] >= 2]
    assert given[:, :3].mean(axis=0) == pytest.approx(kept[:, :3].mean(axis=0), abs=0.08)
    for label in range(3, 10):
        shares = [np.bincount(own[:, label].astype(int)) / len(own) for own in (given, kept)]
        assert shares[0] == pytest.approx(shares[1], abs=0.015)


@pytest.mark.parametrize("gaps", [[], [4], [4, 7], [0, 4, 5, 6, 7]])
def test_all_cells_tails_at_once_are_near_those_of_a_pass_for_each(seven_labels, gaps):
    rows, network = samples(seven_labels, 8), seven_labels.network
    rows[:, gaps] = np.nan
    evidence = seven_labels.layer.encode(asked(seven_labels, *(dict(enumerate(row)) for row in rows))).evidence
    expected = predictive.cell_tails_one_by_one(network.mixture, evidence, evidence.known).tails
    found = network.cell_tails(evidence, network.log_density(evidence)).tails
    misses = np.abs(found - expected)
    assert misses[evidence.known].mean() < 0.03
    assert len(gaps) == 2 or np.nanmax(misses[:, :3]) < 0.01  # of two such labels, one is matched


def test_a_label_moves_a_number_as_it_does_in_the_table(seven_labels):
    values, wanted = shifted_table(7, 6)[1], np.tile(np.arange(10) == 0, (6, 1))
    found = predict_columns(seven_labels, asked(seven_labels, *({6: state} for state in range(6))), wanted)
    expected = [np.median(values[values[:, 6] == state, 0]) for state in range(6)]
    assert found.columns[0].found[:, 1] == pytest.approx(expected, abs=0.2 * values[:, 0].std())


def test_mutual_information_from_histograms_is_that_of_the_densities(two_labels):
    rows, conditioned = samples(two_labels, 3000), two_labels.condition(two_labels.nothing).conditioned
    found = conditioned.mutual_information([0, 1, 3], 3000, np.random.default_rng(0))[0]
    for (i, first), (j, second) in [((0, 0), (1, 1)), ((1, 1), (2, 3))]:
        pair, one, other = (
            two_labels.log_density(asked(two_labels, *({c: row[c] for c in own} for row in rows)))
            for own in ((first, second), (first,), (second,))
        )
        assert found[i, j] == pytest.approx((pair - one - other).mean(), abs=0.05)


def test_a_number_names_groups_only_if_its_neighbours_are_no_guide():
    rng = np.random.default_rng(0)
    number, noise = rng.integers(300, size=2000), rng.normal(size=2000)
    assert names_groups(np.column_stack([number, 3 * rng.normal(size=300)[number] + noise]), 0)
    assert not names_groups(np.column_stack([number, number / 30 + noise]), 0)
    assert not names_groups(np.column_stack([number, number**2.0]), 0)
