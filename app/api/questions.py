"""Requests and answers of the queries. Rows are checked as they are encoded, which is far quicker than a schema."""

from typing import Annotated

from pydantic import BaseModel, Field, SkipValidation

from app.columns import Label
from app.errors import Caveat
from app.specs import Request

Value = str | float | bool
Seed = Annotated[int | None, Field(ge=0, lt=2**63, description="The same seed gives the same answer.")]
Names = Annotated[list[str] | None, Field(min_length=1)]


class Range(Request):
    """Closed; either end may be left out."""

    min: float | None = None
    max: float | None = None


class Set(Request):
    in_: list[Value] = Field(alias="in")


Cell = Value | Range | Set | None
Row = dict[str, Cell]


class Frame(Request):
    columns: list[str]
    data: list[list[Cell]]


class RowsQuery(Request):
    """Either `rows`, or `columns` with `data`."""

    rows: SkipValidation[list[Row] | Frame | None] = None
    columns: Names = None
    data: SkipValidation[list[list[Cell]] | None] = None


class DensityQuery(RowsQuery):
    uncertainty: bool = False


class ConditionalQuery(DensityQuery):
    given: SkipValidation[Row | list[Row]]


class PredictQuery(RowsQuery):
    columns: Names = Field(None, description="With `rows`: the columns to predict, hidden from the evidence.")


class MomentsQuery(Request):
    columns: Names = None
    given: SkipValidation[Row | None] = None


class SampleQuery(MomentsQuery):
    n: int = Field(ge=0)
    seed: Seed = None


class DependenceQuery(MomentsQuery):
    n: int = Field(2000, ge=2, description="Samples to average over.")
    seed: Seed = 0


class Answer(BaseModel):
    warnings: list[Caveat]


class Densities(Answer):
    log_density: list[float | None]
    interval: list[list[float | None] | None] | None = Field(None, description="With `uncertainty`.")


class Samples(Answer):
    rows: list[dict[str, Value]]


class NumberMoments(BaseModel):
    mean: float
    variance: float


class CategoryChances(BaseModel):
    probabilities: dict[str, float]


class Covariance(BaseModel):
    columns: list[str]
    matrix: list[list[float]]


class MomentsAnswer(Answer):
    columns: dict[str, NumberMoments | CategoryChances]
    covariance: Covariance = Field(description="Of the numeric columns.")


class PredictedNumber(BaseModel):
    value: float = Field(description="The median.")
    interval: list[float] = Field(description="The 5% and 95% points.")


class PredictedCategory(CategoryChances):
    value: Label


class Predictions(Answer):
    rows: list[dict[str, PredictedNumber | PredictedCategory] | None]


class Anomaly(BaseModel):
    log_density: float | None
    p_value: float = Field(description="The share of the model's own rows that are no more likely.")
    columns: dict[str, float | None] = Field(
        description="Minus the log of each cell's tail probability given the rest."
    )


class AnomaliesAnswer(Answer):
    rows: list[Anomaly]


class Dependence(Answer):
    columns: list[str]
    mutual_information: list[list[float]] = Field(description="In nats; zero on the diagonal.")
    standard_error: list[list[float]]
