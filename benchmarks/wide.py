"""The default model on wide and long real tables, beside one LightGBM model for each predicted column.

Complete rows, at most 50,000, of which a fifth are held out. docs/benchmarks.md explains the scores.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Api, arguments, chosen
from benchmarks.predictors import boosted, is_numeric, relative_error
from benchmarks.realism import detected, label_questions, mean_miss, nearer, what_if_miss, what_if_questions
from benchmarks.yardstick import SAMPLES, familiar_split, our_predictions, show_all, trained, varying

MOST_ROWS, ASKED, PREDICTED, MOST_CLASSES, MOST_INDICATORS = 50_000, 1000, 10, 16, 150


def held_out(path: Path) -> tuple[Any, Any]:
    """Labels get a prefix, since a text such as "None" or "NA" is a label in these tables."""
    table = pd.read_csv(path, keep_default_na=False).sample(frac=1, random_state=0).head(MOST_ROWS)
    for name in table.select_dtypes(exclude="number"):
        table[name] = "_" + table[name].astype(str).str.strip()
    train, test = familiar_split(table)
    return train, test.head(SAMPLES)


def measure(api: Api, folder: Path, path: Path, effort: str, with_peer: bool) -> dict[str, float]:
    train, test = held_out(path)
    (model, seconds), asked = trained(api, folder, train, effort=effort), test.head(ASKED)
    names = [name for name in varying(train) if is_numeric(train[name]) or train[name].nunique() <= MOST_CLASSES]
    predictors: dict[str, Callable[[str], Any]] = {"error": lambda name: our_predictions(api, model, asked, name)[0]}
    predictors |= {"LightGBM": partial(boosted, train, asked)} if with_peer else {}
    targets = np.random.default_rng(0).permutation(names)[:PREDICTED].tolist()
    errors = {
        title: float(np.mean([relative_error(train[name], asked[name], predict(name)) for name in targets]))
        for title, predict in predictors.items()
    }

    def answered(events: list[Any], given: list[Any]) -> tuple[Any, list[Any], list[Any], Any]:
        logs = api.ask(model, "conditional", rows=events, given=given)["log_density"] if events else []
        return train, events, given, np.nan_to_num(np.exp(np.array(logs, float)))

    by_label, by_number = answered(*label_questions(train)), answered(*what_if_questions(train))
    samples = pd.DataFrame(api.ask(model, "sample", n=SAMPLES, seed=0)["rows"])
    plain = [name for name in train if is_numeric(train[name]) or train[name].nunique() <= MOST_INDICATORS]
    return errors | {
        "by label": mean_miss(*by_label),
        "what-if": max(what_if_miss(*by_label), what_if_miss(*by_number)),
        "detected": detected(train, test, samples),
        "nearer": nearer(train[plain], test[plain], samples[plain]),
        "seconds": seconds,
    }


if __name__ == "__main__":
    options = arguments(
        __doc__,
        ("--effort", {"choices": ("low", "normal", "high"), "default": "normal"}),
        ("--no-peers", {"action": "store_true"}),
    )
    show_all(
        chosen(pd.read_csv(options.data / "wide/reference.csv")["table"], options.only),
        lambda api, folder, name: measure(
            api, folder, options.data / f"wide/{name}.csv", options.effort, not options.no_peers
        ),
    )
