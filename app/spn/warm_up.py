"""Runs each kernel once on a tiny table, so that no job or query waits for the compiler."""

from typing import get_args

import numpy as np

from app.core.columns import Column, Table
from app.core.specs import JobSpec, SamplerName, SpnSpec, TrainingSpec
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import ENGINES, model_of, start_chain
from app.spn.engines.sizes import TableSummary
from app.spn.inference.balancing import balanced
from app.spn.inference.fidelity import nearest_distances
from app.spn.training.planning import plan_job
from app.spn.training.preparation import prepare_table

_COLUMNS = (Column("x", "real"), Column("y", "real", missing=1))
_VALUES = np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=1)
_VALUES[-1, -1] = np.nan


def _train(spn: SpnSpec, sampler: SamplerName) -> None:
    training = TrainingSpec(sampler=sampler, chains=1, sweeps=1, draws=1, validation_fraction=0.1)
    spec = plan_job(JobSpec(spn=spn, training=training), TableSummary(_COLUMNS, len(_VALUES), [1, 1])).spec
    chain = start_chain(prepare_table(Table(_COLUMNS, _VALUES), spec).data(0)).run()
    model = model_of(chain.data.columns, [chain.trained()])
    model.log_density(evidence_from(model.support, _VALUES[:1]))
    model.family_weights()


def warm_up_training() -> None:
    """Starts no thread, so the caller may fork."""
    for sampler in get_args(SamplerName):
        _train(SpnSpec(linked=False), sampler)
    _train(SpnSpec(linked=True), "top_down")


def warm_up_queries() -> None:
    for engine in ENGINES:
        model, last = engine.model(_COLUMNS, [engine.standard_normal()]), np.array([[False, True]])
        row = evidence_from(model.support, _VALUES[:1])
        model.cell_tails(row, model.log_density(row))
        model.log_density(evidence_from(model.support, _VALUES))
        model.predict(row, last)
        given = model.condition(row.without(last))
        given.moments([0, 1])
        given.mutual_information([1], 2, np.random.default_rng(0))
    balanced([np.zeros(2, np.intp)], [np.ones(1)], 1, np.random.default_rng(0))
    nearest_distances(_COLUMNS, _VALUES, _VALUES[:1])
