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
MOST_LABELS, FEWEST_ROWS = 30, 50  # of a column, and of each label, that serve as evidence


def _tails(table: Any, share: float) -> list[Range]:
    """Each number's outermost share of rows at either end, cut between two recorded values."""
    found = []
    for name, (end, sign) in product(table.select_dtypes("number"), (("min", 1), ("max", -1))):
        last = table[name].quantile(0.5 + sign * (0.5 - share), interpolation="nearest")
        further = (sign * table[name])[sign * table[name] > sign * last]
        if 3 * len(further) >= share * len(table):
            found.append({name: {end: float(last + sign * further.min()) / 2}})
    return found


def meets(table: Any, conditions: dict[str, Any]) -> Any:
    """Whether each row meets all the conditions, each a label or a range."""
    met = [
        table[name].between(own.get("min", -np.inf), own.get("max", np.inf))
        if isinstance(own, dict)
        else table[name] == own
        for name, own in conditions.items()
    ]
    return np.all(met, axis=0)


def _outcomes(table: Any, event: Range, given: Range) -> Any:
    """Whether the event holds, in each row that meets the evidence."""
    return meets(table, event)[meets(table, given)]


def label_questions(train: Any) -> tuple[list[Any], list[Any]]:
    """The events that one label raises most: for each column of labels, two about numbers and one about a label."""
    counts = {name: train[name].value_counts().head(MOST_LABELS) for name in train.select_dtypes(exclude="number")}
    labels = [{name: label} for name, own in counts.items() for label in own.index[own >= FEWEST_ROWS]]
    if not labels:
        return [], []
    events, given = [*_tails(train, 0.2), *labels], np.array([meets(train, label) for label in labels])
    happens = np.array([meets(train, event) for event in events], float)
    rises = given @ happens.T / given.sum(axis=1)[:, None] - happens.mean(axis=1)
    cases = pd.DataFrame(
        (*label, event in labels, rises[i, j], event, label)
        for (i, label), (j, event) in product(enumerate(labels), enumerate(events))
        if list(label) != list(event)
    ).set_axis(["column", "is_label", "rise", "event", "given"], axis=1)
    cases = cases.sort_values("rise", ascending=False, kind="stable")
    cases = cases[cases.groupby(["column", "is_label"]).cumcount() < 2 - cases["is_label"]].head(QUESTIONS)
    return list(cases["event"]), list(cases["given"])


def what_if_questions(train: Any) -> tuple[list[Range], list[Range]]:
    """The events that most often follow their evidence."""
    pairs = [pair for pair in product(_tails(train, 0.2), _tails(train, 0.1)) if list(pair[0]) != list(pair[1])]
    pairs.sort(key=lambda pair: _outcomes(train, *pair).mean(), reverse=True)
    return [event for event, _ in pairs[:QUESTIONS]], [given for _, given in pairs[:QUESTIONS]]


def what_if_miss(train: Any, events: list[Range], given: list[Range], answers: Any) -> float:
    """The worst, beyond three standard errors."""
    seen = [_outcomes(train, *pair) for pair in zip(events, given, strict=True)]
    shares, counts = np.array([(rows.mean(), len(rows)) for rows in seen]).reshape(-1, 2).T
    return float(np.max(np.abs(answers - shares) - 3 * np.sqrt(np.abs(answers * (1 - answers)) / counts), initial=0))


def mean_miss(train: Any, events: list[Range], given: list[Range], answers: Any) -> float:
    shares = [_outcomes(train, *pair).mean() for pair in zip(events, given, strict=True)]
    return float(np.abs(answers - shares).mean()) if shares else np.nan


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
