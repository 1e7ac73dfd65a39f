"""Slow, plain versions of the mathematics, built on SciPy, and shorthand for training in this process."""

from dataclasses import replace

import numpy as np
from scipy import stats

from app.core.columns import Column, Table
from app.core.specs import JobSpec
from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.steps import described
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.choice import linked_by_default, model_of, start_chain
from app.spn.engines.sizes import TableSummary
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.training.chain import UnivariateChain
from app.spn.inference.model import TableModel
from app.spn.leaves.dispatch import CATEGORICAL, EXPONENTIAL, GAUSSIAN
from app.spn.training.planning import plan_job
from app.spn.training.preparation import prepare_table


def plan(columns, values, **spec):
    values = np.array(values, dtype=float)
    return plan_job(JobSpec(**spec), TableSummary(columns, len(values), list(np.fmax.reduce(values, initial=0))))


def data_of(columns, values, index=0, **spec):
    return TrainingData(Table(columns, np.array(values, dtype=float)), plan(columns, values, **spec).spec, index)


def fit(columns, values, spn=None, **training):
    spec = {"spn": spn or {}, "training": {"chains": 2, "sweeps": 20, "draws": 4, **training}}
    chains = [UnivariateChain(data_of(columns, values, i, **spec)).run() for i in range(spec["training"]["chains"])]
    return model_of(columns, [(chain.net, Draws.joined(chain.kept)) for chain in chains])


def leaf_distribution(member, draw, leaf):
    net = member.net
    location, sharpness, _ = member.params.leaf[draw, :, leaf]
    if net.family[leaf] == CATEGORICAL:
        cuts = net.cuts_of(net.column[leaf])
        chances = member.params.table[draw, net.table_start[leaf] + np.arange(len(cuts) - 1) * net.table_stride[leaf]]
        return stats.rv_histogram((chances, cuts), density=False)
    if net.family[leaf] == GAUSSIAN:
        return stats.norm(location, 1 / sharpness)
    return stats.expon(location, 1 / sharpness) if net.family[leaf] == EXPONENTIAL else stats.poisson(sharpness)


def _leaf_value(model, member, draw, leaf, cell):
    column, law = member.net.column[leaf], leaf_distribution(member, draw, leaf)
    lower, upper, half = model.support.lower[column], model.support.upper[column], model.support.discrete[column] / 2

    def mass(low, high):
        low, high = max(low, lower), min(high, upper)
        return law.sf(low) - law.sf(high) if law.cdf(low) > 0.5 else law.cdf(high) - law.cdf(low)

    if isinstance(cell, list):
        return sum(mass(low - half, high + half) for low, high in cell) / mass(lower, upper)
    return (mass(cell - half, cell + half) if half else law.pdf(cell)) / mass(lower, upper)


def densities_by_draw(model, cells):
    """`cells` maps a column's index to a value or to a list of intervals."""

    def value(member, draw, node):
        net = member.net
        if node < len(net.column):
            column = net.column[node]
            return _leaf_value(model, member, draw, node, cells[column]) if column in cells else 1.0
        edges = range(net.first[node], net.first[node + 1])
        below = np.array([value(member, draw, net.child[edge]) for edge in edges])
        return below @ member.params.weight[draw, edges] if net.is_sum[node] else below.prod()

    return np.array([value(m, d, len(m.net.is_sum) - 1) for m in model.members for d in range(m.n_draws)])


def reals(count):
    return tuple(Column(f"x{d}", "real") for d in range(count))


def prepared_as_a_job(columns, values, spn=None, **training):
    values = np.array(values, dtype=float)
    columns = tuple(
        replace(c, missing=int(gaps)) for c, gaps in zip(columns, np.isnan(values).sum(axis=0), strict=True)
    )
    table, request = described(Table(columns, values)), linked_by_default(JobSpec(spn=spn or {}, training=training))
    return prepare_table(table, plan(table.columns, values, **dict(request)).spec)


def fit_table(columns, values, spn=None, **training):
    """As a job does: through the encoding layer, and with multivariate leaves unless the spec rules them out."""
    prepared = prepared_as_a_job(columns, values, spn, **{"chains": 2, "sweeps": 10, "draws": 4, **training})
    chains = [start_chain(prepared.data(index)).run().trained() for index in range(prepared.spec.training.chains)]
    return TableModel.of(prepared.layer.all_columns, chains, prepared.layer.encoding)


def asked(model, *rows):
    """A row maps a column's index to a value, a (low, high) range or a `Choice`."""
    values, choices = np.full((len(rows), len(model.columns)), np.nan), {}
    for number, row in enumerate(rows):
        for column, cell in row.items():
            if isinstance(cell, tuple):
                choices[number, column] = cell if isinstance(cell, Choice) else Choice("range", cell)
            else:
                values[number, column] = cell
    return Asked(values, choices)


def chances(model, *rows):
    return np.exp(model.log_density(asked(model, *rows)))


def samples(model, n, given=None, seed=0):
    return model.sample(model.condition(asked(model, given or {})), n, np.random.default_rng(seed))
