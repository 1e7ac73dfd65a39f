"""`synthesize`: samples within the ranges seen and the rules, with the table's histograms and fresh entities."""

from contextlib import suppress

import numpy as np

from app.core.errors import Invalid
from app.spn.encoding.asked import Asked, Choice
from app.spn.facts.kinds.determines import Determines
from app.spn.facts.rules import about_gaps, broken_rules, mend_equations, mend_orders, not_applicable
from app.spn.inference.balancing import balanced, quotas
from app.spn.inference.fresh_entities import SyntheticRows, named_places, with_fresh_entities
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
    for place, axis in enumerate(model.layer.axes):
        if axis.loose_week and not given.asked.known[0, place]:
            cells = values[:, place]
            values = values[
                np.isnan(cells) | (rng.random(len(cells)) < axis.loose_week.frequency(axis.position(cells)))
            ]
    if not rules:
        return values, np.zeros((0, 0), bool)
    drawn, stated = values.copy(), given.asked.known[0] & ~given.asked.cells("present")[0]
    free = np.tile(~stated, (len(values), 1))
    exempt = {at: rng.random(len(values)) > rule.share for at, rule in enumerate(rules) if rule.is_lax}
    if mends:
        mend_orders(rules, values, free, columns)
    mend_equations(rules, values, free, columns, exempt)
    values[not_applicable(rules, values) & ~given.asked.known] = np.nan  # the model may know nothing of gaps
    broken = broken_rules(rules, values, columns)
    for at, rule in enumerate(rules):
        if isinstance(rule, Determines) and not stated[rule.places[0]]:  # a key that it does not list obeys nothing
            broken[:, at] |= np.isnan(rule.decided(values)) & ~np.isnan(values[:, rule.places]).any(axis=1)
        broken[exempt.get(at, []), at] = False
        if rule.share < 1 and stated[list(rule.places)].all():  # evidence may be an exception, as some rows are
            broken[:, at] = False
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
        rule = model.facts.rules[int(broken.sum(axis=0).argmax())].text(model.columns) if broken.size else "of the week"
        advice = (
            f"{'Change `given`, use' if given.asked.known.any() else 'Use'} `sample`, or drop the rule by spn.rules."
        )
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


def _for_scarce_bins(
    model: TableModel, bins: dict[int, Indices], wanted: list[Floats], rng: np.random.Generator
) -> Floats:
    """More samples for the bins that the model gives too few, such as those at the ends of a range."""
    scarce = [
        (quota[bin_], place, bin_)
        for (place, own), quota in zip(bins.items(), wanted, strict=True)
        for bin_ in np.flatnonzero(np.bincount(own, minlength=len(quota)) < 1.2 * quota).tolist()
    ]
    parts = [np.empty((0, len(model.columns)))]
    for quota, place, bin_ in sorted(scarce, reverse=True)[:_MOST_SCARCE_BINS]:
        with suppress(Invalid):
            given = model.condition(_in_bin(model, place, bin_))
            found = _candidates(model, given, 2 * int(quota) + 6, rng, mends=False)[0]
            parts.append(found)
    return np.concatenate(parts)


def _independent_rows(model: TableModel, given: Given, rows: range, seed: int, rng: np.random.Generator) -> Floats:
    """They still name the real entities. Under evidence there is no histogram to keep to."""
    n, histograms, markers = len(rows), model.facts.histograms, model.layer.markers
    # Names will be replaced, and gaps that only a rule makes follow from another column's histogram.
    free = {
        *named_places(model),
        *(rule.subject for rule in about_gaps(model.facts.rules) if rule.subject not in markers),
    }
    places = [place for place in range(len(histograms)) if place not in free]
    if not places or given.asked.known.any():
        return _obedient(model, given, n, n, rng)

    def bins_of(values: Floats) -> list[Indices]:
        return [histograms[place].bins_of(values[:, place]) for place in places]

    rounding = np.random.default_rng(seed).spawn(1)[0]
    wanted = [quotas(histograms[place], place in markers, rows, rounding) for place in places]
    bins = bins_of(pool := _obedient(model, given, n, CANDIDATES_A_ROW * n, rng))
    extra = _for_scarce_bins(model, dict(zip(places, bins, strict=True)), wanted, rng)
    bins = [np.concatenate(parts) for parts in zip(bins, bins_of(extra), strict=True)]
    return np.concatenate([pool, extra])[balanced(bins, wanted, n, rng)]


def synthetic_rows(model: TableModel, given: Given, rows: range, seed: int) -> SyntheticRows:
    """These rows of the seed's synthetic table."""
    rng = np.random.default_rng([seed, rows.start])
    first = _independent_rows(model, given, rows, seed, rng) if rows else np.empty((0, len(model.columns)))
    return with_fresh_entities(model, given.asked, first, lambda n: _obedient(model, given, n, n, rng), rows.start, rng)


def synthesize(model: TableModel, given: Given, rows: range, seed: int) -> Floats:
    """The values of `synthetic_rows`, with NaN in the columns that get stand-ins."""
    return synthetic_rows(model, given, rows, seed).values
