"""`fill` beside scikit-learn's IterativeImputer with extra trees, with a fifth of each table's cells removed at random.

Our time is from the upload to the filled file. Errors are over those of the column's median, mean or commonest label.
"""

import io
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from app.core.cores import usable_cores
from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.predictors import is_numeric

MOST_ROWS, REMOVED = 3000, 0.2
PEERS = {"10 trees": (10, 10), "50 trees": (50, 5)}  # and rounds
_FIRST_LABEL = 1000  # far from any standardised number, which is how the estimator tells the two apart


class _Trees(BaseEstimator):  # type: ignore[misc]
    def __init__(self, n_trees: int) -> None:
        self.n_trees = n_trees

    def fit(self, known: Any, goal: Any) -> "_Trees":
        kind = ExtraTreesClassifier if goal.min() >= _FIRST_LABEL else ExtraTreesRegressor
        self.trees_ = kind(self.n_trees, n_jobs=usable_cores(), random_state=0).fit(known, goal)
        return self

    def predict(self, known: Any) -> Any:
        return self.trees_.predict(known)


def imputed(holed: Any, n_trees: int, rounds: int) -> Any:
    labels = {name: pd.Categorical(holed[name]) for name in holed if not is_numeric(holed[name])}
    numbers = holed.drop(columns=list(labels))
    codes = {name: np.where(own.codes < 0, np.nan, own.codes + float(_FIRST_LABEL)) for name, own in labels.items()}
    coded = ((numbers - numbers.mean()) / numbers.std()).assign(**codes)
    with warnings.catch_warnings(action="ignore"):  # that it used all its rounds
        imputer = IterativeImputer(_Trees(n_trees), max_iter=rounds, tol=0, initial_strategy="median", random_state=0)
        found = pd.DataFrame(imputer.fit_transform(coded), columns=coded.columns)
    decoded = {name: own.categories[found[name].astype(int) - _FIRST_LABEL] for name, own in labels.items()}
    return (found[list(numbers)] * numbers.std() + numbers.mean()).assign(**decoded)


def ours(api: Api, file: Path, holed: Any) -> Any:
    holed.to_csv(file, index=False)
    labels = [name for name in holed if not is_numeric(holed[name])]
    model, _ = api.train(api.upload(file, columns={name: {"type": "categorical"} for name in labels}))
    answer = api.http.post(f"/v1/models/{model}/fill", content=file.read_bytes(), headers={"Accept": "text/csv"})
    return pd.read_csv(io.BytesIO(answer.raise_for_status().content), dtype=dict.fromkeys(labels, str))


def errors(truth: Any, holed: Any, filled: Any) -> tuple[float, float]:
    """By absolute and by squared errors; for labels, both count the wrong ones. Not of nearly constant columns."""
    found = []
    for name in (name for name in truth if truth[name].value_counts().max() < 0.9 * len(truth)):
        known, gaps = holed[name].dropna(), holed[name].isna()
        real, made = truth[name][gaps], filled[name][gaps]
        if is_numeric(real):
            absolute = (real - made).abs().sum() / (real - known.median()).abs().sum()
            found.append((absolute, np.linalg.norm(real - made) / np.linalg.norm(real - known.mean())))
        else:
            found.append(((real != made).sum() / (real != known.mode()[0]).sum(),) * 2)
    absolute, squared = np.mean(found, axis=0)
    return absolute, squared


def measure(api: Api, folder: Path, path: Path, peers: dict[str, tuple[int, int]] = PEERS) -> list[float]:
    truth = pd.read_csv(path).dropna().sample(frac=1, random_state=0).head(MOST_ROWS).reset_index(drop=True)
    truth = truth.astype(dict.fromkeys(truth.select_dtypes(exclude="number"), str))
    holed, found = truth.mask(np.random.default_rng(0).random(truth.shape) < REMOVED), []
    for peer in (None, *peers.values()):
        began = time.perf_counter()
        filled = imputed(holed, *peer) if peer else ours(api, folder / "holed.csv", holed)
        seconds = time.perf_counter() - began
        found += [*errors(truth, holed, filled), seconds]
    return found


if __name__ == "__main__":
    options, rows = arguments(__doc__, ("--no-peers", {"action": "store_true"})), []
    others = {} if options.no_peers else PEERS
    heading("table", *(f"{who}: {what}" for who in ("ours", *others) for what in ("absolute", "squared", "seconds")))
    with running() as (service, scratch):
        for table in chosen(pd.read_csv(options.data / "yardstick.csv")["table"], options.only):
            rows.append(measure(service, scratch, options.data / f"{table}.csv", others))
            line(table, *(f"{figure:.3f}" for figure in rows[-1]))
    line("mean", *(f"{figure:.3f}" for figure in np.mean(rows, axis=0)))
