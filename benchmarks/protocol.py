"""The paper's protocol: complete rows, nearest-neighbour outliers cut to its N, numbers as `real`, split 8:1:1."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors


def paper_results(data: Path) -> Any:
    return pd.read_csv(data / "paper_results.csv")


def paper_split(data: Path, name: str, folder: Path) -> tuple[Path, Path, dict[str, Any]]:
    """Training and test files, and the declared columns. The validation tenth is set aside unused."""
    table = pd.read_csv(data / f"{name}.csv").dropna()
    numbers, kept = table.select_dtypes("number"), paper_results(data).query("table == @name")["rows"].iloc[0]
    if kept < len(table):
        standard = ((numbers - numbers.mean()) / numbers.std()).fillna(0)
        distance = NearestNeighbors(n_neighbors=5).fit(standard).kneighbors()[0][:, -1]
        table = table.iloc[np.sort(np.argsort(distance, kind="stable")[:kept])]
    table, tenth = table.iloc[np.random.default_rng(0).permutation(len(table))], len(table) // 10
    table[2 * tenth :].to_csv(folder / "train.csv", index=False)
    table[:tenth].to_csv(folder / "test.csv", index=False)
    columns: dict[str, Any] = {name: {"categories": sorted(set(table[name]))} for name in table if name not in numbers}
    columns |= {name: {"type": "real"} | ({"min": None} if table[name].min() < 0 else {}) for name in numbers}
    return folder / "train.csv", folder / "test.csv", columns
