"""Small models for cross-fitting: each is trained without one fold of the rows, and judges just that fold."""

from dataclasses import replace

import numpy as np

from app.core.columns import Table
from app.spn.encoding.folds import folds_of
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.choice import TrainedChain, engine_for
from app.spn.numerics.threads import in_parallel
from app.spn.training.preparation import Prepared

_FEWEST_ROWS, _FEWEST_SECONDS = 30, 5
_PLANS = ((10_000, 4, 3), (100_000, 3, 2), (np.inf, 2, 2))  # up to so many cells: the folds, and the trees of each
_MOST_CELLS, _ROWS = 150_000, (1000, 4000)  # of one fold's model, and the bounds on its rows
_FIRST_INDEX = 1000  # past any chain's, so that their random streams differ


def train_folds(table: Table, prepared: Prepared) -> list[TrainedChain]:
    """None for a tiny table, a job in a great hurry, or an engine that has no rough fit."""
    spec, codes = prepared.spec, prepared.table.values
    rough_fit = engine_for(spec.spn).rough_fit
    if rough_fit is None or len(codes) < _FEWEST_ROWS or (spec.training.max_seconds or np.inf) < _FEWEST_SECONDS:
        return []
    n_folds, n_trees = next(plan[1:] for plan in _PLANS if codes.size <= plan[0])
    most = int(np.clip(_MOST_CELLS // codes.shape[1], *_ROWS))
    rows = np.random.default_rng(spec.training.seed).permutation(len(codes))[: 4 * most]
    folds = folds_of(table.values[prepared.used[rows]], n_folds)
    if len(rows) - np.bincount(folds).max() < _FEWEST_ROWS // 3:  # nearly all rows are the same
        return []

    def fit(fold: int) -> TrainedChain:
        others = replace(prepared.table, values=codes[np.sort(rows[folds != fold][:most])])
        chain: TrainedChain = rough_fit(TrainingData(others, spec, _FIRST_INDEX + fold), n_trees)
        return chain

    return in_parallel(fit, range(n_folds))
