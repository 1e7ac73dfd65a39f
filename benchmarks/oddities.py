"""How well `score` ranks odd rows, as ROC-AUC in per cent, beside the log density and five nearest neighbours.

`chosen_on`, `unseen`: trained on half of the normal rows of each ADBench table, and asked about all other rows. The
score was chosen on the former tables, and not on the latter.
`planted`: one cell is made wrong in 2% of a yardstick table's rows, and the model is trained on that very table.
`slips`: in each wide table, three prices or the like are ten times too high.
`p_values`: the share of fresh rows whose p-value is at most 0.05, and at most 0.01.
`discoveries`: 60 gross errors among 2,000 training rows, and the same table without them.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.predictors import is_numeric, standardised

MOST_ROWS, WRONG_SHARE, NEIGHBOURS = 3000, 0.02, 5
SLIPS = {
    "ames": "Sale_Price", "hotel_rates": "avg_price_per_room", "loans": "loan_amount", "rand_hie": "xage",
    "diamonds": "price", "flights": "distance",
}  # fmt: skip
ONE_TREE = {"chains": 1, "draws": 1, "sweeps": 1}  # scores and p-values come from the folds' models, and not from it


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


def _trained(api: Api, folder: Path, table: Any) -> str:
    table.to_csv(folder / "train.csv", index=False)
    return api.train(api.upload(folder / "train.csv"), training=ONE_TREE)[0]


def _rows(api: Api, model: str, question: str, table: Any, **fields: Any) -> Any:
    answer = api.call("POST", f"/v1/models/{model}/{question}", content=table.to_csv(index=False), params=fields)
    return pd.DataFrame(answer["rows"], columns=["row", "p_value", "score_p_value"])


def _shuffled(path: Path) -> Any:
    return pd.read_csv(path, keep_default_na=path.parent.name != "wide").sample(
        frac=1, random_state=11, ignore_index=True
    )


def slips(api: Api, folder: Path, path: Path) -> list[float]:
    """Their places in the list, from 1. The table has at most 8,000 rows."""
    table = _shuffled(path).head(8000)
    table.loc[:2, SLIPS[path.stem]] *= 10
    listed = _rows(api, _trained(api, folder, table), "odd", table, top=200)["row"].tolist()
    return sorted(listed.index(row) + 1 if row in listed else np.inf for row in range(3))


def p_values(api: Api, folder: Path, path: Path) -> list[float]:
    """In per cent of a third of the rows, or of 1,500; and their number."""
    table = _shuffled(path)
    n = min(len(table) // 3, 1500)
    rows = _rows(api, _trained(api, folder, table[n:]), "anomalies", table[:n])
    return [*(100 * (rows[name] <= level).mean() for level in (0.05, 0.01) for name in ("p_value", "score_p_value")), n]


def gross_errors(api: Api, folder: Path, seed: int) -> list[float]:
    """Six columns of two factors, with errors of eight residual deviations or more: those listed, and other rows."""
    rng = np.random.default_rng(seed)
    clean = pd.DataFrame(rng.normal(size=(2000, 2)) @ rng.normal(size=(2, 6)) + rng.normal(0, 0.3, (2000, 6)))
    deviation = np.linalg.inv(clean.cov())[0, 0] ** -0.5
    wrong = (clean := clean.add_prefix("x")).copy()
    wrong.loc[:59, "x0"] += rng.choice([-1, 1], 60) * rng.uniform(8, 16, 60) * deviation
    found, in_clean = (
        _rows(api, _trained(api, folder, own), "odd", own, false_discovery_rate=0.1)["row"]
        for own in (wrong.round(2), clean.round(2))
    )
    return [(found < 60).sum(), (found >= 60).sum(), len(in_clean)]


if __name__ == "__main__":
    options = arguments(__doc__)
    yardstick = [options.data / f"{name}.csv" for name in pd.read_csv(options.data / "yardstick.csv")["table"]]
    wide, more = [options.data / f"wide/{name}.csv" for name in SLIPS], sorted(options.data.glob("anomaly_more/*.csv"))
    aucs = ["score", "log density", "neighbours"]
    parts: dict[str, tuple[Callable[[Api, Path, Any], list[float]], list[Any], list[str]]] = {
        "chosen_on": (labelled, [*sorted(options.data.glob("anomaly/*.csv")), *more[::2]], aucs),
        "unseen": (labelled, more[1::2], aucs),
        "planted": (planted, yardstick, [*aucs, "wrong among the first"]),
        "slips": (slips, wide, ["first", "second", "third"]),
        "p_values": (p_values, yardstick + wide, ["p 0.05", "score 0.05", "p 0.01", "score 0.01", "rows"]),
        "discoveries": (gross_errors, list(range(10)), ["of 60 errors", "other rows", "rows of the clean table"]),
    }
    with running() as (service, scratch):
        for part in chosen(parts, options.only):
            (measure, cases, titles), results = parts[part], []
            heading(part, *titles)
            for case in cases:
                results.append(measure(service, scratch, case))
                line(getattr(case, "stem", case), *(f"{figure:.1f}" for figure in results[-1]))
            line("mean", *(f"{figure:.1f}" for figure in np.mean(results, axis=0)))
