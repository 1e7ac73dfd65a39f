"""Runs each kernel once on a tiny table, so that no job or query waits for the compiler."""

import numpy as np

from app.core.columns import Column, Table
from app.core.specs import JobSpec, SpnSpec, TrainingSpec
from app.spn.answering.anomalies import anomalies
from app.spn.answering.conditioning import condition
from app.spn.answering.dependence import mutual_information
from app.spn.answering.imputation import predict
from app.spn.answering.model import Model
from app.spn.answering.moments import moments
from app.spn.answering.table.balancing import balanced
from app.spn.answering.table.fidelity import nearest_distances
from app.spn.circuit.builder import Builder
from app.spn.circuit.draws import Draws
from app.spn.circuit.evidence import evidence_from
from app.spn.circuit.grove import Grove, Scope, Tree
from app.spn.circuit.warps import N_WARPS, Warps
from app.spn.encoding.preparation import prepare_table
from app.spn.leaves.dispatch import GAUSSIAN
from app.spn.training.chain import METHODS, Chain
from app.spn.training.diagnostics import family_weights
from app.spn.training.linked.chain import LinkedChain
from app.spn.training.planning import TableSummary, plan_job

_COLUMNS = (Column("x", "real"), Column("y", "real", missing=1))
_VALUES = np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=1)
_VALUES[-1, -1] = np.nan


def warm_up_training() -> None:
    """Starts no thread, so the caller may fork."""
    for sampler in METHODS:
        training = TrainingSpec(sampler=sampler, chains=1, sweeps=1, draws=1, validation_fraction=0.1)
        spec = plan_job(JobSpec(spn=SpnSpec(), training=training), TableSummary(_COLUMNS, len(_VALUES), [1, 1])).spec
        chain = Chain(prepare_table(Table(_COLUMNS, _VALUES), spec).data(0)).run()
    model = Model(chain.data.columns, [(chain.net, Draws.joined(chain.kept))])
    model.log_density(evidence_from(model.support, _VALUES[:1]))
    family_weights(model)
    training = TrainingSpec(chains=1, sweeps=1, draws=1, validation_fraction=0.1)
    spec = plan_job(
        JobSpec(spn=SpnSpec(linked=True), training=training), TableSummary(_COLUMNS, len(_VALUES), [1, 1])
    ).spec
    LinkedChain(prepare_table(Table(_COLUMNS, _VALUES), spec).data(0)).run()


def _tiny_grove() -> Grove:
    knots, none, pair = np.tile([-99.0, 99.0], 2 * N_WARPS), np.empty(0, np.int32), np.arange(2, dtype=np.int32)
    warps = Warps(np.arange(0, len(knots) + 1, 2, dtype=np.int32), knots, knots, np.zeros(3, np.int32), np.empty(0))
    scope = Scope(pair, pair, 2 * pair, none, none, none > 0, np.empty(0, np.float32), 0 * pair - 1, none)
    mean, factor, table = (np.ones((1, size), np.float32) for size in (2, 3, 0))
    return Grove(warps, [Tree(scope, np.ones(1), mean, factor, table)])


def warm_up_queries() -> None:
    builder = Builder()
    builder.product([builder.leaf(0, GAUSSIAN), builder.leaf(1, GAUSSIAN)])
    draws = Draws(np.ones((1, 2)), np.zeros((1, 2)), np.ones((1, 2)), np.ones((1, 0)))
    for chain in ((builder.finish([np.empty(0)] * 2).network, draws), _tiny_grove()):
        model, last = Model(_COLUMNS, [chain]), np.array([[False, True]])
        row = evidence_from(model.support, _VALUES[:1])
        anomalies(model, row)
        predict(model, row, last)
        given = condition(model, row.without(last))
        moments(given, [0, 1])
        mutual_information(given, [1], 2, np.random.default_rng(0))
    balanced([np.zeros(2, np.intp)], [np.ones(1)], 1, np.random.default_rng(0))
    nearest_distances(_COLUMNS, _VALUES, _VALUES[:1])
