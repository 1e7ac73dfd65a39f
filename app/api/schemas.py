"""Requests and answers of the routes for datasets, jobs and models."""

from datetime import datetime
from typing import Annotated, Any, Generic, Literal, TypeVar

from fastapi import Query
from pydantic import BaseModel, Field

from app.columns import Label
from app.errors import Caveat
from app.reports import ChainReport, Diagnostics, OverallDiagnostics
from app.specs import MOST_SWEEPS, JobSpec, Request
from app.store.progress import JobProgress
from app.store.schema import JobStatus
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


class NumericColumn(_ColumnOut):
    type: Literal["real", "integer"]
    min: int | float | None
    max: int | float | None


class CategoricalColumn(_ColumnOut):
    type: Literal["categorical"]
    categories: list[Label]


class IgnoredColumn(_ColumnOut):
    type: Literal["ignored"]


ColumnOut = Annotated[NumericColumn | CategoricalColumn | IgnoredColumn, Field(discriminator="type")]


class UploadFields(Request):
    name: str | None = Field(None, max_length=1000)
    columns: dict[str, ColumnSpec] = Field(default_factory=dict)
    options: ReadOptions = Field(default_factory=ReadOptions)


class JsonUpload(UploadFields):
    rows: list[dict[str, str | float | bool | None]]


class Dataset(Stored):
    name: str | None
    n_rows: int
    columns: list[ColumnOut]
    detected: dict[str, Any] = Field(description="How the file was read; `options` overrides each.")
    warnings: list[Caveat]


class Histogram(BaseModel):
    counts: list[int] = Field(description="For each category, or each bin. Missing cells are not counted.")
    edges: list[int | float] | None = Field(
        description="Bin i is [edges[i], edges[i + 1]); a real column's last is closed."
    )


class Histograms(BaseModel):
    columns: dict[str, Histogram]


class JobRequest(JobSpec):
    dataset_id: str


class ResumeRequest(Request):
    sweeps: int = Field(ge=1, le=MOST_SWEEPS, description="Further sweeps for each chain.")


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
    work_per_row: int = Field(description="Nodes times draws, over all chains: what SPN_MAX_QUERY_WORK counts.")
    bytes: int


class ModelSummary(Stored):
    job_id: str | None
    dataset_id: str | None
    n_rows: int
    columns: list[ColumnOut]
    sizes: Sizes
    warnings: list[Caveat]


class ModelOut(ModelSummary):
    spec: JobSpec
    diagnostics: Diagnostics


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    checks: dict[str, Literal["ok"]]
