"""What a column of thousands of labels costs: models of the flights with and without `tailnum`, asked the same."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import arguments, best_seconds, heading, line, running
from benchmarks.predictors import relative_error
from benchmarks.wide import held_out
from benchmarks.yardstick import our_predictions, trained

LABEL, ASKED, GAPS = "tailnum", 300, 0.1


def questions(rows: Any) -> dict[str, tuple[str, dict[str, Any]]]:
    """By title: the query and its body."""
    whole, others = rows.to_dict("records"), rows.drop(columns=LABEL, errors="ignore").to_dict("records")
    is_kept = {name: np.random.default_rng(list(name.encode())).random(len(rows)) > GAPS for name in rows}
    gappy = [
        {name: cell if is_kept[name][place] else None for name, cell in row.items()} for place, row in enumerate(whole)
    ]
    return {
        "`density`": ("density", {"rows": whole}),
        "`predict` of a number": ("predict", {"rows": whole, "columns": ["air_time"]}),
        "the same, with the label unknown": ("predict", {"rows": others, "columns": ["air_time"]}),
        "`conditional` of ranges": (
            "conditional",
            {"rows": [{"arr_delay": {"min": 30}}] * 10, "given": [{"dep_delay": {"min": 10 * n}} for n in range(10)]},
        ),
        "`sample`": ("sample", {"n": 2000, "seed": 0}),
        "`fill` of a tenth of the cells": ("fill", {"rows": gappy}),
        "`anomalies`": ("anomalies", {"rows": whole}),
        "`evaluate`": ("evaluate", {"rows": whole}),
    }


if __name__ == "__main__":
    train, test = held_out(arguments(__doc__).data / "wide/flights.csv")
    tables = [(train, test), (train.drop(columns=LABEL), test.drop(columns=LABEL))]
    with running() as (service, scratch):
        models = {trained(service, scratch, known)[0]: held for known, held in tables}
        asked = {model: questions(held.head(ASKED)) for model, held in models.items()}
        heading("", "with", "without", "ratio")
        for title in questions(test):
            runs = [partial(service.ask, model, own[title][0], **own[title][1]) for model, own in asked.items()]
            times = best_seconds(*runs, repeats=3)
            line(f"{title}, ms", *(round(1000 * seconds) for seconds in times), times[0] / times[1])
        errors = [
            np.mean([
                relative_error(train[name], held[name], our_predictions(service, model, held, name)[0])
                for name in train.select_dtypes("number")
            ])
            for model, held in models.items()
        ]  # fmt: skip
        line("mean error of the numbers", *(f"{error:.3f}" for error in errors), float(errors[0] / errors[1]))
