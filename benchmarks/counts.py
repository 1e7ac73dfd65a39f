"""How many rows of Census meet a conjunction of conditions: the workload and q-errors of Wang et al. (2021)."""

from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import arguments, heading, line, running
from benchmarks.predictors import is_numeric
from benchmarks.realism import meets
from benchmarks.yardstick import trained

QUERIES, OUT_OF_DOMAIN = 2000, 0.1
PUBLISHED = {"Naru": (1.09, 2.5, 4.0, 57.0), "DeepDB": (1.11, 4.0, 8.5, 59.0)}  # their Table 4


def conditions(table: Any, values: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """On any number of columns, centred on one row or else on each column's `values` independently."""
    centres = table.iloc[rng.integers(len(table))].to_dict()
    if rng.random() < OUT_OF_DOMAIN:
        centres = {name: rng.choice(own) for name, own in values.items()}
    shares = rng.random(len(values)) if rng.random() < 0.5 else rng.exponential(0.1, len(values))
    found = dict[str, Any]()
    for place in rng.permutation(len(values))[: 1 + rng.integers(len(values))]:
        name = table.columns[place]
        if is_numeric(table[name]):
            reach = shares[place] * np.ptp(values[name]) / 2
            found[name] = {"min": float(centres[name] - reach), "max": float(centres[name] + reach)}
        else:
            found[name] = str(centres[name])
    return found


if __name__ == "__main__":
    census, random = pd.read_csv(arguments(__doc__).data / "census.csv"), np.random.default_rng(0)
    census = census.astype(dict.fromkeys(census.select_dtypes(exclude="number"), "category"))
    distinct = {name: np.asarray(census[name].unique()) for name in census}
    queries = [conditions(census, distinct, random) for _ in range(QUERIES)]
    with running() as (service, scratch):
        logs = service.ask(trained(service, scratch, census)[0], "marginal", rows=queries)["log_density"]
    estimated = np.rint(len(census) * np.nan_to_num(np.exp(np.array(logs, float))))
    counts = np.maximum([estimated, [meets(census, query).sum() for query in queries]], 1)
    heading("q-error", "median", "95%", "99%", "worst")
    line("default", *np.quantile(counts.max(axis=0) / counts.min(axis=0), [0.5, 0.95, 0.99, 1]).tolist())
    for peer, figures in PUBLISHED.items():
        line(peer, *figures)
