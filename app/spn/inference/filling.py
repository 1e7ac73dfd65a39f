"""`fill`: each gap's median or likeliest label, or one joint draw for each row, brought into line with the rules."""

import numpy as np

from app.spn.encoding.asked import Asked, Choice
from app.spn.facts.rules import mend_equations, mend_orders
from app.spn.inference.model import TableModel
from app.spn.inference.predictions import predict_columns
from app.spn.numerics.jit import Flags, Floats


def _best(model: TableModel, asked: Asked, gaps: Flags) -> Floats:
    found = np.full(gaps.shape, np.nan)
    for place, own in predict_columns(model, asked, gaps).columns.items():
        is_label = model.columns[place].type == "categorical"
        found[own.rows, place] = own.found.argmax(axis=1) if is_label else own.found[:, 1]
    return found


def _drawn(model: TableModel, asked: Asked, gaps: Flags, rng: np.random.Generator) -> Floats:
    present = {(row, place) for place in model.layer.markers for row in np.flatnonzero(gaps[:, place]).tolist()}
    choices = {**asked.choices, **dict.fromkeys(present, Choice("present"))}
    codes = model.network.draw_each(model.layer.encode(Asked(asked.values, choices)).evidence, rng)
    found, possible = np.full(gaps.shape, np.nan), ~np.isnan(codes).any(axis=1)
    found[possible] = model.decoded(codes[possible], model.nothing, rng, None)
    return found


def fill(model: TableModel, asked: Asked, gaps: Flags, rng: np.random.Generator | None = None) -> Floats:
    """The rows' values with the `gaps` filled: drawn if there is an `rng`. In an impossible row they stay NaN."""
    rows, values = np.flatnonzero(gaps.any(axis=1)), np.array(asked.values)
    if not len(rows):
        return values
    own, free = asked.take(rows), gaps[rows]
    filled = np.where(free, _best(model, own, free) if rng is None else _drawn(model, own, free, rng), own.values)
    mend_orders(model.facts.rules, filled, free, model.columns)
    mend_equations(model.facts.rules, filled, free, model.columns)
    values[rows] = filled
    return values
