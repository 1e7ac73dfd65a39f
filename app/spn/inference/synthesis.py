"""`synthesize`: samples that keep to the ranges seen and to the rules, and have the table's histograms."""

from contextlib import suppress

import numpy as np

from app.core.errors import Invalid
from app.spn.encoding.asked import Asked, Choice
from app.spn.facts.rules import Determines, broken_rules, mend_equations, mend_orders
from app.spn.inference.balancing import balanced, quotas
from app.spn.inference.model import Given, TableModel
from app.spn.numerics.jit import Flags, Floats, Indices

CANDIDATES_A_ROW = 3
_ROUNDS, _PATIENT_ROUNDS = 12, 4  # in the latter, a row that is out of order is dropped and not mended
_FEWEST_DRAWN, _MOST_CELLS = 200, 2**23
_MOST_SCARCE_BINS = 200


def _keep_in_range(model: TableModel, given: Asked, values: Floats) -> None:
    """Evidence that lies wholly outside a column's range stands."""
    for place, column in enumerate(model.columns):
        if column.seen:
            cells = values[:, place]
            clipped = cells.clip(*column.seen)
            for low, high in model.layer.allowed(place, given):
                np.copyto(cells, clipped, where=(clipped >= low) & (clipped <= high))


def _candidates(model: TableModel, given: Given, n: int, rng: np.random.Generator, mends: bool) -> tuple[Floats, Flags]:
    """The samples that obey the rules or can be made to, and the rules that the others break."""
    values, rules, columns = model.sample(given, n, rng), model.facts.rules, model.columns
    _keep_in_range(model, given.asked, values)
    if not rules:
        return values, np.zeros((0, 0), bool)
    drawn, stated = values.copy(), given.asked.known[0] & ~given.asked.cells("present")[0]
    free = np.tile(~stated, (n, 1))
    if mends:
        mend_orders(rules, values, free, columns)
    mend_equations(rules, values, free, columns)
    broken = broken_rules(rules, values, columns)
    for at, rule in enumerate(rules):
        if isinstance(rule, Determines) and not stated[rule.places[0]]:  # a key that it does not list obeys nothing
            broken[:, at] |= np.isnan(rule.decided(values)) & ~np.isnan(values[:, rule.places]).any(axis=1)
    least, greatest = np.array([column.seen or (-np.inf, np.inf) for column in columns]).T
    strayed = (((values < least) | (values > greatest)) & (values != drawn)).any(axis=1)
    is_forced = mends and stated.any()  # the evidence may leave a rule no value within the range
    return values[~broken.any(axis=1) & (~strayed | (is_forced and strayed.all()))], broken


def _obedient(model: TableModel, given: Given, n: int, wished: int, rng: np.random.Generator) -> Floats:
    """At least n rows, and as many as `wished` if they come easily."""
    parts, size, n_found = list[Floats](), max(wished, _FEWEST_DRAWN), 0
    for round_ in range(_ROUNDS):
        found, broken = _candidates(model, given, size, rng, mends=round_ >= _PATIENT_ROUNDS)
        parts.append(found)
        if (n_found := n_found + len(found)) >= max(n, wished // 2):
            break
        most = max(size, _MOST_CELLS // len(model.columns))
        size = min(most, 10 * size, _FEWEST_DRAWN + (wished - n_found) * size // max(len(found), 1))
    if n_found < n:
        rule = model.facts.rules[int(broken.sum(axis=0).argmax())].text(model.columns)
        advice = "Change `given`, use `sample`, or train with spn.rules false."
        raise Invalid("impossible_evidence", f"Too few rows can obey the rule {rule!r} within their ranges. {advice}")
    return np.concatenate(parts)[:wished]


def _in_bin(model: TableModel, place: int, bin_: int) -> Asked:
    histogram = model.facts.histograms[place]
    if bin_ == len(histogram.tops):
        return Asked(model.nothing.values, {(0, place): Choice("missing")})
    low, high = histogram.ends_of(bin_)
    if model.columns[place].type == "categorical" or low == high:
        return Asked(np.where(np.arange(len(model.columns)) == place, high, model.nothing.values))
    return Asked(model.nothing.values, {(0, place): Choice("range", (low, high))})


def _for_scarce_bins(model: TableModel, bins: list[Indices], wanted: list[Floats], rng: np.random.Generator) -> Floats:
    """More samples for the bins that the model gives too few, such as those at the ends of a range."""
    scarce = [
        (quota[bin_], place, bin_)
        for place, (own, quota) in enumerate(zip(bins, wanted, strict=True))
        for bin_ in np.flatnonzero(np.bincount(own, minlength=len(quota)) < 1.2 * quota).tolist()
    ]
    parts = [np.empty((0, len(bins)))]
    for quota, place, bin_ in sorted(scarce, reverse=True)[:_MOST_SCARCE_BINS]:
        with suppress(Invalid):
            given = model.condition(_in_bin(model, place, bin_))
            found = _candidates(model, given, 2 * int(quota) + 6, rng, mends=False)[0]
            parts.append(found)
    return np.concatenate(parts)


def synthesize(model: TableModel, given: Given, rows: range, seed: int) -> Floats:
    """These rows of the seed's synthetic table. Under evidence there is no histogram to keep to."""
    rng, n, histograms = np.random.default_rng([seed, rows.start]), len(rows), model.facts.histograms
    if not n:
        return np.empty((0, len(model.columns)))
    if not histograms or given.asked.known.any():
        return _obedient(model, given, n, n, rng)

    def bins_of(values: Floats) -> list[Indices]:
        return [histogram.bins_of(cells) for histogram, cells in zip(histograms, values.T, strict=True)]

    rounding = np.random.default_rng(seed).spawn(1)[0]
    wanted = [quotas(own, place in model.layer.markers, rows, rounding) for place, own in enumerate(histograms)]
    bins = bins_of(pool := _obedient(model, given, n, CANDIDATES_A_ROW * n, rng))
    extra = _for_scarce_bins(model, bins, wanted, rng)
    bins = [np.concatenate(parts) for parts in zip(bins, bins_of(extra), strict=True)]
    return np.concatenate([pool, extra])[balanced(bins, wanted, n, rng)]
