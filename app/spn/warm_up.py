"""Runs each kernel once on a tiny table, so that no job or query waits for the compiler."""

from typing import get_args

import numpy as np

from app.core.columns import Column, Table
from app.core.specs import JobSpec, SamplerName, SpnSpec, TrainingSpec
from app.spn.encoding.evidence import evidence_from
from app.spn.engines.choice import ENGINES, model_of, start_chain
from app.spn.engines.predicted import USUAL
from app.spn.engines.sizes import TableSummary
from app.spn.inference.balancing import balanced
from app.spn.inference.fidelity import nearest_distances
from app.spn.inference.histogram_information import HISTOGRAM_ROWS, histogram_information
from app.spn.numerics.compiler import KERNELS
from app.spn.training.planning import plan_job
from app.spn.training.preparation import prepare_table

_REAL = tuple(Column(f"x{place}", "real") for place in range(14))
_COLUMNS = (Column("x", "real"), Column("y", "real", missing=1), Column("side", "categorical", categories=("-", "+")))
_WALK = np.random.default_rng(0).normal(size=(40, 2)).cumsum(axis=1)
_VALUES = np.column_stack([_WALK, _WALK[:, 0] > 0])
_VALUES[-1, 1] = np.nan


def _train(spn: SpnSpec, sampler: SamplerName) -> None:
    training = TrainingSpec(sampler=sampler, chains=1, sweeps=1, draws=1, validation_fraction=0.1)
    spec = plan_job(JobSpec(spn=spn, training=training), TableSummary(_COLUMNS, len(_VALUES), [1, 1, 1])).spec
    chain = start_chain(prepare_table(Table(_COLUMNS, _VALUES), spec).data(0)).run()
    model = model_of(chain.data.columns, [chain.trained()])
    model.log_density(evidence_from(model.support, _VALUES[:1]))
    model.family_weights()


def warm_up_training(univariate: bool = False) -> None:
    """The default engine's, and if asked the paper's too. It starts no thread, so the caller may fork."""
    _train(SpnSpec(linked=True), "top_down")
    for sampler in get_args(SamplerName) if univariate else ():
        _train(SpnSpec(linked=False), sampler)


def warm_up_queries(univariate: bool = False) -> None:
    """The default engine's, and if asked the paper's too."""
    rng, is_first = np.random.default_rng(0), np.arange(len(_REAL))[None] == 0
    balanced([np.zeros(2, np.intp)], [np.ones(1)], 1, rng)
    nearest_distances(_COLUMNS, _VALUES, _VALUES[:1])
    histogram_information(np.zeros((HISTOGRAM_ROWS + 1, 2)), np.zeros(2, bool), 1)
    for engine in ENGINES if univariate else ENGINES[:1]:
        model = engine.model(_REAL, [engine.example(len(_REAL))])
        row = evidence_from(model.support, np.zeros(is_first.shape))
        for wanted in (is_first, ~is_first):
            model.predict(row, wanted, summary=USUAL._replace(mean=True))
            model.cell_tails(rest := row.without(wanted), model.log_density(rest))
        model.cell_tails(row, model.log_density(row))
        given = model.condition(row.without(~is_first))
        given.moments([0, 1])
        given.mutual_information([1], 2, rng)


def compiled_share() -> float:
    """The share of the default engine's kernels that need no compiling; all of them if there is no cache to fill."""
    own = [kernel for kernel in KERNELS if kernel.__module__.startswith("app.spn.engines.multivariate")]
    return sum(not kernel.awaits_compiling for kernel in own) / len(own)
