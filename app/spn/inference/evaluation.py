"""`evaluate`: each column predicted from the rest beside knowing nothing, and synthetic rows beside real ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.cancellation import Cancelled, cancel_when, check_cancelled
from app.core.errors import Caveat, Invalid
from app.core.evaluations import Evaluation, LabelReport, LabelScores, NumberReport, NumberScores, SyntheticReport
from app.spn.encoding.asked import Asked, as_asked
from app.spn.engines.base import Model
from app.spn.engines.predicted import Predicted
from app.spn.inference.fidelity import fidelity, nearest_distances, roc_auc
from app.spn.inference.fresh_entities import named_places
from app.spn.inference.model import TableModel
from app.spn.inference.predictions import predict_columns
from app.spn.inference.synthesis import synthesize
from app.spn.inference.worst_pairs import worst_pairs
from app.spn.numerics.jit import Floats, Indices

_PREDICTION_COST, _LEAST_ROW_WORK = 6, 200_000  # a prediction in densities, and a density in steps
_FEWEST_ROWS = 20
_LEAST_CHANCE = 1e-9  # of a label in the log loss, which an unseen one would make infinite
_SYNTHETIC_ROWS, _SYNTHETIC_CELLS = 5000, 250_000
_NEAR_ROWS, _NEAR_CELLS = 1000, 2_000_000  # of each kind that are measured, and of the training rows


def rows_within(work: float, model: Model, n_columns: int) -> int:
    """As many as can be evaluated in so many steps of work."""
    return max(
        int(work / (max(model.work_per_row, _LEAST_ROW_WORK) * (1 + _PREDICTION_COST * n_columns))), _FEWEST_ROWS
    )


def _number_scores(truth: Floats, quantiles: Floats, for_squares: Floats) -> NumberScores:
    if not len(truth):
        return NumberScores(mae=None, rmse=None, coverage=None)
    low, value, high = quantiles.T
    mae, rmse = np.abs(truth - value).mean(), np.sqrt(np.square(truth - for_squares).mean())
    return NumberScores(mae=mae, rmse=rmse, coverage=((low <= truth) & (truth <= high)).mean())


def _label_scores(truth: Indices, chances: Floats) -> LabelScores:
    """`truth` is -1 for a label that the model does not know."""
    if not len(truth):
        return LabelScores(accuracy=None, log_loss=None, auc=None)
    chances = np.broadcast_to(chances, (len(truth), chances.shape[1]))
    own = np.where(truth >= 0, chances[np.arange(len(truth)), truth], 0.0)
    return LabelScores(
        accuracy=(chances.argmax(axis=1) == truth).mean(),
        log_loss=-np.log(own.clip(_LEAST_CHANCE, 1)).mean() + 0.0,
        auc=roc_auc(chances[truth == 0, 1], chances[truth == 1, 1]) if chances.shape[1] == 2 else None,
    )


def _column_report(
    model: TableModel, place: int, cells: Floats, known: Predicted | None, blind: Predicted, mean: float
) -> NumberReport | LabelReport:
    known = known or Predicted(np.empty(0, np.intp), blind.found[:0], chances=blind.chances)
    truth = cells[known.rows]
    if model.columns[place].type == "categorical":
        labels, chances = truth.astype(np.intp), (known.found, blind.found)
    elif known.chances is not None and blind.chances is not None and model.few_values[place].tolist() == [0, 1]:
        labels, chances = np.where(np.isin(truth, (0, 1)), truth, -1).astype(np.intp), (known.chances, blind.chances)
    else:
        scores = _number_scores(truth, known.found, known.found[:, 1])
        usual = blind.found[:, 1] if np.isnan(mean) else np.array(mean)
        return NumberReport(n=len(truth), baseline=_number_scores(truth, blind.found, usual), **dict(scores))
    own, baseline = (_label_scores(labels, found) for found in chances)
    return LabelReport(n=len(truth), baseline=baseline, **dict(own))


class _Scored(NamedTuple):
    """A batch of rows. Its predictions are by column, and number their rows among those of all batches."""

    log_density: Floats
    predictions: dict[int, Predicted]


def _score(model: TableModel, rows: Asked, batch: Indices, places: list[int]) -> _Scored:
    own, width, predictions = rows if len(batch) == rows.n_rows else rows.take(batch), len(model.columns), {}
    coded = model.layer.encode(own)
    logs = model.log_density_and_interval(coded, None, uncertainty=False)[0]
    evidence = own.without(coded.evidence.impossible[:, :width])
    for place in places:
        there = np.flatnonzero(~np.isnan(own.values[:, place]))
        wanted = np.tile(np.arange(width) == place, (len(there), 1))
        if len(there) and (found := predict_columns(model, evidence.take(there), wanted).columns.get(place)):
            predictions[place] = found._replace(rows=batch[there[found.rows]])
    return _Scored(logs, predictions)


def _score_until(is_late: Callable[[], bool], model: TableModel, rows: Asked, places: list[int]) -> list[_Scored]:
    """Batches that double in size. The first is always finished, and the one in which time runs out is lost."""
    done = 1  # a row with many modelled gaps can take seconds
    batches = [_score(model, rows, np.arange(done), places)]
    try:
        with cancel_when(is_late):
            while done < rows.n_rows:
                batches.append(_score(model, rows, np.arange(done, done := min(2 * done, rows.n_rows)), places))
    except Cancelled:
        check_cancelled()  # the caller's own cancellation goes on up
    return batches


def _joined(parts: list[Predicted]) -> Predicted | None:
    if not parts:
        return None
    rows, found = np.concatenate([part.rows for part in parts]), np.concatenate([part.found for part in parts])
    chances = [part.chances for part in parts if part.chances is not None]
    return Predicted(rows, found, chances=np.concatenate(chances) if chances else None)


def _column_reports(
    model: TableModel, values: Floats, batches: list[_Scored], places: list[int], made: Floats
) -> dict[str, NumberReport | LabelReport]:
    blind = predict_columns(model, model.nothing, np.isin(np.arange(len(model.columns)), places)[None]).columns
    means, reports = np.ma.masked_invalid(made).mean(axis=0).filled(np.nan), {}
    for place in places:
        known = _joined([batch.predictions[place] for batch in batches if place in batch.predictions])
        reports[model.columns[place].name] = _column_report(
            model, place, values[:, place], known, blind[place], means[place]
        )
    return reports


def _some(values: Floats, n: int, rng: np.random.Generator) -> Floats:
    return values if len(values) <= n else values[np.sort(rng.choice(len(values), n, replace=False))]


def _synthetic_rows(model: TableModel, warnings: list[Caveat]) -> Floats:
    n, given = min(_SYNTHETIC_ROWS, max(_SYNTHETIC_CELLS // len(model.columns), 500)), model.condition(model.nothing)
    try:
        return synthesize(model, given, range(n), seed=0)
    except Invalid as error:
        warnings.append(Caveat("rules_not_obeyed", f"Plain samples stand in for synthetic rows. {error.detail}"))
        return model.sample(given, n, np.random.default_rng(0))


def _nearer(model: TableModel, real: Floats, made: Floats, training: Floats, warnings: list[Caveat]) -> float | None:
    rng, places = (
        np.random.default_rng(0),
        np.setdiff1d(np.flatnonzero(~np.isnan(real).all(axis=0)), named_places(model)),
    )
    real, made = _some(real, _NEAR_ROWS, rng), _some(made, _NEAR_ROWS, rng).copy()
    if not len(places):
        return None
    # A gap counts as a distance, so rows that cannot have any borrow those of the real ones.
    unmodelled = ~np.isin(np.arange(real.shape[1]), list(model.layer.markers))
    made[np.isnan(real[rng.integers(len(real), size=len(made))]) & unmodelled] = np.nan
    known = _some(training, _NEAR_CELLS // len(places), rng)[:, places]
    columns = tuple(model.columns[place] for place in places)
    of_real, of_made = (nearest_distances(columns, known, rows[:, places]).round(9) for rows in (real, made))
    if (copied := (of_real == 0).mean()) > 0.5 + (of_made == 0).mean() / 2:
        detail = f"{copied:.0%} of these rows are training rows, so the figures flatter the model. Give held-out rows."
        warnings.append(Caveat("rows_seen_in_training", detail))
    return roc_auc(of_made, of_real)


def _synthetic_report(
    model: TableModel,
    real: Floats,
    made: Floats,
    training: Floats | None,
    rng: np.random.Generator,
    warnings: list[Caveat],
) -> SyntheticReport:
    """Without the columns that get stand-ins, which are meant to differ."""
    nearer, baseline, columns = None, None, model.columns
    shown = np.where(np.isin(np.arange(len(columns)), named_places(model)), np.nan, real)
    if training is not None:
        nearer, baseline = (
            _nearer(model, real, made, training, warnings),
            fidelity(columns, shown, _some(training, len(made), rng)),
        )
    pairs = worst_pairs(columns, _some(shown, len(made), rng), made)
    return SyntheticReport(nearer=nearer, baseline=baseline, worst_pairs=pairs, **dict(fidelity(columns, shown, made)))


def evaluate(
    model: TableModel,
    values: Floats,
    places: list[int],
    most_rows: int,
    training: Floats | None,
    is_late: Callable[[], bool] | None = None,
) -> Evaluation:
    """On rows of a table. Where gaps are modelled they count as values, unless a column has nothing else.

    Once `is_late`, the remaining rows are left unscored, so they should come in random order.
    """
    rng, warnings = np.random.default_rng(0), list[Caveat]()
    if len(values) > most_rows:
        detail = f"To bound the work, {most_rows:,} of the {len(values):,} rows were taken at random."
        warnings.append(Caveat("rows_sampled", detail))
    values = _some(values, most_rows, rng)
    rows = as_asked([place for place in model.layer.markers if not np.isnan(values[:, place]).all()], values)
    made = _synthetic_rows(model, warnings)
    if is_late:
        batches = _score_until(is_late, model, rows, places)
    else:
        batches = [_score(model, rows, np.arange(len(values)), places)]
    logs = np.concatenate([batch.log_density for batch in batches])
    if len(logs) < len(values):
        detail = f"Time ran out after {len(logs):,} of {len(values):,} held-out rows, so the figures are rough."
        warnings.append(Caveat("evaluation_cut_short", f"{detail} The query `evaluate` has no deadline."))
    possible = logs[np.isfinite(logs)]
    synthetic = _synthetic_report(model, values, made, training, rng, warnings)
    return Evaluation(
        n_rows=len(logs),
        log_likelihood=possible.mean() if len(possible) else None,
        impossible_rows=len(logs) - len(possible),
        columns=_column_reports(model, values, batches, places, made),
        synthetic=synthetic,
        warnings=warnings,
    )
