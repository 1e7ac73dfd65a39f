"""Fits pylace on a table, and then answers each query named on standard input: peer_queries.py TABLE COLUMN.

It runs in the peers' own environment, and prints a line whenever it is ready for the next.
"""

import sys
import warnings
from collections.abc import Callable

import lace
import pandas as pd

ROWS, PREDICTED_ROWS, SAMPLES = 4000, 200, 50_000


def main(path: str, column: str) -> None:
    warnings.simplefilter("ignore")
    table = pd.read_csv(path)
    table = table.astype(dict.fromkeys(table.select_dtypes("number"), float))  # lace is far slower with counts
    engine = lace.Engine.from_df(table.rename_axis("ID"), n_states=8, rng_seed=0)
    engine.update(100, quiet=True)
    rows, given = table.head(ROWS), table.head(PREDICTED_ROWS).drop(columns=column).to_dict("records")
    queries: dict[str, Callable[[], object]] = {
        "density": lambda: engine.logp(rows),
        "predict": lambda: [engine.predict(column, given=row, with_uncertainty=False) for row in given],
        "sample": lambda: engine.simulate(list(table), n=SAMPLES),
    }
    print("ready", flush=True)
    for name in sys.stdin:
        queries[name.strip()]()
        print("ready", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
