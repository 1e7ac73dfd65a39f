"""What training reports about itself. Stored with each model, and answered as it is."""

from pydantic import BaseModel, ConfigDict, Field

from app.core.errors import Caveat
from app.core.specs import FamilyName, JobSpec


class Report(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class ChainReport(Report):
    """The last four lists are parallel: the trace, at up to about a thousand evenly spaced sweeps."""

    chain: int
    sweeps: int
    burn_in: int
    seconds_per_sweep: float
    effective_sample_size: float | None
    split_r_hat: float | None = Field(description="This chain's first half against its second.")
    acceptance_by_depth: list[float | None]
    sweep: list[int]
    seconds: list[float]
    log_likelihood: list[float] = Field(description="Mean log p(row | its leaves' other rows).")
    held_out_log_likelihood: list[float | None] = Field(description="Of one draw, at about twenty of the sweeps.")


class OverallDiagnostics(Report):
    seconds_per_sweep: float = Field(description="One chain's mean time in the sampler.")
    log_likelihood: float | None = Field(
        description="The traces' mean after the burn-in. It knows each row's leaves, so it lies above the model's fit."
    )
    held_out_log_likelihood: float | None = Field(description="The model's mean over the validation rows.")
    held_out_impossible_rows: int = Field(0, description="Those of probability zero, which that mean leaves out.")
    acceptance_by_depth: list[float | None]
    ensemble: bool = Field(description="Whether the chains have different structures, and so no common R-hat.")
    split_r_hat: float | None = Field(description="Over all chains, if they share one structure.")
    family_weights: dict[str, dict[FamilyName, float]]


class Diagnostics(OverallDiagnostics):
    chains: list[ChainReport]


class Provenance(Report):
    """How a model was made."""

    n_rows: int
    spec: JobSpec
    diagnostics: Diagnostics
    warnings: list[Caveat]
