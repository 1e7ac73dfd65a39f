"""How well `score` ranks odd rows, as ROC-AUC in per cent, beside the log density and five nearest neighbours.

`labelled`: trained on half of the normal rows of each table in anomaly/, and asked about all other rows.
`planted`: one cell is made wrong in 2% of a yardstick table's rows, and the model is trained on that very table.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.predictors import is_numeric, standardised

MOST_ROWS, WRONG_SHARE, NEIGHBOURS = 3000, 0.02, 5


def scores(api: Api, folder: Path, train: Any, asked: Any) -> list[Any]:
    train.to_csv(folder / "train.csv", index=False)
    model, _ = api.train(api.upload(folder / "train.csv"))
    rows = api.call("POST", f"/v1/models/{model}/anomalies", content=asked.to_csv(index=False))["rows"]
    logs = np.nan_to_num(np.array([row["log_density"] for row in rows], float), nan=-1e300)
    known, points = standardised(train, train, asked)
    distances = NearestNeighbors(n_neighbors=NEIGHBOURS).fit(known).kneighbors(None if asked is train else points)[0]
    return [np.array([row["score"] for row in rows]), -logs, distances.mean(axis=1)]


def labelled(api: Api, folder: Path, path: Path) -> list[float]:
    table = pd.read_csv(path)
    is_odd = table.pop("anomaly")
    train = table[is_odd == 0].sample(frac=0.5, random_state=0)
    asked = table.drop(train.index)
    return [100 * roc_auc_score(is_odd[asked.index], own) for own in scores(api, folder, train, asked)]


def _wrong_value(cells: Any, row: int, rng: np.random.Generator) -> Any:
    """Another row's, at least two deviations away or of another label; or a number with its point slipped."""
    own = cells[row]
    if not is_numeric(cells):
        return rng.choice(cells[cells != own])
    far = np.append(cells[(cells - own).abs() > 2 * cells.std()], [])
    slips = 9 * abs(own) > 2 * cells.std() and (not len(far) or rng.random() < 0.5)
    return 10 * own if slips or not len(far) else cells.dtype.type(rng.choice(far))


def planted(api: Api, folder: Path, path: Path) -> list[float]:
    clean = pd.read_csv(path).dropna().sample(frac=1, random_state=7).head(MOST_ROWS).reset_index(drop=True)
    table, rng = clean.copy(), np.random.default_rng(7)
    for row in range(round(WRONG_SHARE * len(table))):
        name = rng.choice(table.columns)
        table.loc[row, name] = _wrong_value(clean[name], row, rng)
    is_wrong, found = (table != clean).any(axis=1), scores(api, folder, table, table)
    first = is_wrong[np.argsort(-found[0])[: is_wrong.sum()]]
    return [*(100 * roc_auc_score(is_wrong, own) for own in found), 100 * first.mean()]


if __name__ == "__main__":
    options = arguments(__doc__)
    yardstick = [options.data / f"{name}.csv" for name in pd.read_csv(options.data / "yardstick.csv")["table"]]
    parts = {"labelled": (labelled, sorted(options.data.glob("anomaly/*.csv"))), "planted": (planted, yardstick)}
    with running() as (service, scratch):
        for part in chosen(parts, options.only):
            (measure, paths), results = parts[part], []
            heading(part, "score", "log density", "neighbours", *["wrong among the first"] * (part == "planted"))
            for file in paths:
                results.append(measure(service, scratch, file))
                line(file.stem, *(f"{figure:.1f}" for figure in results[-1]))
            line("mean", *(f"{figure:.1f}" for figure in np.mean(results, axis=0)))
