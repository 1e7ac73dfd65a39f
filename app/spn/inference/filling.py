"""`fill`: each gap's median or likeliest label, or one joint draw for each row, brought into line with the rules."""

from typing import NamedTuple

import numpy as np

from app.spn.encoding.asked import Asked, Choice
from app.spn.encoding.gaps import PRESENT
from app.spn.facts.kinds.applies import Applies
from app.spn.facts.rules import about_gaps, mend_equations, mend_orders, not_applicable
from app.spn.inference.model import TableModel
from app.spn.inference.predictions import predict_columns
from app.spn.inference.tilting import log_tilts
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import row_blocks

_CANDIDATES, _CELLS_AT_ONCE = 32, 2**21  # draws for each row, of which importance resampling keeps one
_LEAST_LIKELIHOOD = 1e-9  # so that there is still a choice where all break a rule


class Drawing(NamedTuple):
    rng: np.random.Generator
    seed: int  # of the parameters, which all batches of one table share


class FilledRows(NamedTuple):
    values: Floats
    kept: Flags  # the gaps that stay, since they do not apply


def _likelihood(rule: Applies, sources: Floats, cells: Floats, is_gap: Flags) -> Floats:
    """To a rule about gaps, a cell that was one counts as one however it is filled, and an unknown one says nothing."""
    if rule.blank is None:
        return np.where(np.isnan(cells) & ~is_gap, 1, rule.likelihood(sources, np.where(is_gap, np.nan, cells)))
    return rule.likelihood(sources, cells)


def _best(model: TableModel, asked: Asked, wanted: Flags, empty: Flags) -> Floats:
    """The rows with their wanted cells. Labels and few-valued numbers are weighed by the rules of what applies."""
    found, rules = np.array(asked.values), [rule for rule in model.facts.rules if isinstance(rule, Applies)]
    for place, own in predict_columns(model, asked, wanted).columns.items():
        is_label = model.columns[place].type == "categorical"
        chances = own.found if is_label else own.chances
        related = [rule for rule in rules if place in rule.places[: 1 if rule.blank is None else 2]]
        if chances is None or not (is_label or related):
            found[own.rows, place] = own.found[:, 1]
            continue
        options = np.arange(chances.shape[1], dtype=float) if is_label else model.few_values[place]
        for rule in related:
            sources, cells = (options if at == place else found[own.rows, at, None] for at in rule.places)
            chances = chances * (
                _likelihood(rule, sources, cells, empty[own.rows, rule.subject, None]) + _LEAST_LIKELIHOOD
            )
        medians = (chances.cumsum(axis=1) < chances.sum(axis=1, keepdims=True) / 2).sum(axis=1)
        found[own.rows, place] = options[chances.argmax(axis=1) if is_label else medians]
    return found


def _candidates(model: TableModel, asked: Asked, wanted: Flags, rng: np.random.Generator) -> Floats:
    """Rows by draws by columns. A wanted cell is known to be there, unless it may yet turn out not to apply."""
    is_sure = wanted.copy()
    for rule in about_gaps(model.facts.rules):
        is_sure[:, rule.subject] &= ~np.isnan(asked.values[:, rule.places[0]])
    present = {(row, place) for place in model.layer.markers for row in np.flatnonzero(is_sure[:, place]).tolist()}
    choices = {**asked.choices, **dict.fromkeys(present, Choice("present"))}
    codes = model.network.draw_each(model.layer.encode(Asked(asked.values, choices)).evidence, rng, _CANDIDATES)
    found, possible = np.full((len(codes), wanted.shape[1]), np.nan), ~np.isnan(codes).any(axis=1)
    codes[:, wanted.shape[1] :] = PRESENT
    found[possible] = model.decoded(codes[possible], model.nothing, rng, np.flatnonzero(wanted.any(axis=0)).tolist())
    return np.where(wanted[:, None], found.reshape(len(wanted), _CANDIDATES, -1), asked.values[:, None])


def _drawn(model: TableModel, asked: Asked, wanted: Flags, empty: Flags, drawing: Drawing) -> Floats:
    """The rows with their wanted cells, by importance resampling under the table's parameters and under the rules."""
    candidates = _candidates(model, asked, wanted, drawing.rng)
    weights = drawing.rng.gumbel(size=candidates.shape[:2])
    for place in np.flatnonzero(wanted.any(axis=0)).tolist():
        rows = wanted[:, place]
        weights[rows] += log_tilts(model, asked.values[rows], candidates[rows, :, place], place, drawing.seed)
    for rule in (rule for rule in model.facts.rules if not rule.is_equation):
        if isinstance(rule, Applies):
            chances = _likelihood(
                rule, candidates[..., rule.places[0]], candidates[..., rule.subject], empty[:, [rule.subject]]
            )
        else:
            chances = np.where(rule.broken(candidates.reshape(-1, wanted.shape[1]), model.columns), 0.0, 1.0)
        weights += np.log(chances.reshape(weights.shape) + _LEAST_LIKELIHOOD)
    return np.asarray(candidates[np.arange(len(weights)), weights.argmax(axis=1)])


def fill_gaps(
    model: TableModel, asked: Asked, gaps: Flags, empty: Flags, drawing: Drawing | None, keeps: bool
) -> FilledRows:
    """Fills the `gaps`, which are among the cells seen to be `empty`. In an impossible row they stay NaN.

    If it `keeps` them, so do those that do not apply.
    """
    of_gaps = about_gaps(model.facts.rules)
    rules = [rule for rule in model.facts.rules if keeps or rule not in of_gaps]
    values, wanted = np.array(asked.values), gaps & ~not_applicable(rules, asked.values)
    for rule in about_gaps(rules):  # whether a cell applies must be settled, even by a column that is not asked for
        wanted[:, rule.places[0]] |= wanted[:, rule.subject] & ~asked.known[:, rule.places[0]]
    needed = np.flatnonzero(wanted.any(axis=1))
    for block in row_blocks(
        len(needed), max(_CELLS_AT_ONCE // (_CANDIDATES * gaps.shape[1]), 1) if drawing else len(needed) + 1
    ):
        rows = needed[block]
        own, free = asked.take(rows), wanted[rows]
        filled = _drawn(model, own, free, empty[rows], drawing) if drawing else _best(model, own, free, empty[rows])
        mend_orders(rules, filled, free, model.columns)
        mend_equations(rules, filled, free, model.columns)
        values[rows] = filled
    kept = gaps & not_applicable(rules, values)
    return FilledRows(np.where(gaps & ~kept, values, asked.values), kept)


def fill(model: TableModel, asked: Asked, gaps: Flags, rng: np.random.Generator | None = None) -> Floats:
    """The rows' values with all those `gaps` filled that apply: drawn if there is an `rng`."""
    return fill_gaps(model, asked, gaps, gaps, Drawing(rng, int(rng.integers(2**63))) if rng else None, True).values
