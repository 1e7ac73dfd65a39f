"""The peers that predict one column from the others. Each gives numbers, or the probability of each true label."""

from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression, RidgeCV

from app.core.cores import usable_cores


def is_numeric(column: Any) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column))


def relative_error(known: Any, truth: Any, predicted: Any) -> float:
    """Absolute error over the median's, or log loss over that of the labels' frequencies."""
    if is_numeric(known):
        return float((truth - predicted).abs().sum() / (truth - known.median()).abs().sum())
    frequencies = known.value_counts(normalize=True)[truth]
    return float(np.log(predicted.clip(1e-6)).sum() / np.log(frequencies).sum())


def for_trees(train: Any, *tables: Any) -> list[Any]:
    """LightGBM takes categories, and is particular about names."""
    types = {
        name: float if is_numeric(train[name]) else pd.CategoricalDtype(sorted(set(train[name]))) for name in train
    }
    return [table[list(train)].astype(types).set_axis(range(len(types)), axis=1).add_prefix("c") for table in tables]


def standardised(train: Any, *tables: Any) -> list[Any]:
    """With an indicator for each label."""
    known, *others = (pd.get_dummies(table, dtype=float) for table in for_trees(train, train, *tables))
    return [((table - known.mean()) / known.std().replace(0, 1)).to_numpy() for table in others]


def _of_the_truth(chances: Any, labels: Any, truth: Any) -> Any:
    return (chances * (np.asarray(labels) == truth.to_numpy()[:, None])).sum(axis=1)


def boosted(train: Any, test: Any, name: str) -> Any:
    """Stopped early on a seventh of the rows, and then grown as far on them all."""
    known, asked = for_trees(train.drop(columns=name), train, test)
    labels = None if is_numeric(train[name]) else sorted(set(train[name]))
    goal = train[name] if labels is None else train[name].map(labels.index)
    # Unbounded steps diverge on rare labels.
    classes = {"objective": "multiclass", "num_class": len(labels or ()), "lambda_l2": 1.0, "max_delta_step": 2.0}
    task = {"objective": "l1"} if labels is None else classes
    settings, cut = {**task, "num_threads": usable_cores(), "verbose": -1}, len(train) // 7
    fitted, checked = lightgbm.Dataset(known[cut:], goal[cut:]), lightgbm.Dataset(known[:cut], goal[:cut])
    trial = lightgbm.train(settings, fitted, 500, [checked], callbacks=[lightgbm.early_stopping(20, verbose=False)])
    found = lightgbm.train(settings, lightgbm.Dataset(known, goal), trial.best_iteration).predict(asked)
    return found if labels is None else _of_the_truth(found, labels, test[name])


def linear(train: Any, test: Any, name: str) -> Any:
    known, asked = standardised(train.drop(columns=name), train, test)
    if is_numeric(train[name]):
        return RidgeCV(np.logspace(-3, 3, 7)).fit(known, train[name]).predict(asked)
    model = LogisticRegression(C=0.3, max_iter=500).fit(known, train[name])
    return _of_the_truth(model.predict_proba(asked), model.classes_, test[name])
