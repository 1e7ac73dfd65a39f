"""The questions to a model as functions, where models now have methods."""

from dataclasses import dataclass

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.encoding.evidence import Evidence, evidence_from, no_evidence
from app.spn.engines.base import Conditioned, Model, Moments
from app.spn.engines.predicted import Cuts, Predictions
from app.spn.inference.anomalies import cell_surprises, table_p_values
from app.spn.inference.model import TableModel
from app.spn.inference.surprises import REFERENCE_ROWS, distinct_rows, p_values, surprises
from app.spn.numerics.jit import Flags, Floats


def condition(model: Model, given: Evidence) -> Conditioned:
    return model.condition(given)


def sample(conditioned: Conditioned, n: int, rng: np.random.Generator) -> Floats:
    return conditioned.sample(n, rng)


def moments(conditioned: Conditioned, columns: list[int]) -> Moments:
    return conditioned.moments(columns)


def mutual_information(
    conditioned: Conditioned, columns: list[int], n: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    return conditioned.mutual_information(columns, n, rng)


def work_per_sample(model: Model, n_columns: int) -> int:
    return model.dependence_work(n_columns)


def family_weights(model: Model) -> Floats:
    return model.family_weights()


def predict_places(model: Model, evidence: Evidence, wanted: Flags, cuts: Cuts | None = None) -> Predictions:
    return model.predict(evidence, wanted, cuts)


def predict(
    model: Model, evidence: Evidence, wanted: Flags, places: bool = False, cuts: Cuts | None = None
) -> list[dict[int, Floats] | None]:
    """`Model.predict` by row, with None for an impossible one. Without `places`, a number has only its quantiles."""
    possible, columns = model.predict(evidence, wanted, cuts if places else None)
    by_row: list[dict[int, Floats]] = [{} for _ in possible]
    for column, own in columns.items():
        for row, found in zip(own.rows.tolist(), own.found, strict=True):
            by_row[row][column] = found if places else found.reshape(len(found), -1)[:, 0]
    return [found if ok else None for found, ok in zip(by_row, possible, strict=True)]


@dataclass(frozen=True)
class Anomalies:
    log_density: Floats
    p_value: Floats
    surprise: Floats  # rows by columns; NaN where unknown, infinite where impossible


def patterns_of(evidence: Evidence) -> tuple[Flags, np.ndarray]:
    """The distinct sets of columns for which rows give a plain value, and which of them each row has."""
    return distinct_rows(~np.isnan(evidence.point))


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


def table_anomalies(model: TableModel, asked: Asked) -> Anomalies:
    found = cell_surprises(model, asked)
    return Anomalies(found.log_density, table_p_values(model, asked, found.log_density), found.surprise)
