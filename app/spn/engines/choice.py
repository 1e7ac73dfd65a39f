"""The one place that says which engine serves a spec, a chain or a stored file."""

from collections.abc import Iterable
from typing import Any

from app.core.columns import Column
from app.core.errors import Invalid
from app.core.specs import JobSpec, SpnSpec
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.arrays import Header
from app.spn.engines.base import Engine, Model
from app.spn.engines.chain import Chain
from app.spn.engines.multivariate.engine import MULTIVARIATE
from app.spn.engines.multivariate.ensemble import Ensemble
from app.spn.engines.multivariate.training.chain import MultivariateState
from app.spn.engines.univariate.draws import TrainedNetwork
from app.spn.engines.univariate.engine import UNIVARIATE
from app.spn.engines.univariate.training.chain import UnivariateState

ENGINES = (MULTIVARIATE, UNIVARIATE)  # the default first
TrainedChain = Ensemble | TrainedNetwork
AnyState = MultivariateState | UnivariateState
AnyChain = Chain[Any, Any]


def linked_by_default(request: JobSpec) -> JobSpec:
    """The request of a new job. A stored spec that says nothing of `linked` is of format version 1, and univariate."""
    linked = not request.spn.families if request.spn.linked is None else request.spn.linked
    return request.model_copy(update={"spn": request.spn.model_copy(update={"linked": linked})})


def with_engine_chosen(spec: JobSpec, has_default_families: bool) -> SpnSpec:
    """The spec's `spn`, which stays `linked` only if it asks for nothing that multivariate leaves cannot do."""
    spn = spec.spn
    # A cluster's sum node has three children: its own leaf, and two halves.
    is_tree = spn.structure == "learned" and spn.sum_children in (None, 3)
    has_default_priors = has_default_families and spn.subsample_ratio is None
    is_possible = is_tree and has_default_priors and spec.training.sampler == "top_down"
    if spn.targets and not (spn.linked and is_possible):
        raise Invalid("invalid_spec", "spn.targets needs the default model, whose leaves are over several columns.")
    return spn.model_copy(update={"linked": spn.linked and is_possible})


def engine_for(spn: SpnSpec) -> Engine:
    """The engine of a planned spec."""
    return MULTIVARIATE if spn.linked else UNIVARIATE


def engine_of(chain: TrainedChain | AnyState) -> Engine:
    return MULTIVARIATE if isinstance(chain, Ensemble | MultivariateState) else UNIVARIATE


def engine_named_in(header: Header) -> Engine:
    """The engine that wrote a stored checkpoint, chain or model. Only multivariate ones have these fields."""
    return MULTIVARIATE if header.get("trees") or header.get("reserves") else UNIVARIATE


def start_chain(data: TrainingData, state: AnyState | None = None) -> AnyChain:
    """A new chain, or one that goes on from a checkpoint."""
    return (engine_for(data.spec.spn) if state is None else engine_of(state)).start_chain(data, state)


def model_of(columns: tuple[Column, ...], chains: Iterable[TrainedChain]) -> Model:
    """The model of one job's trained chains."""
    chains = list(chains)
    return engine_of(chains[0]).model(columns, chains)
