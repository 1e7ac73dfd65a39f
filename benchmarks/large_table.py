"""An invented table of any length."""

from pathlib import Path

import numpy as np
import polars as pl


def write_table(path: Path, n_rows: int, seed: int = 0) -> None:
    """Twenty dependent columns: fourteen real, three integer and three categorical. Seeds differ only in their rows."""
    loadings, rng = np.random.default_rng(0).normal(size=(4, 20)), np.random.default_rng([1, seed])
    values = rng.normal(size=(n_rows, 4)) @ loadings + rng.normal(size=(n_rows, 20))
    columns: dict[str, np.ndarray] = {f"x{d}": values[:, d].round(4) for d in range(14)}
    columns |= {f"k{d}": rng.poisson(np.exp(values[:, d] / 3)) for d in range(14, 17)}
    columns |= {f"c{d}": np.array(["low", "mid", "high"])[np.digitize(values[:, d], [-1, 1])] for d in range(17, 20)}
    pl.DataFrame(columns).write_csv(path)
