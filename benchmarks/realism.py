"""How closely a model's what-if answers and samples follow the table."""

from itertools import product
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.neighbors import NearestNeighbors

from benchmarks.predictors import for_trees, standardised

Range = dict[str, dict[str, float]]
QUESTIONS = 60


def _tails(table: Any, share: float) -> list[Range]:
    """Each number's outermost share of rows at either end, cut between two recorded values."""
    found = []
    for name, (end, sign) in product(table.select_dtypes("number"), (("min", 1), ("max", -1))):
        last = table[name].quantile(0.5 + sign * (0.5 - share), interpolation="nearest")
        further = (sign * table[name])[sign * table[name] > sign * last]
        if 3 * len(further) >= share * len(table):
            found.append({name: {end: float(last + sign * further.min()) / 2}})
    return found


def _outcomes(table: Any, event: Range, given: Range) -> Any:
    """Whether the event holds, in each row that meets the evidence."""
    holds, meets = (
        table[name].between(ends.get("min", -np.inf), ends.get("max", np.inf))
        for name, ends in (*event.items(), *given.items())
    )
    return holds[meets]


def what_if_questions(train: Any) -> tuple[list[Range], list[Range]]:
    """The events that most often follow their evidence."""
    pairs = [pair for pair in product(_tails(train, 0.2), _tails(train, 0.1)) if list(pair[0]) != list(pair[1])]
    pairs.sort(key=lambda pair: _outcomes(train, *pair).mean(), reverse=True)
    return [event for event, _ in pairs[:QUESTIONS]], [given for _, given in pairs[:QUESTIONS]]


def what_if_miss(train: Any, events: list[Range], given: list[Range], answers: Any) -> float:
    """The worst, beyond three standard errors."""
    seen = [_outcomes(train, *pair) for pair in zip(events, given, strict=True)]
    shares, counts = np.array([(rows.mean(), len(rows)) for rows in seen]).T
    return float(np.max(np.abs(answers - shares) - 3 * np.sqrt(np.abs(answers * (1 - answers)) / counts), initial=0))


def detected(train: Any, test: Any, samples: Any) -> float:
    rows, is_sample = pd.concat(for_trees(train, test, samples[: len(test)])), np.repeat([0, 1], len(test))
    judge = lightgbm.LGBMClassifier(n_estimators=150, num_leaves=15, n_jobs=1, verbose=-1)
    folds = StratifiedKFold(4, shuffle=True, random_state=0)
    return float(
        roc_auc_score(is_sample, cross_val_predict(judge, rows, is_sample, cv=folds, method="predict_proba")[:, 1])
    )


def nearer(train: Any, test: Any, samples: Any) -> float:
    known, *others = standardised(train, train, test, samples)
    distances = NearestNeighbors(n_neighbors=1).fit(known).kneighbors(np.vstack(others))[0]
    return float(roc_auc_score(np.repeat([1, 0], [len(test), len(samples)]), distances.ravel().round(5)))
