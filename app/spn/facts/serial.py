"""Noticing that rows follow from one another, as in a time series. The model takes them to be exchangeable."""

import numpy as np

from app.core.errors import Caveat
from app.spn.facts.entities import Entity, scores_with_gaps
from app.spn.facts.histograms import FEW_VALUES
from app.spn.facts.kinds.base import Columns
from app.spn.numerics.jit import Floats

_FEWEST_ROWS, _MOST_ROWS, _MOST_COLUMNS, _MOST_NAMED = 50, 5000, 100, 3
_LEAST_AUTOCORRELATION = 0.6
_LEAST_TURNS = 0.02  # the share of steps in the rarer direction, under which the table is merely sorted by a column


def _is_sorted(cells: Floats) -> bool:
    steps = np.diff(cells[~np.isnan(cells)])
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= _LEAST_TURNS * np.count_nonzero(steps))


def _autocorrelation(series: Floats) -> float:
    """At lag one, from the mean square of successive differences."""
    steps = np.ma.masked_invalid(np.diff(series)).compressed()
    return float(1 - np.square(steps).mean() / (2 * np.nanvar(series) + 1e-12)) if len(steps) >= _FEWEST_ROWS else 0.0


def _serial(columns: Columns, values: Floats, skipped: set[int]) -> list[int]:
    """The numbers that are autocorrelated, even within the runs of rows that share a label."""
    values = values[:_MOST_ROWS]
    places = [
        p
        for p, column in enumerate(columns)
        if column.type != "categorical" and len(np.unique(values[:, p])) > FEW_VALUES
    ]
    places = places[:_MOST_COLUMNS]
    scores = {place: scores_with_gaps(values[:, place]) for place in places}
    for place in places:  # in a table sorted by a measurement, the model knows what the order says
        steps = np.abs(np.diff(values[:, place]))
        if (
            not columns[place].is_temporal
            and _is_sorted(values[:, place])
            and len(np.unique(steps.round(9))) > FEW_VALUES
        ):
            return []
    series = [p for p in places if p not in skipped and not columns[p].is_temporal and not _is_sorted(values[:, p])]
    series = [
        p
        for p in series
        if _autocorrelation(scores[p]) > _LEAST_AUTOCORRELATION and np.mean(np.diff(values[:, p]) == 0) < 0.5
    ]
    # Rows that are sorted by a label, or by any other column, are alike only through that column.
    blocks = [
        p for p, column in enumerate(columns) if np.mean(np.diff(values[:, p]) == 0) > 0.9 and not column.is_temporal
    ]
    runs = np.append(0, (np.diff(values[:, blocks], axis=0) != 0).any(axis=1).cumsum())
    found = []
    for place in series:
        present = ~np.isnan(own := scores[place])
        means = np.bincount(runs, np.nan_to_num(own)) / np.bincount(runs, present).clip(1)
        if _autocorrelation(own - means[runs]) > _LEAST_AUTOCORRELATION:
            found.append(place)
    return found


def serial_warnings(columns: Columns, values: Floats, entities: list[Entity]) -> list[Caveat]:
    """In the order of the rows, or else of the first date. What an entity's rows share, the model knows by its id."""
    if len(values) <= _FEWEST_ROWS:
        return []
    skipped = {place for own in entities for place in (*own.traits, *own.correlations)}
    found = _serial(columns, values, skipped)
    dates = [place for place, column in enumerate(columns) if column.type == "datetime"]
    if dates and not found:
        found = _serial(columns, values[np.argsort(values[:, dates[0]], kind="stable")[:_MOST_ROWS]], skipped)
    named = ", ".join(repr(columns[place].name) for place in found[:_MOST_NAMED]) + " and others" * (
        len(found) > _MOST_NAMED
    )
    detail = (
        f"Rows follow from one another in {named}, as in a time series, but the model does not use their order. A gap "
        "is not filled from its neighbours, and synthetic rows make no series. To use the order, add the previous "
        "row's values as columns."
    )
    return [Caveat("rows_in_order", detail)] if found else []
