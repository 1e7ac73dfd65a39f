"""The default model at the jobs that people have for it, beside one LightGBM and one linear model for each column.

Complete rows, at most 10,000, of which a fifth are held out. docs/benchmarks.md explains the scores.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Api, arguments, chosen, heading, line, running
from benchmarks.predictors import boosted, linear, relative_error
from benchmarks.realism import detected, nearer, what_if_miss, what_if_questions

MOST_ROWS, ASKED, SAMPLES = 10_000, 500, 2000
UNROUNDED = 0.25  # distinct values for each row, from which a column's intervals can be held to 90%


def familiar_split(table: Any) -> tuple[Any, Any]:
    """The first fifth is held out, but for rows with a label that no training row has."""
    labels, cut = table.select_dtypes(exclude="number"), len(table) // 5
    train, test = table[cut:].reset_index(drop=True), table[:cut]
    familiar = np.all([np.ones(cut, bool), *(test[name].isin(train[name]) for name in labels)], axis=0)
    return train, test[familiar].reset_index(drop=True)


def held_out(path: Path) -> tuple[Any, Any]:
    table = pd.read_csv(path).dropna().sample(frac=1, random_state=0).head(MOST_ROWS)
    return familiar_split(table.astype(dict.fromkeys(table.select_dtypes(exclude="number"), str)))


def varying(train: Any) -> list[str]:
    """The columns worth predicting: the relative error of a nearly constant one is noise."""
    return [name for name in train if train[name].value_counts().max() < 0.9 * len(train)]


def trained(
    api: Api, folder: Path, train: Any, spn: dict[str, Any] | None = None, **training: Any
) -> tuple[str, float]:
    """The model's id and the job's seconds. Columns of text are categories."""
    train.to_csv(folder / "train.csv", index=False)
    labels = {name: {"type": "categorical"} for name in train.select_dtypes(exclude="number")}
    return api.train(api.upload(folder / "train.csv", columns=labels), spn=spn or {}, training=training)


def our_predictions(api: Api, model: str, test: Any, name: str) -> tuple[Any, float]:
    """With the share of numbers that lie in their interval."""
    answers = [row[name] for row in api.ask(model, "predict", rows=test.to_dict("records"), columns=[name])["rows"]]
    if "interval" not in answers[0]:
        return np.array([own["probabilities"][truth] for own, truth in zip(answers, test[name], strict=True)]), np.nan
    low, high = np.transpose([answer["interval"] for answer in answers])
    return np.array([answer["value"] for answer in answers]), test[name].between(low, high).mean()


def measure(api: Api, folder: Path, path: Path, spn: dict[str, Any], with_peers: bool) -> dict[str, float]:
    (train, test), scores = held_out(path), dict[str, float]()
    (model, seconds), asked, names = trained(api, folder, train, spn), test.head(ASKED), varying(train)
    ours = {name: our_predictions(api, model, asked, name) for name in names}
    scores["error"] = float(np.mean([relative_error(train[name], asked[name], ours[name][0]) for name in names]))
    times = {"seconds": seconds}
    for peer, predictor in {"LightGBM": boosted, "linear": linear}.items() if with_peers else ():
        began = time.perf_counter()
        errors = [relative_error(train[name], asked[name], predictor(train, asked, name)) for name in names]
        scores[peer], times[f"{peer}'s"] = float(np.mean(errors)), time.perf_counter() - began
    covered = pd.Series(
        [ours[name][1] for name in names if train[name].nunique() > UNROUNDED * len(train)], dtype=float
    )
    events, given = what_if_questions(train)
    answers = np.exp(np.array(api.ask(model, "conditional", rows=events, given=given)["log_density"], float))
    samples = pd.DataFrame(api.ask(model, "sample", n=SAMPLES, seed=0)["rows"])
    scores |= {"covered": covered.mean(), "what-if": what_if_miss(train, events, given, answers)}
    scores |= {"detected": detected(train, test, samples), "nearer": nearer(train, test, samples)}
    return scores | {name: value for name, value in times.items() if name != "linear's"}


def show(name: str, scores: Any) -> None:
    line(name, *("-" if np.isnan(v) else f"{v:.1f}" if k.endswith("s") else f"{v:.3f}" for k, v in scores.items()))


def show_all(names: list[str], measure_one: Callable[[Api, Path, str], dict[str, float]]) -> None:
    """A line for each table as soon as it is measured, and then their mean."""
    found: list[dict[str, float]] = []
    with running() as (service, scratch):
        for name in names:
            found.append(measure_one(service, scratch, name))
            if len(found) == 1:
                heading("table", *found[0])
            show(name, found[-1])
    show("mean", pd.DataFrame(found).mean())


if __name__ == "__main__":
    options = arguments(
        __doc__,
        ("--unlinked", {"action": "store_true", "help": "with leaves of one column"}),
        ("--no-peers", {"action": "store_true"}),
    )
    spec = {"linked": not options.unlinked}
    show_all(
        chosen(pd.read_csv(options.data / "yardstick.csv")["table"], options.only),
        lambda api, folder, name: measure(api, folder, options.data / f"{name}.csv", spec, not options.no_peers),
    )
