"""`fill`: each gap's likeliest value, or one joint draw for each row, brought into line with the rules."""

from contextlib import suppress

import numpy as np

from app.core.errors import Invalid
from app.spn.answering.conditioning import condition
from app.spn.answering.linked import sampling as linked
from app.spn.answering.sampling import sample
from app.spn.answering.table.model import TableModel
from app.spn.answering.table.predictions import predict_columns
from app.spn.circuit.evidence import Evidence
from app.spn.encoding.asked import Asked, Choice
from app.spn.facts.rules import mend_equations, mend_orders
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import in_parallel, row_blocks


def _best(model: TableModel, asked: Asked, gaps: Flags) -> Floats:
    found = np.full(gaps.shape, np.nan)
    for place, own in predict_columns(model, asked, gaps).columns.items():
        is_label = model.columns[place].type == "categorical"
        found[own.rows, place] = own.found.argmax(axis=1) if is_label else own.found[:, 1]
    return found


def _draw_one(model: TableModel, row: Evidence, rng: np.random.Generator) -> Floats | float:
    """NaN if the row is impossible."""
    if mixture := model.network.linked:
        given = linked.posterior(mixture, row, quickly=True)
        return linked.sample(given, 1, rng, threaded=False) if np.isfinite(given.log_density) else np.nan
    with suppress(Invalid):
        return sample(condition(model.network, row), 1, rng)
    return np.nan


def _drawn(model: TableModel, asked: Asked, gaps: Flags, rng: np.random.Generator) -> Floats:
    present = {(row, place) for place in model.layer.markers for row in np.flatnonzero(gaps[:, place]).tolist()}
    choices = {**asked.choices, **dict.fromkeys(present, Choice("present"))}
    evidence = model.layer.encode(Asked(asked.values, choices)).evidence
    codes, blocks = np.empty(evidence.point.shape), row_blocks(asked.n_rows, 64)

    def draw(task: tuple[slice, np.random.Generator]) -> None:
        for row in range(task[0].start, task[0].stop):
            codes[row] = _draw_one(model, evidence.take(slice(row, row + 1)), task[1])

    tasks = list(zip(blocks, rng.spawn(len(blocks)), strict=True))
    if model.network.linked:
        in_parallel(draw, tasks)
    else:  # which conditions its members in parallel
        list(map(draw, tasks))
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
