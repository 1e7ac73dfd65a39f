"""Fits one peer on a folder's train.csv and scores its test.csv: peer_fits.py PEER FOLDER. Prints one line of JSON.

It runs in the peers' own environment, since pylace needs an older Polars than the service does.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

Scorer = Callable[[Any], Any]


def lace(train: Any, _: None) -> Scorer:
    import lace

    engine = lace.Engine.from_df(train.rename_axis("ID"), n_states=8, rng_seed=0)
    engine.update(100_000, timeout=4, quiet=True)
    return lambda rows: engine.logp(rows.reset_index(drop=True)).to_numpy()


def learnspn(train: Any, min_rows: int) -> Scorer:
    from deeprob.spn.algorithms.inference import log_likelihood
    from deeprob.spn.learning.learnspn import learn_spn
    from deeprob.spn.structure.leaf import Categorical, Gaussian

    numbers = train.select_dtypes("number")
    mean, scale = numbers.mean(), numbers.std()
    labels = {name: sorted(set(train[name])) for name in train if name not in numbers}

    def encoded(rows: Any) -> Any:
        parts = [
            rows[name].map({label: code for code, label in enumerate(labels[name])}).fillna(0)
            if name in labels
            else (rows[name] - mean[name]) / scale[name]
            for name in train
        ]
        return np.column_stack(parts).astype(np.float32)

    data = encoded(train)
    leaves = [Categorical if name in labels else Gaussian for name in train]
    domains = [
        list(range(len(labels[n]))) if n in labels else (c.min(), c.max()) for n, c in zip(train, data.T, strict=True)
    ]
    options = {"split_rows": "kmeans", "split_cols": "rdc", "min_rows_slice": min_rows, "random_state": 0}
    root = learn_spn(data, leaves, domains, verbose=False, **options)
    return lambda rows: log_likelihood(root, encoded(rows)).ravel() - np.log(scale).sum()


def gmm(train: Any, components: int) -> Scorer:
    """Full covariances over the numbers, and a categorical factor for each component."""
    from sklearn.mixture import GaussianMixture

    numbers = train.select_dtypes("number")
    mean, scale = numbers.mean(), numbers.std()
    mixture = GaussianMixture(components, random_state=0).fit((numbers - mean) / scale)
    shares = pd.DataFrame(mixture.predict_proba((numbers - mean) / scale), index=train.index)
    counts = {name: shares.groupby(train[name]).sum() + 0.5 for name in train if name not in numbers}

    def score(rows: Any) -> Any:
        standard = (rows[numbers.columns] - mean) / scale
        joint = np.log(mixture.predict_proba(standard) + 1e-300) + mixture.score_samples(standard)[:, None]
        for name, table in counts.items():
            joint += np.log(table.reindex(rows[name]).fillna(0.5) / table.sum()).to_numpy()
        return logsumexp(joint, axis=1) - np.log(scale).sum()

    return score


PEERS: dict[str, tuple[Callable[[Any, Any], Scorer], list[Any]]] = {
    "lace": (lace, [None]),
    "learnspn": (learnspn, [256, 64]),
    "learnspn_defaults": (learnspn, [256]),
    "gmm": (gmm, [1, 2, 4, 8, 16, 32]),
}


def main(peer: str, folder: str) -> None:
    warnings.simplefilter("ignore")
    train, test = (pd.read_csv(f"{folder}/{part}.csv") for part in ("train", "test"))
    fit, sizes = PEERS[peer]
    held = len(train) // 9
    if len(sizes) > 1:
        sizes = [max(sizes, key=lambda size: np.mean(fit(train[held:], size)(train[:held])))]
    fit(train[:50], sizes[0] if peer != "gmm" else 1)  # imports are not part of the fit
    began = time.perf_counter()
    score = fit(train, sizes[0])
    seconds = time.perf_counter() - began
    print(json.dumps({"log_likelihood": float(np.mean(score(test))), "seconds": seconds, "size": sizes[0]}))


if __name__ == "__main__":
    main(*sys.argv[1:])
