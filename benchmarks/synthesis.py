"""`synthesize` and `sample` on the usual splits of the synthesis benchmarks, with as many rows as the training table.

Shape and trend errors are in per cent, against the training rows, as SDMetrics 0.11 defines them.
"""

import io
import time
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.predictors import is_numeric
from benchmarks.realism import detected, nearer

FIRST_CODED = {"adult": None, "shoppers": "Month"}  # from this column on, numbers are labels too
JUDGED_ROWS = 4000


def _variation(real: Any, made: Any) -> float:
    first, second = (table.value_counts(normalize=True) for table in (real, made))
    return float(first.sub(second, fill_value=0).abs().sum() / 2)


def shape_error(real: Any, made: Any) -> float:
    pairs = ((real[name], made[name]) for name in real)
    return float(np.mean([ks_2samp(*pair).statistic if is_numeric(pair[0]) else _variation(*pair) for pair in pairs]))


def trend_error(real: Any, made: Any) -> float:
    """SDMetrics cuts each table's numbers into ten bins of its own range, so the extremes count for much."""
    numbers = list(real.select_dtypes("number"))
    binned = [
        table.assign(**{name: np.digitize(table[name], np.histogram_bin_edges(table[name])) for name in numbers})
        for table in (real, made)
    ]
    errors = [
        abs(real[a].corr(real[b]) - made[a].corr(made[b])) / 2
        if a in numbers and b in numbers
        else _variation(*(table[[a, b]] for table in binned))
        for a, b in combinations(real, 2)
    ]
    return float(np.mean(errors))


def _read(source: Any, labels: list[str]) -> Any:
    table = pd.read_csv(source, dtype=dict.fromkeys(labels, str), skipinitialspace=True)
    return table.assign(**{name: table[name].str.lower().str.rstrip(".") for name in labels})


def measure(api: Api, folder: Path, name: str) -> None:
    head = pd.read_csv(file := folder / f"{name}.train.csv", nrows=100)
    coded = list(head.loc[:, FIRST_CODED[name] :]) if FIRST_CODED[name] else []
    labels = [column for column in head if column in coded or not is_numeric(head[column])]
    train, test = _read(file, labels), _read(folder / f"{name}.test.csv", labels).head(JUDGED_ROWS)
    test = test[np.all([test[label].isin(train[label]) for label in labels], axis=0)]
    dataset = api.upload(file, columns={label: {"type": "categorical"} for label in labels}, options={"missing": []})
    model, training = api.train(dataset)
    for question in ("synthesize", "sample"):
        body, began = {"n": len(train), "seed": 0}, time.perf_counter()
        answer = api.http.post(f"/v1/models/{model}/{question}", json=body, headers={"Accept": "text/csv"})
        seconds, made = time.perf_counter() - began, _read(io.BytesIO(answer.raise_for_status().content), labels)
        judged = detected(train, test, made), nearer(train, test, made[:JUDGED_ROWS])
        line(name, question, 100 * shape_error(train, made), 100 * trend_error(train, made), *judged, training, seconds)


if __name__ == "__main__":
    options = arguments(__doc__)
    heading("table", "rows of", "shape", "trend", "detected", "nearer", "training, s", "drawing, s")
    with running() as (service, _):
        for table_name in chosen(FIRST_CODED, options.only):
            measure(service, options.data / "synthesis", table_name)
