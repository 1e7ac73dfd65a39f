"""Finding derived columns, by forward selection in a robust regression of each column, and of its logarithm."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from app.spn.facts.chance import MISTAKES, MOST_OF_A_KIND, is_beyond_chance
from app.spn.facts.equation_fitting import candidates, trimmed_fit, with_lead
from app.spn.facts.histograms import FEW_VALUES
from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.equations import Linear, Product, rounding_errors, transformed
from app.spn.facts.kinds.packed import Packing, unpacked
from app.spn.numerics.jit import Floats

_SEARCHED_CELLS, _SEARCHED_ROWS, _CHECKED_ROWS = 60_000, (150, 600), 5000
_MOST_TERMS, _MOST_FACTORS, _SPARE_ROWS = 10, 4, 15
_LEAST_GAIN = 0.04  # of the residual variance, which the next term must explain
_MOST_OBEYING_BY_CHANCE = 0.2  # the share of rows that may still obey once the subject is shuffled


def _selections(points: Floats, errors: Floats, subject: int, most: int) -> Iterator[list[int]]:
    """The sets of columns, as they grow, that give the subject to within the `errors`. Both are standardised."""
    chosen, present = list[int](), ~np.isnan(points)
    rows, filled = present[:, subject], np.nan_to_num(points)
    while rows.sum() >= len(chosen) + _SPARE_ROWS:
        own, is_there = filled[rows], present[rows]
        residuals, kept = trimmed_fit(own[:, chosen], own[:, subject])
        basis, triangle = np.linalg.qr(np.column_stack([np.ones(kept.sum()), own[kept][:, chosen]]))
        along = basis.T @ own[kept]
        weights = np.linalg.lstsq(triangle, along[:, subject])[0][1:]
        tolerances = errors[rows][:, [subject, *chosen]] @ np.abs([1, *weights])
        if chosen and (np.abs(residuals) <= 1.2 * tolerances + 1e-9)[kept].mean() > 0.95:
            yield chosen
        # The squared partial correlation of each other column, on the rows that have it.
        rest, residuals = (own[kept] - basis @ along) * is_there[kept], residuals[kept]
        sizes = np.square(rest).sum(axis=0) * (np.square(residuals) @ is_there[kept])
        gains = np.square(residuals @ rest) / sizes.clip(1e-200) * (np.square(rest).sum(axis=0) > 1e-16)
        gains = gains - 2 * math.log(points.shape[1]) / is_there[kept].sum(axis=0).clip(1)
        gains[[subject, *chosen]] = 0
        if len(chosen) == most or gains.max() < _LEAST_GAIN:
            return
        chosen = [*chosen, int(gains.argmax())]
        rows = rows & present[:, chosen[-1]]


def _is_evident(rule: Linear | Product, values: Floats, columns: Columns) -> bool:
    """Whether few rows break it, and many would if any one of its columns were shuffled."""
    rows = values[np.isfinite(rule.misses(values, columns)[0])]
    exceptions = int(rule.broken(rows, columns).sum())
    if len(rows) < _SPARE_ROWS or exceptions > MISTAKES * len(rows):
        return False
    obeying = []
    for place in rule.places:
        shuffled = rows.copy()
        shuffled[:, place] = np.random.default_rng(0).permutation(rows[:, place])
        obeying.append(1 - (rule.broken(shuffled, columns).sum() - exceptions) / (len(rows) + 1))
    chance = (len(rows) - len(rule.places)) * math.log(max(obeying)) + exceptions * math.log(len(rows))
    # A column that is mostly zero obeys in those rows however it is shuffled.
    commonest = np.unique(rows[:, rule.subject], return_counts=True)[1].max() / len(rows)
    is_sharp = obeying[0] <= commonest**2 + _MOST_OBEYING_BY_CHANCE * (1 - commonest**2)
    return is_sharp and is_beyond_chance(chance, len(rule.places) * math.log(2 * len(columns)))


def looseness(rule: Linear | Product, values: Floats, columns: Columns) -> tuple[float, ...]:
    """Less is better: by exceptions, by the columns taken for rounded, by tolerance, and by how plainly it reads."""
    residuals, tolerances = rule.misses(values, columns)
    rows, subject = np.isfinite(residuals), np.abs(rule.terms(values)[:, 0])
    if not rows.any():
        return (math.inf,)
    # In a unit that all ways of writing the equation share: by the geometric mean of its weights.
    unit = np.abs(rule.weights).prod() ** (1 / len(rule.places)) * (
        subject[rows].clip(1e-100) if isinstance(rule, Product) else 1
    )
    exceptions, tolerance = (np.abs(residuals) > tolerances).sum(), float(np.median(tolerances[rows] / unit))
    taken_away = sum(number < 0 for number in (*rule.weights, rule.constant))
    return float(exceptions), sum(rule.rounded), float(f"{tolerance:.1e}"), taken_away, len(rule.text(columns))


def _with_rare_term(rule: Linear, values: Floats, columns: Columns, places: list[int]) -> Linear:
    """A sum's exceptions may be the few rows in which one more term is not zero. Trimming has hidden it."""
    rows = values[rule.broken(values, columns)]
    residuals, tolerances = rule.misses(rows, columns)
    for place in (place for place in places if place not in rule.places and len(rows)):
        for sign in (1.0, -1.0):
            if (np.abs(residuals - sign * rows[:, place]) <= tolerances + (columns[place].step or 0)).mean() > 0.5:
                more = {"places": place, "weights": sign, "rounded": all(rule.rounded), "transforms": None}
                longer = rule.model_copy(update={name: (*getattr(rule, name), own) for name, own in more.items()})
                if longer.broken(values, columns).sum() < len(rows) / 2:
                    return _with_rare_term(longer, values, columns, places)
    return rule


def follows(places: Iterable[int], known: list[frozenset[int]]) -> bool:
    """Whether the `known` equations give one of the columns from the others."""
    wanted = frozenset(places)
    for place in wanted:
        given, before = set(wanted - {place}), 0
        while len(given) > before:
            before = len(given)
            given = given.union(*(own for own in known if len(own - given) == 1))
        if place in given:
            return True
    return False


def _found(
    is_product: bool,
    columns: Columns,
    values: Floats,
    places: list[int],
    packings: Mapping[int, Packing],
    known: list[frozenset[int]],
) -> Iterator[Linear | Product]:
    few = values[: int(np.clip(_SEARCHED_CELLS // len(places), *_SEARCHED_ROWS))]
    cells = np.column_stack([unpacked(few[:, place], packings.get(place)) for place in places])
    errors = np.column_stack(
        [rounding_errors(own, columns[place], True) for own, place in zip(cells.T, places, strict=True)]
    )
    if is_product:
        sizes = np.where(cells == 0, np.nan, np.abs(cells))
        cells, errors = np.log(sizes), errors / sizes
    masked, tried = np.ma.masked_invalid(cells), set[frozenset[int]]()
    spreads = masked.std(axis=0).filled(0).clip(1e-100)
    points = (cells - masked.mean(axis=0).filled(0)) / spreads
    has_many = [len(np.unique(own[~np.isnan(own)])) > FEW_VALUES for own in cells.T]
    for subject in np.flatnonzero(has_many).tolist():
        for chosen in _selections(points, errors / spreads, subject, _MOST_FACTORS if is_product else _MOST_TERMS):
            group = frozenset([subject, *chosen])
            if follows((places[at] for at in group), known):
                break
            if group in tried:
                continue
            tried.add(group)
            rules = list[Linear | Product]()
            for first in (at for at in sorted(group) if has_many[at]):
                order = [first, *sorted(group - {first})]
                rows = cells[:, order][~np.isnan(cells[:, order]).any(axis=1)]
                rules += candidates(is_product, [places[at] for at in order], rows, values, columns, packings)
            best = min(rules, key=lambda rule: looseness(rule, values, columns), default=None)
            best = _with_rare_term(best, values, columns, places) if isinstance(best, Linear) else best
            if best and _is_evident(best, values, columns):
                yield with_lead(best, values, columns)
                break


def _logarithms(columns: Columns, values: Floats, places: list[int]) -> Iterator[Linear | Product]:
    """Columns that are the logarithm of another. Only pairs that are in the same order are tried."""
    few = values[: _SEARCHED_ROWS[0], places]
    for at, place in enumerate(places):
        rows = np.flatnonzero(few[:, at] > 0)
        steps = np.diff(few[rows[np.argsort(few[rows, at])]], axis=0)
        rising, falling = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
        for other in np.flatnonzero((rising > FEW_VALUES) & (falling <= 2 * MISTAKES * rising)).tolist():
            points = np.column_stack([values[:, places[other]], transformed(values[:, place], "log")])
            points = points[~np.isnan(points).any(axis=1)]
            rules = (
                candidates(False, [places[other], place], points, values, columns, {place: "log"})
                if other != at
                else ()
            )
            best = min(rules, key=lambda rule: looseness(rule, values, columns), default=None)
            if best and _is_evident(best, values, columns):
                yield best


def find_equations(
    columns: Columns, values: Floats, places: list[int], packings: Mapping[int, Packing], known: list[frozenset[int]]
) -> list[Linear | Product]:
    """Among the numeric columns at `places`, less what follows from the `known` equations' sets of columns."""
    values = values[np.random.default_rng(0).choice(len(values), min(len(values), _CHECKED_ROWS), replace=False)]
    amounts = [place for place in places if not columns[place].is_temporal and place not in packings]
    found = list(_found(False, columns, values, places, packings, known)) if len(places) > 1 else []
    # A column that is another in a different unit would take that one's place in products.
    scaled = {rule.subject for rule in found if len(rule.places) == 2 and not rule.constant}
    factors = [place for place in amounts if place not in scaled]
    found += _found(True, columns, values, factors, packings, known) if len(factors) > 1 else ()
    found += _logarithms(columns, values, amounts)
    kept, known = list[Linear | Product](), list(known)
    for rule in sorted(
        found, key=lambda own: (*looseness(own, values, columns)[:2], len(own.places), len(own.text(columns)))
    ):
        if not follows(rule.places, known):
            kept.append(rule)
            known.append(frozenset(rule.places))
    return kept[:MOST_OF_A_KIND]
