"""Whether answers suit each numeric column as it was recorded: surprises, intervals and samples, on every table.

A table is shuffled and cut to 6,000 rows, of which a fifth are held out. Up to 300 rows are asked about.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.harness import Api, arguments, chosen, heading, line, running

MOST_ROWS, ASKED, SAMPLES = 6000, 300, 20_000
COVERAGE = 0.85


def tables_in(data: Path) -> dict[str, Path]:
    figures = {"reference", "paper_results", "yardstick"}
    files = [*data.glob("*.csv"), *data.glob("anomaly/*.csv"), *data.glob("synthesis/*.train.csv")]
    return dict(sorted((path.name.split(".")[0], path) for path in files if path.stem not in figures))


def _records(rows: Any) -> list[dict[str, Any]]:
    return list(rows.astype(object).where(rows.notna(), None).to_dict("records"))


def _coverage(api: Api, model: str, test: Any, column: str) -> tuple[int, int]:
    """How many of the held-out cells lie in their 90% interval, of how many."""
    rows = test[test[column].notna()]
    answers = api.ask(model, "predict", rows=_records(rows), columns=[column], impossible="skip")["rows"]
    low, high = np.array([answer[column]["interval"] for answer in answers]).T
    return int(rows[column].between(low, high).sum()), len(rows)


def judge(api: Api, folder: Path, name: str, path: Path) -> None:
    table = pd.read_csv(path).sample(frac=1, random_state=0).head(MOST_ROWS)
    test, train = table[: len(table) // 5].head(ASKED), table[len(table) // 5 :]
    train.to_csv(folder / "train.csv", index=False)
    dataset = api.upload(folder / "train.csv")
    numeric = [column["name"] for column in dataset["columns"] if column["type"] in ("real", "integer")]
    model = api.train(dataset)[0]
    surprises = pd.DataFrame(
        row["columns"] for row in api.ask(model, "anomalies", rows=_records(train.head(ASKED)))["rows"]
    )
    covered = {column: _coverage(api, model, test, column) for column in numeric}
    shares = pd.Series({column: inside / rows for column, (inside, rows) in covered.items()})
    # Short of the aim by more than a small test set explains.
    short = sum(stats.binom.cdf(inside, rows, COVERAGE) < 0.05 for inside, rows in covered.values())
    drawn = pd.DataFrame(api.ask(model, "sample", n=SAMPLES, seed=0, columns=numeric)["rows"])
    distance = pd.Series({c: stats.ks_2samp(drawn[c], train[c].dropna(), method="asymp").statistic for c in numeric})
    outside = ((drawn < train[numeric].min()) | (drawn > train[numeric].max())).mean()
    line(
        name,
        f"{surprises.max().max():.1f}",
        f"{shares.mean():.0%}",
        f"{shares.min():.0%} of {covered[shares.idxmin()][1]}",
        f"{(shares < COVERAGE).sum()} ({short})",
        f"{distance.max():.3f} / {stats.kstwo.ppf(0.95, len(train)):.3f}",
        f"{outside.max():.1%}",
    )


if __name__ == "__main__":
    asked = arguments(__doc__)
    paths = tables_in(asked.data)
    heading(
        "table",
        "greatest surprise",
        "intervals cover",
        "worst column",
        "columns under 85%",
        "worst marginal",
        "outside",
    )
    with running() as (service, scratch):
        for table_name in chosen(paths, asked.only):
            judge(service, scratch, table_name, paths[table_name])
