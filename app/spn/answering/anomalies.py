"""`anomalies`: how unusual each row is, and which of its cells are to blame."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.spn.answering.conditioning import condition
from app.spn.answering.linked.surprises import cell_fits
from app.spn.answering.model import Model
from app.spn.answering.predictive import Predictive, rows_at_once
from app.spn.answering.rarity import CellFits, category_rarity
from app.spn.answering.sampling import sample
from app.spn.circuit.evidence import Evidence, evidence_from, no_evidence
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import in_parallel, row_blocks

REFERENCE_ROWS = 999
_LEAST_WEIGHT = 1e-14


@dataclass(frozen=True)
class Anomalies:
    log_density: Floats
    p_value: Floats
    surprise: Floats  # rows by columns; NaN where unknown, infinite where impossible


def distinct_rows(flags: Flags) -> tuple[Flags, np.ndarray]:
    """With which of them each row is. As bytes they sort far sooner than by `np.unique` along an axis."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
    return flags[first], inverse.ravel()


def patterns_of(evidence: Evidence) -> tuple[Flags, np.ndarray]:
    """The distinct sets of columns for which rows give a plain value, and which of them each row has."""
    return distinct_rows(~np.isnan(evidence.point))


def p_values(own: Floats, plain: Flags, typical: Callable[[Flags], Floats]) -> Floats:
    """The share of the model's own rows that are at most as likely as each row, on the columns where it is `plain`.

    `typical` gives the log densities of those rows on a set of columns, and `own` holds each asked row's.
    """
    patterns, pattern_of = distinct_rows(plain)
    found = np.empty(len(own))
    for index, pattern in enumerate(patterns):
        rows = pattern_of == index
        found[rows] = (1 + np.searchsorted(np.sort(typical(pattern)), own[rows] + 1e-9)) / (1 + REFERENCE_ROWS)
    return found


def _unlinked_fits(model: Model, evidence: Evidence) -> CellFits:
    """Given the rest of the row: a number's rarity, or the probability of a category no more likely."""
    predictive, (tails, shifts) = Predictive(model, evidence), CellFits.blank(evidence.point.shape)
    for column, known in enumerate(evidence.known.T):
        rows = np.flatnonzero(known).tolist()
        pieces = [evidence.pieces_of(row, column, model.support) for row in rows]
        if model.columns[column].type == "categorical":
            for row, piece, chances in zip(rows, pieces, predictive.probabilities(column)[rows], strict=True):
                tails[row, column] = category_rarity(chances, piece)
        elif rows:
            for row, piece, number in zip(rows, pieces, predictive.numbers(column, rows, _LEAST_WEIGHT), strict=True):
                tails[row, column] = number.rarity(piece.min(), piece.max())
                if not np.isnan(point := evidence.point[row, column]):
                    shifts[row, column] = number.bulk(point)[0]
    return CellFits(tails, shifts)


def surprises(model: Model, evidence: Evidence, log_density: Floats | None = None) -> tuple[Floats, Floats]:
    """With the cells' shifts, as in `CellFits`. `log_density` is that of the rows, if it is at hand."""
    impossible = evidence.impossible
    rest = evidence.without(impossible)
    if model.linked:
        log_density = model.log_density(rest) if log_density is None else log_density.copy()
        if len(changed := np.flatnonzero(impossible.any(axis=1))):
            log_density[changed] = model.log_density(rest.take(changed))
        tails, shifts = cell_fits(model.linked, rest, log_density)
    else:
        blocks = row_blocks(evidence.n_rows, rows_at_once(model))
        tails, shifts = np.concatenate(in_parallel(lambda rows: _unlinked_fits(model, rest.take(rows)), blocks), axis=1)
    return np.where(impossible, np.inf, np.abs(np.log(tails.clip(1e-300, 1))).round(12)), shifts


def anomalies(model: Model, evidence: Evidence) -> Anomalies:
    log_density, ranged = model.log_density(evidence), evidence.region >= 0
    reference = sample(condition(model, no_evidence(model.support)), REFERENCE_ROWS, np.random.default_rng(0))
    found = p_values(
        model.log_density(evidence.without(ranged)) if ranged.any() else log_density,
        ~np.isnan(evidence.point),
        lambda pattern: model.log_density(evidence_from(model.support, np.where(pattern, reference, np.nan))),
    )
    p_value = np.where(np.isfinite(log_density), found, 0.0)
    return Anomalies(log_density, p_value, surprises(model, evidence, log_density)[0])
