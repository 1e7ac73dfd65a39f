"""How good a model is on rows that it has not seen. `evaluate` answers with it, and a model may store one."""

from pydantic import Field

from app.core.errors import Caveat
from app.core.reports import Report


class NumberScores(Report):
    mae: float | None = Field(description="The mean absolute error of the predicted value, in the column's unit.")
    rmse: float | None
    coverage: float | None = Field(description="The share of cells within their 90% interval.")


class LabelScores(Report):
    accuracy: float | None
    log_loss: float | None
    auc: float | None = Field(description="Of a column with two values.")


class NumberReport(NumberScores):
    n: int = Field(description="The cells that were predicted.")
    baseline: NumberScores = Field(description="Knowing nothing of the row: the median, the mean, and the interval.")


class LabelReport(LabelScores):
    n: int = Field(description="The cells that were predicted.")
    baseline: LabelScores = Field(description="Knowing nothing of the row: the labels' frequencies.")


class Likeness(Report):
    # The fidelity of synthetic rows. Generated clients have a class of this name.
    shape_error: float | None = Field(description="How far each column's distribution is off, from 0 to 1.")
    trend_error: float | None = Field(description="How far each pair's correlation or cross table is off, from 0 to 1.")


class PairReport(Report):
    columns: tuple[str, str]
    error: float = Field(description="The total variation between the synthetic and the real cross table, from 0 to 1.")
    baseline: float = Field(description="What chance alone would give, with so many rows.")
    part: str | None = Field(None, description="The part of a date that was compared, such as `day`.")


class SyntheticReport(Likeness):
    nearer: float | None = Field(
        description="The chance that a synthetic row lies nearer to the training rows than a held-out one does. "
        "Well over 0.5 means copying. Null without the dataset."
    )
    baseline: Likeness | None = Field(description="Of real training rows, which differ from held-out ones too.")
    worst_pairs: list[PairReport] = Field([], description="The five whose error is furthest above its baseline.")


class Evaluation(Report):
    n_rows: int
    log_likelihood: float | None = Field(description="The rows' mean log density.")
    impossible_rows: int = Field(description="Those of probability zero, which that mean leaves out.")
    columns: dict[str, NumberReport | LabelReport] = Field(description="Each predicted from the rest of its row.")
    synthetic: SyntheticReport = Field(description="The rows of `synthesize` against these.")
    warnings: list[Caveat]
