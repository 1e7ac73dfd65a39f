"""Requests and answers of the routes for datasets, jobs, models and aliases."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from fastapi import Query
from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, TypeAdapter, WithJsonSchema
from pydantic_core import PydanticCustomError

from app.core.columns import Column, Label, TimeUnit
from app.core.errors import Caveat
from app.core.evaluations import Evaluation
from app.core.reports import ChainReport, Diagnostics, OverallDiagnostics
from app.core.specs import MOST_SWEEPS, JobSpec, Pooling, Request
from app.store import aliases
from app.store.progress import JobProgress
from app.store.schema import JobStatus
from app.tables.cells import CellCodec
from app.tables.options import ColumnSpec, ReadOptions

Item = TypeVar("Item")
Limit = Annotated[int, Query(ge=1, le=1000)]
After = Annotated[str | None, Query(pattern="^[0-9a-z]{0,64}$", description="The `next` of the page before.")]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None


class Stored(BaseModel):
    id: str
    created_at: datetime


class _ColumnOut(BaseModel):
    name: str
    missing: int


_STEP = "The spacing of the grid that its values were recorded on. Null if there is none."
_SEEN = "Its least and greatest value. What was stored in format version 1 has neither this nor `step`."


class NumericColumn(_ColumnOut):
    type: Literal["real", "integer"]
    min: int | float | None
    max: int | float | None
    step: int | float | None = Field(None, description=_STEP)
    seen: tuple[int | float, int | float] | None = Field(None, description=_SEEN)


class _TemporalColumn(_ColumnOut):
    min: str | None
    max: str | None
    step: int | float | None = Field(description=_STEP)
    seen: tuple[str, str] | None = Field(description=_SEEN)
    spelling: str | None = Field(
        None, description="The upload's, as a format of strftime. CSV from `synthesize` has it."
    )


class DatetimeColumn(_TemporalColumn):
    type: Literal["datetime"]
    unit: TimeUnit = Field(description="Of `step`, and what a density is for.")


class TimeColumn(_TemporalColumn):
    """A time of day. Its `step` and its densities are in seconds."""

    type: Literal["time"]


class CategoricalColumn(_ColumnOut):
    type: Literal["categorical"]
    categories: list[Label]


class IgnoredColumn(_ColumnOut):
    type: Literal["ignored"]


def _in_users_values(stored: Any) -> Any:
    """A stored column has its range, and a datetime its bounds, as cells are held."""
    if not isinstance(stored, dict) or "offset" not in stored or "seen" not in stored:
        return stored
    column = _COLUMN.validate_python(stored)
    decode, shown = CellCodec(column).decode, dict[str, Any]()
    if column.seen:
        shown["seen"] = decode(np.array(column.seen))
    if column.step and column.type != "real" and column.step % 1 == 0:
        shown["step"] = int(column.step)
    if column.is_temporal:
        shown["min"], shown["max"] = decode(np.array([column.min, column.max], float))
    return stored | shown


_COLUMN = TypeAdapter(Column)
ColumnOut = Annotated[
    NumericColumn | DatetimeColumn | TimeColumn | CategoricalColumn | IgnoredColumn,
    Field(discriminator="type"),
    BeforeValidator(_in_users_values),
]


class UploadFields(Request):
    name: str | None = Field(None, max_length=1000)
    columns: dict[str, ColumnSpec] = Field(default_factory=dict)
    options: ReadOptions = Field(default_factory=ReadOptions)


class JsonUpload(UploadFields):
    rows: list[dict[str, str | float | bool | None]]


class Dataset(Stored):
    name: str | None
    extends: str | None = Field(description="The dataset that its first rows came from, which may be deleted by now.")
    n_rows: int
    columns: list[ColumnOut]
    detected: dict[str, Any] = Field(description="How the file was read; `options` overrides each.")
    warnings: list[Caveat]


class Histogram(BaseModel):
    counts: list[int] = Field(description="For each category, or each bin. Missing cells are not counted.")
    edges: list[int | float | str] | None = Field(
        description="Bin i is [edges[i], edges[i + 1]); a real column's last is closed."
    )


class Histograms(BaseModel):
    columns: dict[str, Histogram]


def _alias_name(name: str) -> str:
    if not aliases.NAME.fullmatch(name):
        rule = "An alias is named, without the @, by 1 to 64 of A-Z a-z 0-9 . _ - and starts with a letter or digit"
        raise PydanticCustomError("alias_name", rule)
    return name


AliasName = Annotated[
    str, AfterValidator(_alias_name), WithJsonSchema({"type": "string", "pattern": f"^{aliases.NAME.pattern}$"})
]
_MOVED = "An alias to make or move, so that it names the job's model from the moment that the job succeeds."


class AliasRequest(Request):
    model_id: str = Field(description="A model's id, or `@name` for the model that another alias names now.")


class EarlierTarget(BaseModel):
    model_id: str = Field(description="The model may have been deleted since.")
    set_at: datetime
    replaced_at: datetime


class Alias(BaseModel):
    name: str
    model_id: str
    updated_at: datetime
    history: list[EarlierTarget] = Field(description=f"The last {aliases.LONGEST_HISTORY}, newest first.")


class JobRequest(JobSpec):
    dataset_id: str
    alias: AliasName | None = Field(None, description=_MOVED)


class ResumeRequest(Request):
    sweeps: int = Field(ge=1, le=MOST_SWEEPS, description="Further sweeps for each chain.")
    alias: AliasName | None = Field(None, description=f"{_MOVED} That of the first job is not inherited.")


class Estimate(BaseModel):
    sum_nodes: int
    product_nodes: int
    leaves: int
    nodes: int
    memory_bytes: int
    warnings: list[Caveat] = Field(description="The limit that would refuse this job, if there is one.")


class Job(Stored):
    dataset_id: str
    status: JobStatus
    progress: JobProgress
    spec: JobRequest
    started_at: datetime | None
    finished_at: datetime | None
    resumed_from: str | None
    error: Caveat | None
    model_id: str | None
    alias: str | None
    warnings: list[Caveat]


class Trace(BaseModel):
    chains: list[ChainReport]
    diagnostics: OverallDiagnostics | None = Field(description="Once the job has succeeded.")
    warnings: list[Caveat]


class TrialOut(BaseModel):
    number: int
    state: Literal["complete", "pruned", "failed", "skipped"]
    value: float | None = Field(description="Mean log-likelihood of the validation rows.")
    impossible_rows: int = Field(0, description="Validation rows of probability zero, which `value` leaves out.")
    params: dict[str, int | float] = Field(description="Empty for trial 0, which is the spec as it would be untuned.")
    intermediate_values: list[float]
    seconds: float


class Trials(Page[TrialOut]):
    best: TrialOut | None


class Checkpoint(Stored):
    chain: int
    sweep: int
    n_bytes: int


class Sizes(BaseModel):
    """The node counts are those of the largest chain's network."""

    sum_nodes: int
    product_nodes: int
    leaves: int
    nodes: int
    chains: int
    draws: int
    work_per_row: int = Field(description="Nodes times draws, over all chains: what the limits on work count.")
    bytes: int


class RuleOut(BaseModel):
    kind: Literal["order", "sum", "determines", "product", "linear", "date_part", "key", "applies"]
    columns: list[str] = Field(description="As the text has them.")
    text: str
    share: float = Field(1.0, description="The part of the training rows that does not break it.")


class ModelSummary(Stored):
    job_id: str | None
    dataset_id: str | None
    n_rows: int
    columns: list[ColumnOut]
    sizes: Sizes
    pooling: Pooling = Field("joint", description="The default of `predict`.")
    rules: list[RuleOut] = Field([], description="What all or nearly all rows of the table obey.")
    warnings: list[Caveat]


class ModelOut(ModelSummary):
    spec: JobSpec
    diagnostics: Diagnostics
    evaluation: Evaluation | None = Field(None, description="On the rows of the job's `validation_fraction`.")


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    checks: dict[str, Literal["ok"]]
