"""One target column of each TabArena-Lite table: our errors and the published ones, over that of LightGBM."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.metrics import log_loss, roc_auc_score, root_mean_squared_error

from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.yardstick import trained

PEERS = {"forest": "random forest", "catboost": "CatBoost", "tabpfn_3": "TabPFN"}


def error_of(metric: str, truth: Any, answers: list[Any]) -> float:
    if metric == "rmse":
        return float(root_mean_squared_error(truth, [answer["mean"] for answer in answers]))
    chances = pd.DataFrame([answer["probabilities"] for answer in answers]).sort_index(axis=1)
    if metric == "log_loss":
        return float(log_loss(truth, chances, labels=chances.columns))
    return 1 - float(roc_auc_score(truth == chances.columns[0], chances.iloc[:, 0]))


def measure(api: Api, folder: Path, path: Path, metric: str) -> list[float]:
    """The errors of the default job and of one with `spn.targets`. The target is the last column."""
    table = pd.read_csv(path)
    is_held = table.pop("fold") == 0  # the fold of the published errors
    target, errors = table.columns[-1], []
    if metric != "rmse":
        table[target] = "_" + table[target].astype(str)
    rows = table[is_held].drop(columns=target).to_dict("records")
    for spn in ({}, {"targets": [target]}):
        model = trained(api, folder, table[~is_held], spn)[0]
        answers = api.ask(model, "predict", rows=rows, columns=[target], impossible="skip")["rows"]
        errors.append(error_of(metric, table[target][is_held], [row[target] for row in answers]))
    return errors


if __name__ == "__main__":
    options, found = arguments(__doc__), []
    published = pd.read_csv(options.data / "arena/published.csv", index_col="table")
    heading("table", "default", "with `spn.targets`", *PEERS.values())
    with running() as (service, scratch):
        for name in chosen(published.index, options.only):
            own = published.loc[name]
            ours = measure(service, scratch, options.data / f"arena/{name}.csv", own["metric"])
            found.append(np.array([*ours, *own[list(PEERS)]], float) / own["lightgbm"])
            line(name, *found[-1].tolist())
    line("geometric mean", *(f"{ratio:.3f}" for ratio in gmean(found)))
