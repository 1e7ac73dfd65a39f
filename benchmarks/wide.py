"""The default model on wide and long real tables, beside one LightGBM model for each predicted column.

Complete rows, at most 50,000, of which a fifth are held out. docs/benchmarks.md explains the scores.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Api, arguments, chosen, heading, running
from benchmarks.predictors import boosted, is_numeric, relative_error
from benchmarks.realism import detected, label_questions, mean_miss, nearer, what_if_miss, what_if_questions
from benchmarks.yardstick import SAMPLES, familiar_split, our_predictions, show, trained, varying

MOST_ROWS, ASKED, PREDICTED, MOST_CLASSES, MOST_INDICATORS = 50_000, 1000, 10, 16, 150


def held_out(path: Path) -> tuple[Any, Any]:
    """Labels get a prefix, since a text such as "None" or "NA" is a label in these tables."""
    table = pd.read_csv(path, keep_default_na=False).sample(frac=1, random_state=0).head(MOST_ROWS)
    for name in table.select_dtypes(exclude="number"):
        table[name] = "_" + table[name].astype(str).str.strip()
    train, test = familiar_split(table)
    return train, test.head(SAMPLES)


def measure(api: Api, folder: Path, path: Path) -> dict[str, float]:
    train, test = held_out(path)
    (model, seconds), asked = trained(api, folder, train), test.head(ASKED)
    names = [name for name in varying(train) if is_numeric(train[name]) or train[name].nunique() <= MOST_CLASSES]
    errors = [
        [
            relative_error(train[name], asked[name], predicted)
            for predicted in (our_predictions(api, model, asked, name)[0], boosted(train, asked, name))
        ]
        for name in np.random.default_rng(0).permutation(names)[:PREDICTED].tolist()
    ]

    def answered(events: list[Any], given: list[Any]) -> tuple[Any, list[Any], list[Any], Any]:
        logs = api.ask(model, "conditional", rows=events, given=given)["log_density"] if events else []
        return train, events, given, np.nan_to_num(np.exp(np.array(logs, float)))

    by_label, by_number = answered(*label_questions(train)), answered(*what_if_questions(train))
    samples = pd.DataFrame(api.ask(model, "sample", n=SAMPLES, seed=0)["rows"])
    plain = [name for name in train if is_numeric(train[name]) or train[name].nunique() <= MOST_INDICATORS]
    return dict(zip(("error", "LightGBM"), np.mean(errors, axis=0), strict=True)) | {
        "by label": mean_miss(*by_label),
        "what-if": max(what_if_miss(*by_label), what_if_miss(*by_number)),
        "detected": detected(train, test, samples),
        "nearer": nearer(train[plain], test[plain], samples[plain]),
        "seconds": seconds,
    }


if __name__ == "__main__":
    options, found = arguments(__doc__), list[dict[str, float]]()
    with running() as (service, scratch):
        for table_name in chosen(pd.read_csv(options.data / "wide/reference.csv")["table"], options.only):
            found.append(measure(service, scratch, options.data / f"wide/{table_name}.csv"))
            if len(found) == 1:
                heading("table", *found[0])
            show(table_name, found[-1])
    show("mean", pd.DataFrame(found).mean())
