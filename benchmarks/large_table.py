"""An invented table of any size."""

from pathlib import Path

import numpy as np
import polars as pl


def write_table(path: Path, n_rows: int, seed: int = 0, n_columns: int = 20) -> None:
    """Dependent columns: of every twenty, 14 real, 3 integer and 3 categorical. Seeds differ only in their rows."""
    loadings, rng = np.random.default_rng(0).normal(size=(4, n_columns)), np.random.default_rng([1, seed])
    values, columns = rng.normal(size=(n_rows, 4)) @ loadings + rng.normal(size=(n_rows, n_columns)), {}
    for d, own in enumerate(values.T):
        if d % 20 < 14:
            columns[f"x{d}"] = own.round(4)
        elif d % 20 < 17:
            columns[f"k{d}"] = rng.poisson(np.exp(own / 3))
        else:
            columns[f"c{d}"] = np.array(["low", "mid", "high"])[np.digitize(own, [-1, 1])]
    pl.DataFrame(columns).write_csv(path)
