"""Multiple imputation with `fill`'s draws, beside Bayesian linear regression, which is the true model here.

Each table has 200 rows of y = x / 2 + noise, with 60% of y missing at random. Ten imputations are pooled by Rubin's
rules, for the mean of y and for the slope.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import linregress, t

import spn_service
from benchmarks.harness import heading, line

ROWS, IMPUTATIONS, MISSING = 200, 10, 0.6
TRUTHS = {"mean": 0.0, "slope": 0.5}


def by_regression(table: Any, rng: np.random.Generator) -> Any:
    """One draw of the parameters under Jeffreys' prior, and then of the cells."""
    design, seen = np.column_stack([np.ones(ROWS), table["x"]]), table["y"].notna()
    weights, (squares,), *_ = np.linalg.lstsq(design[seen], table["y"][seen])
    variance = squares / rng.chisquare(seen.sum() - 2)
    drawn = rng.multivariate_normal(weights, variance * np.linalg.inv(design[seen].T @ design[seen]))
    return table["y"].fillna(pd.Series(design @ drawn + rng.normal(0, variance**0.5, ROWS)))


def pooled(x: Any, imputed: list[Any]) -> Any:
    """For each estimate: its variance between imputations, its standard error, and whether its interval holds."""
    fits = [linregress(x, y) for y in imputed]
    estimates = np.array([[y.mean(), fit.slope] for y, fit in zip(imputed, fits, strict=True)])
    within = np.mean([[y.var() / ROWS, fit.stderr**2] for y, fit in zip(imputed, fits, strict=True)], axis=0)
    between = estimates.var(axis=0, ddof=1)
    total = within + (1 + 1 / IMPUTATIONS) * between
    half_width = t.ppf(0.975, (IMPUTATIONS - 1) * (total / (total - within)) ** 2) * total**0.5
    return np.column_stack([between, total**0.5, np.abs(estimates.mean(axis=0) - list(TRUTHS.values())) <= half_width])


def measure(seed: int) -> list[Any]:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=ROWS)
    table = pd.DataFrame(
        {"x": x, "y": np.where(rng.random(ROWS) < MISSING, np.nan, x / 2 + rng.normal(size=ROWS))}
    ).round(3)
    model = spn_service.fit(table, progress=False)
    ours = [model.fill(table, "draw", seed=own)["y"] for own in range(IMPUTATIONS)]
    return [pooled(x, ours), pooled(x, [by_regression(table, rng) for _ in range(IMPUTATIONS)])]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=60)
    warnings.simplefilter("ignore", spn_service.ServiceWarning)
    means = np.mean(list(map(measure, range(parser.parse_args().tables))), axis=0)
    heading(
        "estimate", "imputer", "variance between imputations", "standard error", "95% intervals that hold the truth"
    )
    for at, estimate in enumerate(TRUTHS):
        for imputer, (between, error, covered) in zip(("`fill`", "regression"), means[:, at], strict=True):
            line(estimate, imputer, f"{between:.4f}", f"{error:.3f}", f"{covered:.0%}")
