"""Runs each kernel once on a tiny table, so that no job or query waits for the compiler."""

import numpy as np

from app.columns import Column, Table
from app.specs import JobSpec, SpnSpec, TrainingSpec
from app.spn.answering.anomalies import anomalies
from app.spn.answering.conditioning import condition
from app.spn.answering.dependence import mutual_information
from app.spn.answering.model import Model
from app.spn.answering.moments import moments
from app.spn.circuit.builder import Builder
from app.spn.circuit.draws import Draws
from app.spn.circuit.evidence import evidence_from
from app.spn.encoding.preparation import prepare_table
from app.spn.leaves.dispatch import GAUSSIAN
from app.spn.training.chain import METHODS, Chain
from app.spn.training.diagnostics import family_weights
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


def warm_up_queries() -> None:
    builder = Builder()
    builder.product([builder.leaf(0, GAUSSIAN), builder.leaf(1, GAUSSIAN)])
    draws = Draws(np.ones((1, 2)), np.zeros((1, 2)), np.ones((1, 2)), np.ones((1, 0)))
    model = Model(_COLUMNS, [(builder.finish([np.empty(0)] * 2).network, draws)])
    row = evidence_from(model.support, _VALUES[:1])
    anomalies(model, row)
    given = condition(model, row.without(np.array([[False, True]])))
    moments(given, [0, 1])
    mutual_information(given, [1], 2, np.random.default_rng(0))
