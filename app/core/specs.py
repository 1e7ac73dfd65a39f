"""What a user may ask of a training job. `None` means: let the table decide (see `app.spn.training.planning`)."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

FamilyName = Literal["gaussian", "exponential", "poisson", "categorical"]
SamplerName = Literal["top_down", "bottom_up", "collapsed_variational"]
Concentration = Annotated[float, Field(ge=1e-6, le=1e9)]
Rate = Annotated[float, Field(ge=1e-200, le=1e200)]
Ratio = Annotated[float, Field(gt=0, le=1)]
NodeId = Annotated[str, Field(min_length=1, max_length=200)]

MOST_CHILDREN = 65_535  # a row's choice at a sum node is stored in 16 bits
MOST_SWEEPS = 10_000_000


Repeats = Literal["auto", "keep", "drop"]
Effort = Literal["low", "normal", "high"]
Pooling = Literal["joint", "average"]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class LeafPrior(Request):
    """In the column's units. Gaussian: mean, strength, shape, rate. Poisson and exponential: shape, rate."""

    mean: Annotated[float, Field(ge=-1e100, le=1e100)] | None = None
    strength: Concentration | None = None
    shape: Concentration | None = None
    rate: Rate | None = None
    concentration: Concentration | list[Concentration] | None = Field(
        None, description="Categorical: the Dirichlet parameter of every category, or one for each."
    )


class LeafNode(Request):
    id: NodeId
    type: Literal["leaf"]
    column: str
    family: FamilyName | None = Field(None, description="Default: the first family that suits the column.")
    prior: LeafPrior | None = None


class SumNode(Request):
    id: NodeId
    type: Literal["sum"]
    children: list[NodeId] = Field(max_length=MOST_CHILDREN)
    alpha: Concentration | None = None


class ProductNode(Request):
    id: NodeId
    type: Literal["product"]
    children: list[NodeId]


GraphNode = Annotated[LeafNode | SumNode | ProductNode, Field(discriminator="type")]


RuleTexts = Annotated[list[Annotated[str, Field(min_length=1, max_length=100_000)]], Field(max_length=200)]


class RuleChanges(Request):
    """Each is spelt as a rule's `text` is."""

    add: RuleTexts = Field(default_factory=list, description="Rules to obey beside those that are found.")
    drop: RuleTexts = Field(default_factory=list, description="Rules to leave out if they are found.")


class SpnSpec(Request):
    structure: Literal["learned", "balanced", "skewed", "graph"] = "learned"
    sum_children: int | None = Field(None, ge=1, le=1000)
    product_children: int = Field(2, ge=2, le=10_000, description="Of the balanced and skewed trees.")
    alpha: Concentration | None = Field(None, description="Dirichlet concentration of each sum node's weights.")
    families: dict[str, Annotated[list[FamilyName], Field(min_length=1, max_length=16)]] = Field(default_factory=dict)
    subsample_ratio: Ratio | dict[str, Ratio] | None = Field(None, description="Selects the paper's leaf priors.")
    node_budget: int | None = Field(None, ge=1, le=10**9, description="The most nodes of one learned network.")
    missing: Literal["ignored", "modelled"] = Field("ignored", description="Whether being missing is a value.")
    linked: bool | None = Field(None, description="Leaves over several columns. The default of `learned`, if it can.")
    rules: bool | RuleChanges = Field(True, description="Whether to look for rules, or which to add and to drop.")
    targets: list[str] = Field([], max_length=1000, description="Columns that will be predicted most.")
    repeats: Repeats | None = Field(None, description="What becomes of repeated rows. The default is `auto`.")
    root: NodeId | None = None
    nodes: list[GraphNode] | None = None


class TrainingSpec(Request):
    sampler: SamplerName = "top_down"
    moves: Literal["all", "root"] = "all"
    chains: int | None = Field(None, ge=1, le=256)
    sweeps: int | None = Field(None, ge=1, le=MOST_SWEEPS, description="For each chain, burn-in included.")
    burn_in: int | None = Field(None, ge=0, le=MOST_SWEEPS)
    draws: int | None = Field(None, ge=1, le=10**9, description="The total kept over all chains.")
    max_seconds: float | None = Field(None, gt=0, le=1e9, description="Counted from the job's start.")
    max_rows: int | None = Field(None, ge=1, lt=2**31, description="Train on a random part of a larger table.")
    validation_fraction: float = Field(0, ge=0, le=0.9)
    seed: int = Field(0, ge=0, lt=2**63)
    adaptation: int | None = Field(None, ge=0, le=MOST_SWEEPS, description="The first sweeps, in which priors follow.")
    effort: Effort = Field("normal", description="Sets the defaults: for the quickest answers, or for the best fit.")


class TuningSpec(Request):
    trials: int = Field(100, ge=1, le=10_000)


class JobSpec(Request):
    spn: SpnSpec = Field(default_factory=SpnSpec)
    training: TrainingSpec = Field(default_factory=TrainingSpec)
    tuning: TuningSpec | None = None
