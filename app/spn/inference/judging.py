"""Rows' anomaly scores and p-values: by the models of their folds, or failing those by the model's own samples."""

from functools import cached_property

import numpy as np

from app.spn.encoding.asked import Asked
from app.spn.engines.predicted import Predicted
from app.spn.inference.anomalies import CellSurprises, cell_surprises, table_p_values
from app.spn.inference.anomaly_score import AnomalyScores, anomaly_scores, own_null
from app.spn.inference.cross_fitting import HeldOut, density_deficits, held_out, held_out_predictions
from app.spn.inference.held_out_score import held_out_scores
from app.spn.inference.model import TableModel
from app.spn.inference.predictions import predict_each_alone
from app.spn.numerics.jit import Flags, Floats


def score_p_values(model: TableModel, scores: Floats) -> Floats:
    """The share of ordinary rows that would score as high."""
    return (model.facts.calibration.score if model.facts.calibration else own_null(model)).p_values(scores)


class Judged:
    """Some rows, of which each thing is worked out when it is first needed."""

    def __init__(self, model: TableModel, asked: Asked) -> None:
        self._model, self._asked, self._calibration = model, asked, model.facts.calibration

    @cached_property
    def surprises(self) -> CellSurprises:
        """Under the whole model."""
        return cell_surprises(self._model, self._asked)

    @cached_property
    def _held_out(self) -> HeldOut:
        return held_out(self._model, self._asked)

    @cached_property
    def scores(self) -> AnomalyScores:
        if self._calibration:
            return held_out_scores(self._model, self._calibration.scales, self._asked.values, self._held_out)
        return anomaly_scores(self._model, self._asked, self.surprises)

    @cached_property
    def p_values(self) -> Floats:
        """The share of ordinary rows that are no more likely. It is zero for an impossible row."""
        model, asked = self._model, self._asked
        if not self._calibration:
            return table_p_values(model, asked, self.surprises.log_density)
        found = self._calibration.density.p_values(density_deficits(model, asked, self._held_out.log_density))
        return np.where(model.layer.encode(asked).evidence.impossible.any(axis=1), 0.0, found.round(12))

    def blame(self, n_suspects: int) -> Floats:
        """For so many cells of each row, by how much its score falls without them; minus infinity for the others.

        Without folds it is the score's own rough account of that.
        """
        rough = np.nan_to_num(self.scores.blame, nan=-np.inf)
        ranks, found = (-rough).argsort(axis=1, kind="stable").argsort(axis=1), np.full(rough.shape, -np.inf)
        if not self._calibration:
            return np.where(ranks < n_suspects, rough, found)
        for rank in range(n_suspects):
            if (hidden := (ranks == rank) & (rough > -np.inf)).any():
                values, rest = np.where(hidden, np.nan, self._asked.values), held_out(self._model, self._asked, hidden)
                without = held_out_scores(self._model, self._calibration.scales, values, rest).score
                found = np.where(hidden, (self.scores.score - without)[:, None], found)
        return found

    def predictions(self, cells: Flags) -> dict[int, list[Predicted]]:
        """Of each of the cells, from the rest of its row."""
        return (held_out_predictions if self._calibration else predict_each_alone)(self._model, self._asked, cells)
