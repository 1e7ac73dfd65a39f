"""`drift` on 300 fresh rows, beside a Kolmogorov-Smirnov test for each column and a classifier, all at a level of 0.01.

The rows are left as they are; or one number is shifted by a third of its standard deviation; or one of the most closely
correlated pair is shuffled. Each seed draws other rows, and the model is trained anew for every ten. The tests of
columns are corrected by Bonferroni, and use chi-square for labels. The classifier is LightGBM, whose held-out scores
for the two kinds of row are compared by a Mann-Whitney test.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier
from scipy.stats import chi2_contingency, ks_2samp, mannwhitneyu

import spn_service
from benchmarks.harness import arguments, chosen, heading, line
from benchmarks.oddities import ONE_TREE
from benchmarks.predictors import is_numeric

TABLES = ("abalone", "adult_5000", "kin8nm", "wide/diamonds", "wide/hotel_rates")
TRAINING_ROWS, ROWS, LEVEL, SEEDS_A_MODEL = 2000, 300, 0.01, 10
CHANGES = ("none", "shift", "shuffle")


def changed(rows: Any, train: Any, rng: np.random.Generator) -> Iterator[tuple[Any, str | None]]:
    """The rows under each change, with the column that was changed."""
    numbers = train[[name for name in train if is_numeric(train[name]) and train[name].nunique() > 20]]
    shifted, ties = rng.choice(numbers.columns), numbers.corr("spearman").abs() - np.eye(numbers.shape[1])
    shift = train[shifted].std() / 3
    yield rows, None
    yield (
        rows.assign(**{shifted: rows[shifted] + (round(shift) if train[shifted].dtype.kind == "i" else shift)}),
        shifted,
    )
    yield rows.assign(**{(shuffled := ties.max().idxmax()): rng.permutation(rows[shuffled])}), shuffled


def by_columns(train: Any, rows: Any) -> bool:
    def p_value(name: str) -> float:
        if is_numeric(train[name]):
            return float(ks_2samp(train[name], rows[name], method="asymp").pvalue)
        counts = pd.concat([train[name].value_counts(), rows[name].value_counts()], axis=1).fillna(0)
        rare = counts.sum(axis=1) < 40
        table = np.vstack([counts[~rare], counts[rare].sum()])
        return float(chi2_contingency(table[table.any(axis=1)]).pvalue)

    return bool(min(map(p_value, train)) * train.shape[1] <= LEVEL)


def by_classifier(train: Any, rows: Any) -> bool:
    both, is_new = pd.concat([train, rows], ignore_index=True), np.arange(len(train) + len(rows)) >= len(train)
    both = both.astype(dict.fromkeys(both.select_dtypes(exclude="number"), "category"))
    fitted = np.arange(len(both)) % 2 == 0
    model = LGBMClassifier(n_estimators=50, verbose=-1, n_jobs=1).fit(both[fitted], is_new[fitted])
    scores, truth = model.predict_proba(both[~fitted])[:, 1], is_new[~fitted]
    return bool(mannwhitneyu(scores[truth], scores[~truth], alternative="greater").pvalue <= LEVEL)


def trials(table: Any, n_seeds: int) -> Iterator[list[list[bool]]]:
    """For each seed and change: whether `drift` raises an alarm, whether it names the column, and the peers' alarms."""
    for first in range(0, n_seeds, SEEDS_A_MODEL):
        shuffled = table.sample(frac=1, random_state=first)
        train, rest = shuffled[:TRAINING_ROWS], shuffled[TRAINING_ROWS:]
        model = spn_service.fit(train, training=ONE_TREE, progress=False)
        for seed in range(first, first + SEEDS_A_MODEL):
            found = []
            for rows, name in changed(rest.sample(ROWS, random_state=seed), train, np.random.default_rng(seed)):
                report = model.drift(rows, LEVEL)
                named = [*report["columns"], *(own["column"] for own in report["relations"])]
                found.append([report["drifted"], name in named, by_columns(train, rows), by_classifier(train, rows)])
            yield found


def show(name: str, shares: Any) -> None:
    line(
        name,
        *(" / ".join(f"{100 * share:.1f}" for share in own[[0, 2, 3]]) for own in shares),
        *(f"{100 * own[1]:.0f}" for own in shares[1:]),
    )


if __name__ == "__main__":
    options, results = arguments(__doc__, ("--seeds", {"type": int, "default": 60})), []
    warnings.simplefilter("ignore", spn_service.ServiceWarning)
    heading("alarms in per cent: `drift` / columns / classifier", *CHANGES, "shift named", "shuffle named")
    for title in chosen(TABLES, options.only):
        results.append(
            np.mean(
                list(trials(pd.read_csv(options.data / f"{title}.csv", keep_default_na=False), options.seeds)), axis=0
            )
        )
        show(title.removeprefix("wide/"), results[-1])
    show("mean", np.mean(results, axis=0))
