"""`predict` against scikit-learn's KNNImputer, and how often `anomalies` blames the right cell, on held-out rows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.impute import KNNImputer

from benchmarks.harness import Api, arguments, chosen, heading, line, running

TABLES = ("abalone", "wine_quality_red", "penguins")
MOST_HELD_OUT = 300
FAR_OFF = 3.0  # residual standard deviations of a linear regression on the other columns


def knn_predictions(train: Any, test: Any, column: str) -> Any:
    """At its defaults, on standardised numbers and one-hot categories."""
    both = pd.get_dummies(pd.concat([train, test]), dtype=float)
    numbers = list(train.select_dtypes("number"))
    both[numbers] = (both[numbers] - train[numbers].mean()) / train[numbers].std()
    filled = KNNImputer().fit(both[: len(train)]).transform(both[len(train) :].assign(**{column: np.nan}))
    return filled[:, both.columns.get_loc(column)] * train[column].std() + train[column].mean()


def corrupted(train: Any, test: Any, rng: np.random.Generator) -> list[tuple[dict[str, Any], str]]:
    """One cell of each row gets a value from its column's middle 90% that a regression finds far off for the row."""
    design, numbers = (
        pd.get_dummies(pd.concat([train, test]), dtype=float).assign(one=1.0),
        train.select_dtypes("number"),
    )
    expected, spread = {}, {}
    for column in numbers:
        others = design.drop(columns=column).to_numpy()
        fitted = others @ np.linalg.lstsq(others[: len(train)], train[column])[0]
        expected[column], spread[column] = fitted[len(train) :], (train[column] - fitted[: len(train)]).std()
    ordinary = {c: v[v.between(*v.quantile([0.05, 0.95]))].to_numpy() for c, v in numbers.items()}
    rows = []
    for index, row in enumerate(test.to_dict("records")):
        for column in rng.permutation(list(numbers)).tolist():
            far = ordinary[column][np.abs(ordinary[column] - expected[column][index]) > FAR_OFF * spread[column]]
            if len(far):
                rows.append((row | {column: rng.choice(far).item()}, column))
                break
    return rows


def measure(api: Api, folder: Path, data: Path, name: str) -> None:
    rng = np.random.default_rng(0)
    table = pd.read_csv(data / f"{name}.csv").dropna().drop_duplicates()
    table, held = table.iloc[rng.permutation(len(table))], min(MOST_HELD_OUT, len(table) // 4)
    train, test = table[held:], table[:held]
    train.to_csv(folder / "train.csv", index=False)
    fractional = [name for name, values in table.select_dtypes("number").items() if (values % 1).any()]
    dataset = api.upload(folder / "train.csv", columns={name: {"type": "real"} for name in fractional})
    model, rows = api.train(dataset)[0], test.to_dict("records")
    coverage, errors = [], []
    for column, kind in ((c["name"], c["type"]) for c in dataset["columns"] if c["type"] != "categorical"):
        answers = [row[column] for row in api.ask(model, "predict", rows=rows, columns=[column])["rows"]]
        (low, high), truth = np.transpose([answer["interval"] for answer in answers]), test[column].to_numpy()
        if kind == "real":
            coverage.append(np.mean((low <= truth) & (truth <= high)))
        guesses = np.array([[answer["value"] for answer in answers], knn_predictions(train, test, column)])
        errors.append((guesses - truth) / train[column].std())
    absolute, squared = np.abs(errors).mean(axis=(0, 2)), np.sqrt(np.square(errors).mean(axis=2)).mean(axis=0)
    changed = corrupted(train, test, rng)
    found = api.ask(model, "anomalies", rows=[row for row, _ in changed])["rows"]
    first = [
        max(row["columns"], key=row["columns"].get) == blamed for row, (_, blamed) in zip(found, changed, strict=True)
    ]
    covered = f"{np.mean(coverage):.1%} ({min(coverage):.0%} to {max(coverage):.0%})"
    line(
        name,
        covered,
        "{:.3f} / {:.3f}".format(*absolute),
        "{:.3f} / {:.3f}".format(*squared),
        f"{np.mean(first):.0%} of {len(first)}",
    )


if __name__ == "__main__":
    asked = arguments(__doc__)
    heading("table", "90% intervals cover (by column)", "MAE in sd, ours / KNN", "RMSE in sd", "changed cell first")
    with running() as (service, scratch):
        for table_name in chosen(TABLES, asked.only):
            measure(service, scratch, asked.data, table_name)
