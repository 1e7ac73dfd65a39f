"""The equation that some columns obey: round weights, and the least rounding that explains its residuals."""

import math
from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from app.spn.facts.kinds.base import Columns
from app.spn.facts.kinds.equations import Equation, Linear, Product, Transform
from app.spn.numerics.jit import Flags, Floats

Fitted = TypeVar("Fitted", bound=Equation)

_KEPT, _ROUNDS = 0.88, 3  # the share of rows that least trimmed squares fits
_STANDARD_ERRORS = 4.0  # within which a rounder weight is taken
_MOST_POWER = 3


def trimmed_fit(design: Floats, target: Floats) -> tuple[Floats, Flags]:
    """Least trimmed squares of standardised columns, by concentration steps: the residuals, and the rows fitted."""
    design = np.column_stack([np.ones(len(target)), design])
    distances, count = np.maximum(np.abs(design).max(axis=1), np.abs(target)), int(_KEPT * len(target))
    for turn in range(_ROUNDS):
        rank = count if turn else (count + len(target)) // 2  # at first only far rows are left out
        kept = distances <= np.partition(distances, rank)[rank]
        own = design[kept]
        weights = np.linalg.solve(own.T @ own + 1e-11 * np.eye(own.shape[1]), own.T @ target[kept])
        distances = np.abs(residuals := target - design @ weights)
    return residuals, kept


def roundest(low: float, high: float) -> float:
    """The number in the range that has the fewest digits, or whose inverse has."""
    if low <= 0 <= high:
        return 0.0
    middle = (low + high) / 2
    for digits in range(1, 13):
        for number in (float(f"{middle:.{digits}g}"), 1 / float(f"{1 / middle:.{digits}g}")):
            if low <= number <= high:
                return number
    return middle


def _least_squares(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The coefficients, and their standard errors."""
    scales = np.abs(design).max(axis=0).clip(1e-100)
    inverse = np.linalg.pinv(design / scales, rcond=1e-13)
    weights = inverse @ target
    deviation = np.linalg.norm(target - design / scales @ weights) / math.sqrt(max(len(target) - len(weights), 1))
    return weights / scales, (deviation + 1e-12 * np.abs(target).max()) * np.linalg.norm(inverse, axis=1) / scales


def _inliers(points: Floats) -> Floats:
    """The rows near the robust regression of the first column on the others, with a column of ones after them."""
    scaled = (points - np.median(points, axis=0)) / points.std(axis=0).clip(1e-100)
    misses = np.abs(trimmed_fit(scaled[:, 1:], scaled[:, 0])[0])
    return np.asarray(np.column_stack([points, np.ones(len(points))])[misses <= 2.5 * np.quantile(misses, 0.8) + 1e-9])


def _round_weights(points: Floats) -> Floats:
    """The coefficients and then the constant. Each in turn is rounded within its error, and the rest refitted."""
    rows = _inliers(points)
    found, pending = np.zeros(rows.shape[1] - 1), list(range(rows.shape[1] - 1))
    while pending:
        weights, errors = _least_squares(rows[:, 1:][:, pending], rows[:, 0] - rows[:, 1:] @ found)
        reach = _STANDARD_ERRORS * errors + 1e-6 * np.abs(weights)  # since the residuals of 32-bit floats are not alike
        reach = np.maximum(reach, 1e-6 * rows[:, 0].std() * (np.array(pending) == len(found) - 1))
        zeros = np.flatnonzero(np.abs(weights) <= reach)  # a term that is not needed goes first, and the constant last
        at = int(zeros[0]) if len(zeros) else 0
        found[pending.pop(at)] = roundest(weights[at] - reach[at], weights[at] + reach[at])
    return found


def _most_covered(residuals: Floats, tolerances: Floats, slopes: Floats) -> tuple[float, float]:
    """The changes of a parameter that bring the most residuals within tolerance. One of 1 lowers them by `slopes`."""
    usable = np.isfinite(residuals + slopes) & (slopes != 0)
    middles, halves = residuals[usable] / slopes[usable], tolerances[usable] / np.abs(slopes[usable])
    ends = np.concatenate([middles - halves, middles + halves])
    if not len(ends):
        return 0.0, 0.0
    order = np.argsort(ends, kind="stable")
    best = int(np.where(order < len(middles), 1, -1).cumsum().argmax())
    return float(ends[order[best]]), float(ends[order[best + 1]])


def _polished(rule: Fitted, values: Floats, columns: Columns) -> Iterator[Fitted]:
    """The rule, and those with the factor or the constant that most rows allow, which is finer than least squares."""
    yield rule
    residuals, tolerances = rule.misses(values, columns)
    given, size = rule.terms(values)[:, 0] - residuals, abs(rule.weights[0])
    if isinstance(rule, Product):
        low, high = _most_covered(residuals, tolerances, given / rule.constant)
        yield rule.model_copy(update={"constant": roundest(rule.constant + low, rule.constant + high) or rule.constant})
        return
    if rule.constant:
        low, high = _most_covered(residuals, tolerances, np.ones(len(values)))
        yield rule.model_copy(update={"constant": roundest(rule.constant + low, rule.constant + high)})
    if size != 1 and {abs(weight) for weight in rule.weights} == {size}:
        low, high = _most_covered(residuals, tolerances, (given - rule.constant) / size)
        factor = roundest(size + low, size + high) or size
        yield rule.model_copy(update={"weights": tuple(math.copysign(factor, weight) for weight in rule.weights)})


def roundings(rule: Fitted, columns: Columns) -> Iterator[Fitted]:
    """The rule with only its subject rounded; with its other real columns too; and with all, if it is a sum or a scale.

    A count is exact, so whole numbers are not lightly taken for rounded ones.
    """
    are_real = [columns[place].type != "integer" and columns[place].unit != "day" for place in rule.places[1:]]
    is_sum = {abs(weight) for weight in rule.weights} == {1}
    may_all = isinstance(rule, Linear) and is_sum == (len(rule.weights) > 1)
    for others in dict.fromkeys([(False,) * len(are_real), tuple(are_real), *[(True,) * len(are_real)] * may_all]):
        yield rule.model_copy(update={"rounded": (True, *others)})


def with_lead(rule: Fitted, values: Floats, columns: Columns) -> Fitted:
    terms = rule.terms(values)
    with np.errstate(all="ignore"):
        points = np.log(np.abs(terms)) if isinstance(rule, Product) else terms
        widths = np.ma.masked_invalid(points).std(axis=0).filled(0) * np.abs([1, *rule.weights])
    return rule.model_copy(update={"lead": int((widths[1:].max() > 1.5 * widths[0]) * widths.argmax())})


def candidates(
    is_product: bool,
    places: list[int],
    points: Floats,
    values: Floats,
    columns: Columns,
    transforms: Mapping[int, Transform],
) -> Iterator[Linear | Product]:
    """Equations for the first of the `places`. The `points` are their complete rows, in logarithms for a product."""
    if is_product:
        rows = _inliers(points)
        *powers, _ = _least_squares(rows[:, 1:], rows[:, 0])[0].tolist()
        weights = np.round(2 * np.array(powers)) / 2
        if np.abs(weights - powers).max() > 0.1 or np.abs(weights).max() > _MOST_POWER:
            return
        constant = math.exp(np.clip(np.median(rows[:, 0] - rows[:, 1:-1] @ weights), -200, 200))
    else:
        *weights, constant = _round_weights(points).tolist()
    used = [places[0], *(place for place, weight in zip(places[1:], weights, strict=True) if weight)]
    if len(used) < 2 or max(abs(constant), *map(abs, weights)) > 1e100:
        return
    fields = {
        "places": used,
        "weights": [weight for weight in weights if weight],
        "constant": constant,
        "rounded": [True] * len(used),
        "transforms": [None if is_product else transforms.get(place) for place in used],
    }
    if is_product:
        for product in roundings(Product.model_validate(fields), columns):
            yield from list(_polished(product, values, columns))[1:]
    else:
        for linear in roundings(Linear.model_validate(fields), columns):
            yield from _polished(linear, values, columns)
