"""What a query costs, in steps of a model's `work_per_row`: whether it is allowed, and its batches."""

from itertools import pairwise

import numpy as np

from app.core.limits import Limits
from app.spn.encoding.asked import Asked
from app.spn.encoding.evidence import Evidence
from app.spn.inference.anomalies import REMEMBERED_PATTERNS, plain_cells
from app.spn.inference.anomaly_score import PATTERN_ROWS
from app.spn.inference.evaluation import rows_within
from app.spn.inference.model import TableModel
from app.spn.inference.surprises import REFERENCE_ROWS, distinct_rows
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import row_blocks

# In rows of `density`.
_PASS_DOWN_COST = 8  # of a row of `predict` or `anomalies`
_CONDITIONING_COST = 500  # of one more pass of `moments`, for a column with modelled gaps or a pair of them
_PIECE_COST = 20  # of a range or a set's member, for each column of the model

_BATCH_WORK = 20_000_000_000  # a second or two, for which a client may wait between the pieces of an answer
_LEAST_ROW_WORK = 200_000  # in sizing batches: a row of a small model takes longer than its steps
_BATCH_CELLS = 2**19
_SAMPLE_BATCH_CELLS = 2**21  # a change gives other rows for the seed of a larger sample

_STEPS = "steps of work (nodes x draws x rows)"


class Costs:
    def __init__(self, table: TableModel, limits: Limits) -> None:
        self._model, self._limits = table.network, limits
        self._width, self._gapped = len(table.columns), list(table.layer.markers)
        unit = self._model.work_per_row
        # A row under the model of its fold, in rows of the whole model's.
        self._of_fold = max((fold.network.work_per_row / unit for fold in table.folds), default=0)
        self._if_unknown = self._model.work_if_unknown[: self._width] / unit
        self._budget = min(_BATCH_WORK / max(unit, _LEAST_ROW_WORK), limits.max_query_work / unit / 2)  # of a batch

    def allow_one_row(self) -> bool:
        return self._model.work_per_row <= min(self._limits.max_query_work, self._limits.max_batched_work)

    def check_moments(self, n_columns: int, conditionings: int) -> None:
        rows = n_columns**2 // 16 + _CONDITIONING_COST * (conditionings - 1)
        self._limits.check("max_query_work", self._model.work_per_row * rows, "steps of work", "Ask for fewer columns.")

    def check_dependence(self, n: int, n_columns: int, conditionings: int) -> None:
        self.check_dependence_work(n * self._model.dependence_work(n_columns) * conditionings)

    def check_dependence_work(self, work: int) -> None:
        self._limits.check("max_query_work", work, "steps of work", "Ask for fewer columns, or a smaller n.")

    def check_given(self, evidence: Evidence) -> None:
        self._check_batch(1 + _PIECE_COST * len(evidence.pieces) // self._width, "Give smaller sets.")

    def density_batches(self, asked: Asked, given: Asked | None, uncertainty: bool = False) -> list[slice]:
        """`uncertainty` takes a pass for the interval, and another for the density itself."""
        costs = 1 + self._pieces(asked)
        if given is not None:
            costs = costs + (given.n_rows > 1) + self._pieces(given)
        return self._batches(asked.n_rows, 2 * costs if uncertainty else costs)

    def predict_batches(self, asked: Asked, wanted: Flags, answer_width: int) -> list[slice]:
        again = wanted[:, self._gapped].sum(axis=1) if self._gapped else 0
        return self._batches(asked.n_rows, _PASS_DOWN_COST * (1 + again) + self._pieces(asked), answer_width)

    def fill_batches(self, asked: Asked, gaps: Flags) -> list[slice]:
        passes = gaps.any(axis=1) + gaps[:, self._gapped].sum(axis=1)
        return self._batches(asked.n_rows, _PASS_DOWN_COST * passes.astype(float) + self._pieces(asked), self._width)

    def rows_to_evaluate(self, n_columns: int) -> int:
        most = rows_within(self._limits.max_query_work, self._model, n_columns)
        self._check_batch(_PASS_DOWN_COST * n_columns, "Ask for fewer columns.")
        return most

    def anomaly_batches(self, asked: Asked) -> list[slice]:
        """The model's own rows are scored for each set of columns that rows have. The commonest sets are remembered."""
        which = distinct_rows(plain_cells(asked))[1]
        if self._of_fold:
            return self._batches(asked.n_rows, _PASS_DOWN_COST + self._scoring(asked))
        _, first, counts = np.unique(which, return_index=True, return_counts=True)
        is_new = np.isin(which, np.argsort(-counts, kind="stable")[REMEMBERED_PATTERNS // 2 :])
        is_new[first] = True
        references = REFERENCE_ROWS * (is_new + len(self._gapped) * (np.arange(asked.n_rows) == 0))
        return self._batches(asked.n_rows, _PASS_DOWN_COST + self._pieces(asked) + references.astype(float))

    def score_batches(self, asked: Asked, n_explained: int) -> list[slice]:
        self.check_explaining(asked, n_explained)
        return self._batches(asked.n_rows, self._scoring(asked))

    def check_explaining(self, asked: Asked, n_explained: int) -> None:
        """Only the explained rows get a p-value, which without folds may take the model's own rows for each."""
        n_patterns = 0 if self._of_fold else min(n_explained, len(distinct_rows(plain_cells(asked))[0]))
        self._check_batch(
            REFERENCE_ROWS * n_patterns + _PASS_DOWN_COST * n_explained * (1 + 5 * self._of_fold),
            "Ask for a smaller `top`.",
        )

    def rows_for_drift(self) -> int:
        """As many as may be tested for how their columns relate."""
        return int(self._limits.max_query_work / (_PASS_DOWN_COST * self._model.work_per_row * (self._of_fold or 1)))

    def _scoring(self, asked: Asked) -> Floats:
        """Each set of columns that rows have takes a few of the model's own rows."""
        is_new = np.zeros(asked.n_rows)
        is_new[np.unique(distinct_rows(plain_cells(asked))[1], return_index=True)[1]] = 1
        return np.asarray(_PASS_DOWN_COST * (1 + PATTERN_ROWS * is_new) * (self._of_fold or 1) + self._pieces(asked))

    def sample_batches(self, n: int) -> list[slice]:
        return row_blocks(n, max(1, _SAMPLE_BATCH_CELLS // self._width)) or [slice(0, 0)]

    def synthesis_batches(self, n: int) -> list[slice]:
        return row_blocks(n, max(1, _SAMPLE_BATCH_CELLS // (2 * self._width))) or [slice(0, 0)]

    def _pieces(self, asked: Asked) -> Floats | float:
        """What unknown labels, ranges and sets add to each row."""
        own = np.flatnonzero(self._if_unknown)
        unknown = np.isnan(asked.values[:, own]) @ self._if_unknown[own] if len(own) else 0.0
        if not asked.choices:
            return unknown
        rows, counts = np.array([(row, len(choice.intervals)) for (row, _), choice in asked.choices.items()]).T
        return np.asarray(unknown + np.bincount(rows, counts, asked.n_rows) * (_PIECE_COST / self._width), float)

    def _check_batch(self, rows: float, advice: str) -> None:
        self._limits.check("max_query_work", rows * self._model.work_per_row, f"{_STEPS} in one batch", advice)

    def _batches(self, n_rows: int, costs: Floats | float, answer_width: int = 0) -> list[slice]:
        """One at least. `costs` are for each row, or for all alike."""
        if isinstance(costs, np.ndarray):
            total, dearest = float(np.broadcast_to(costs, n_rows).sum()), float(costs.max(initial=0))
        else:
            total, dearest = costs * n_rows, costs
        work, width = total * self._model.work_per_row, self._width + answer_width
        self._limits.check(self._limits.of_batched_work, work, _STEPS, "Send the rows in several requests.")
        self._check_batch(dearest, "Give a row fewer ranges or smaller sets, or use a smaller model.")
        if total <= self._budget and n_rows * width <= _BATCH_CELLS:
            return [slice(0, n_rows)]
        shares = np.maximum(np.broadcast_to(costs, n_rows) / self._budget, width / _BATCH_CELLS)
        starts = np.flatnonzero(np.diff(np.floor(shares.cumsum() - shares))) + 1
        return [slice(*ends) for ends in pairwise([0, *starts.tolist(), n_rows])]
