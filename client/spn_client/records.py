"""What the service says about datasets, jobs and aliases, and the answers that are more than one array."""

from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, Generic, Literal, Self, TypeVar

from spn_client.transport import Json

Array = TypeVar("Array")
JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]


@dataclass(frozen=True)
class Caveat:
    """One entry of a `warnings` list, or a job's error."""

    code: str
    detail: str


def caveats(document: Json) -> list[Caveat]:
    return [Caveat(entry["code"], entry["detail"]) for entry in document["warnings"]]


def native(value: Any, unit: str | None) -> Any:
    """A datetime column's ISO 8601 text as a date, or as a datetime in UTC. Any other value stays as it is."""
    if unit is None or value is None:
        return value
    moment = datetime.fromisoformat(value)
    return moment.date() if unit == "day" else moment


@dataclass(frozen=True)
class Column:
    """`step` is the spacing of its recorded values, and `seen` their range. A datetime's step is in its `unit`.

    A time of day is text such as "08:30:00". `spelling` is that of the upload's dates or times, for strftime.
    """

    name: str
    type: Literal["real", "integer", "categorical", "datetime", "time", "ignored"]
    missing: int
    categories: list[str | bool]
    min: float | date | None
    max: float | date | None
    step: float | None = None
    seen: tuple[Any, Any] | None = None
    unit: Literal["day", "second"] | None = None
    spelling: str | None = None

    @classmethod
    def of(cls, about: Json) -> Self:
        unit, ends = about.get("unit"), about.get("seen")
        low, high = (native(about.get(bound), unit) for bound in ("min", "max"))
        seen = (native(ends[0], unit), native(ends[1], unit)) if ends else None
        categories, step, spelling = about.get("categories", []), about.get("step"), about.get("spelling")
        return cls(about["name"], about["type"], about["missing"], categories, low, high, step, seen, unit, spelling)


@dataclass(frozen=True)
class Dataset:
    id: str
    name: str | None
    n_rows: int
    columns: list[Column] = field(repr=False)
    detected: dict[str, Any] = field(repr=False)
    warnings: list[Caveat] = field(repr=False)

    @classmethod
    def of(cls, about: Json) -> Self:
        columns = [Column.of(column) for column in about["columns"]]
        return cls(about["id"], about["name"], about["n_rows"], columns, about["detected"], caveats(about))


@dataclass(frozen=True)
class Job:
    """A job as it stood when it was fetched."""

    id: str
    status: JobStatus
    phase: str
    fraction: float
    eta_seconds: float | None
    dataset_id: str
    model_id: str | None
    created_at: str
    error: Caveat | None
    spec: dict[str, Any] = field(repr=False)
    warnings: list[Caveat] = field(repr=False)

    @classmethod
    def of(cls, about: Json) -> Self:
        own = {name: about[name] for name in ("id", "status", "dataset_id", "model_id", "created_at", "spec")}
        progress = {name: about["progress"][name] for name in ("phase", "fraction", "eta_seconds")}
        error = about["error"] and Caveat(about["error"]["code"], about["error"]["detail"])
        return cls(**own, **progress, error=error, warnings=caveats(about))

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True)
class Rule:
    """Something that held in all or nearly all training rows: in the part `share` of them."""

    kind: Literal["order", "sum", "determines", "product", "linear", "date_part", "key", "applies"]
    columns: list[str]
    text: str
    share: float = 1.0


@dataclass(frozen=True)
class EarlierTarget:
    model_id: str
    set_at: str
    replaced_at: str


@dataclass(frozen=True)
class Alias:
    """A name for a model, as it stood when it was fetched. `history` is newest first."""

    name: str
    model_id: str
    updated_at: str
    history: list[EarlierTarget] = field(repr=False)

    @classmethod
    def of(cls, about: Json) -> Self:
        history = [EarlierTarget(own["model_id"], own["set_at"], own["replaced_at"]) for own in about["history"]]
        return cls(about["name"], about["model_id"], about["updated_at"], history)


@dataclass(frozen=True)
class Moments(Generic[Array]):
    """`covariance` has the numeric columns in the order of `mean`. A datetime column's mean is a date or datetime.

    Where gaps are modelled, `missing` has their probabilities, and the rest is about cells that are there: NaN for a
    column that is given as missing.
    """

    mean: dict[str, Any]
    variance: dict[str, float]
    covariance: Array
    probabilities: dict[str, dict[str, float]]
    missing: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Dependence(Generic[Array]):
    """In nats, with a row and a column for each of `columns`."""

    columns: list[str]
    mutual_information: Array
    standard_error: Array
