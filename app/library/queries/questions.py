"""Requests and answers of the queries. Rows are checked as they are encoded, which is far quicker than a schema."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, SkipValidation

from app.core.columns import Label
from app.core.errors import Caveat
from app.core.specs import Pooling, Request

_SCORE_P_VALUE = "The share of ordinary rows, new to the model, that would score as high."
Value = str | float | bool
Seed = Annotated[int | None, Field(ge=0, lt=2**63, description="The same seed gives the same answer.")]
Names = Annotated[list[str] | None, Field(min_length=1)]


class Range(Request):
    """Closed, and holding all of each recorded value within it. Either end may be left out."""

    min: float | str | None = None
    max: float | str | None = None


class Set(Request):
    in_: list[Value] = Field(alias="in")


class Gap(Request):
    """For a model trained with `spn.missing: "modelled"`. False says that the cell has some value."""

    missing: bool


Cell = Value | Range | Set | Gap | None
Row = dict[str, Cell]


class Frame(Request):
    columns: list[str]
    data: list[list[Cell]]


class RowsQuery(Request):
    """Either `rows`, or `columns` with `data`."""

    rows: SkipValidation[list[Row] | Frame | None] = None
    columns: Names = None
    data: SkipValidation[list[list[Cell]] | None] = None
    keep: list[str] | bool = Field(
        False, description="Columns to return untouched, or true for all. The model need not know them."
    )


class DensityQuery(RowsQuery):
    uncertainty: bool = Field(
        False,
        description="Adds the 5% and 95% points over the model's trees or draws. That is a spread, and no credible "
        "interval. It counts as twice the work.",
    )


class ConditionalQuery(DensityQuery):
    given: SkipValidation[Row | list[Row]]


class PredictQuery(RowsQuery):
    columns: Names = Field(None, description="With `rows`: the columns to predict, hidden from the evidence.")
    impossible: Literal["null", "skip"] = Field(
        "null",
        description="An unseen label or a cell out of bounds makes its row null, or is left out of the evidence.",
    )
    probabilities: bool = Field(True, description="Whether a flat table has a column for each category's probability.")
    mean: bool | None = Field(None, description="Whether to give a number's mean. By default only JSON has it.")
    quantiles: list[Annotated[float, Field(ge=1e-4, le=1 - 1e-4)]] = Field(
        [], max_length=99, description="Shares at which to give a number's quantiles too."
    )
    pooling: Pooling | None = Field(
        None,
        description="`joint` weighs the draws by the evidence, as `conditional` does; `average` weighs them alike. "
        "The model's `pooling` is the default.",
    )


class FillQuery(RowsQuery):
    columns: Names = Field(None, description="With `rows`: the columns to fill. By default, all.")
    mark: bool = Field(False, description="Adds `x.filled` for each column `x` that has gaps or is among `columns`.")
    not_applicable: Literal["keep", "fill"] = Field(
        "keep", description="What becomes of a gap where a rule says that its column does not apply."
    )
    method: Literal["best", "draw"] = Field(
        "best", description="A number's median and a category's likeliest label, or one joint draw a row."
    )
    seed: Seed = None


class OddQuery(RowsQuery):
    top: int = Field(20, ge=1, description="How many rows to list.")
    false_discovery_rate: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="In place of `top`: lists all rows that stand out, of which about this share may be ordinary. "
        "With `top` too, at most that many.",
    )
    keep: list[str] | bool | None = Field(None, description="By default, the columns that are not modelled.")  # type: ignore[assignment]


class EvaluateQuery(RowsQuery):
    columns: Names = Field(None, description="With `rows`: the columns to predict. By default, all that they have.")


class DriftQuery(RowsQuery):
    alpha: float = Field(0.01, gt=0, lt=1, description="The chance of a false alarm, over all tests together.")


class SynthesizeQuery(Request):
    n: int = Field(ge=0)
    given: SkipValidation[Row | None] = None
    seed: Seed = None
    first_row: int = Field(
        0, ge=0, le=10**15, description="The rows that earlier requests made, so that identifiers go on from theirs."
    )


class MomentsQuery(Request):
    columns: Names = None
    given: SkipValidation[Row | None] = None


class SampleQuery(MomentsQuery):
    n: int = Field(ge=0)
    seed: Seed = None


class DependenceQuery(MomentsQuery):
    n: int = Field(2000, ge=2, description="Samples to average over.")
    seed: Seed = 0


QUERIES: dict[str, type[Request]] = {
    "density": DensityQuery,
    "marginal": DensityQuery,
    "conditional": ConditionalQuery,
    "sample": SampleQuery,
    "moments": MomentsQuery,
    "predict": PredictQuery,
    "anomalies": RowsQuery,
    "dependence": DependenceQuery,
    "fill": FillQuery,
    "synthesize": SynthesizeQuery,
    "odd": OddQuery,
    "evaluate": EvaluateQuery,
    "drift": DriftQuery,
}


class Answer(BaseModel):
    warnings: list[Caveat]


class AnswerToRows(Answer):
    kept: list[dict[str, Any]] | None = Field(None, description="With `keep`: those cells of each row.")


class Densities(AnswerToRows):
    log_density: list[float | None]
    interval: list[list[float | None] | None] | None = Field(
        None, description="With `uncertainty`: the spread over trees or draws."
    )


class Samples(Answer):
    rows: list[dict[str, Value | None]]


class Filled(Answer):
    rows: list[dict[str, Any]]


class MayBeMissing(BaseModel):
    missing: float | None = Field(
        None,
        description="Where gaps are modelled: the probability of one. The other fields are for a cell that is there.",
    )


class NumberMoments(MayBeMissing):
    mean: float | str | None
    variance: float | None = Field(description="Of a datetime, in its unit squared.")


class CategoryChances(MayBeMissing):
    probabilities: dict[str, float | None]


class Covariance(BaseModel):
    columns: list[str]
    matrix: list[list[float | None]]


class MomentsAnswer(Answer):
    columns: dict[str, NumberMoments | CategoryChances]
    covariance: Covariance = Field(description="Of the numeric columns.")


class PredictedNumber(MayBeMissing):
    value: float | str = Field(description="The median.")
    interval: list[float | str] = Field(description="The 5% and 95% points.")
    mean: float | str | None = None
    quantiles: list[float | str] | None = Field(None, description="At the shares that were asked for, in their order.")
    probabilities: dict[str, float] | None = Field(None, description="Of an integer column with few values.")


class PredictedCategory(CategoryChances):
    value: Label


class Predictions(AnswerToRows):
    rows: list[dict[str, PredictedNumber | PredictedCategory] | None]


class Anomaly(BaseModel):
    log_density: float | None
    p_value: float = Field(description="The share of ordinary rows, new to the model, that are no more likely.")
    columns: dict[str, float | None] = Field(
        description="Minus the log of each cell's tail probability given the rest."
    )
    score: float = Field(description="The one to rank by: higher is odder. About 0 for a usual row.")
    expected: dict[str, PredictedNumber | PredictedCategory] = Field(
        description="For up to three surprising cells, as `predict` gives each from the rest of the row."
    )
    broken_rules: list[str] = Field(description="The `text` of each.")
    score_p_value: float = Field(description=_SCORE_P_VALUE)


class OddRow(BaseModel):
    row: int = Field(description="Its place among the rows, from 0.")
    score: float
    p_value: float
    column: str | None = Field(description="The one that is most to blame.")
    seen: Value | None
    expected: Value | None
    reason: str
    broken_rules: list[str]
    score_p_value: float = Field(description=_SCORE_P_VALUE)
    summary: str = Field(description="A few of its cells, by which to recognise it.")


class OddRows(AnswerToRows):
    rows: list[OddRow] = Field(description="The oddest first.")


class AnomaliesAnswer(AnswerToRows):
    rows: list[Anomaly]


class Dependence(Answer):
    columns: list[str]
    mutual_information: list[list[float]] = Field(description="In nats; zero on the diagonal.")
    standard_error: list[list[float]]


class Shares(BaseModel):
    """A column's cells in a few bins, to draw."""

    bins: list[str] = Field(description="Labels, ranges of values, and last the gaps if there are any.")
    before: list[float] = Field(description="The share of the training rows in each.")
    after: list[float] = Field(description="That of these rows.")


class MovedColumn(BaseModel):
    p_value: float = Field(description="Corrected for the number of tests, as all are.")
    distance: float = Field(description="Kolmogorov-Smirnov for numbers and total variation for labels, from 0 to 1.")
    reason: str
    shares: Shares


class BrokenRelation(BaseModel):
    column: str
    p_value: float
    reason: str


class Drift(Answer):
    drifted: bool = Field(description="Whether `p_value` is at most `alpha`.")
    p_value: float
    n_rows: int
    columns: dict[str, MovedColumn] = Field(description="Those that moved, the surest first.")
    relations: list[BrokenRelation] = Field(description="Those that no longer follow from the others as they did.")
