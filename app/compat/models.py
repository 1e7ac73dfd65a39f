"""`Model` as one class for both engines, and the attributes by which programs told them apart."""

from abc import ABCMeta
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from app.compat.plain_units import in_plain_units
from app.core.columns import Column
from app.spn.encoding.layer import Layer
from app.spn.engines import base
from app.spn.engines.choice import TrainedChain, model_of
from app.spn.engines.univariate.model import UnivariateConditioned
from app.store.container import Bytes
from app.store.formats import StoredModel, read_model


class _EitherEngine(ABCMeta):
    def __call__(cls, columns: tuple[Column, ...], chains: Iterable[TrainedChain]) -> base.Model:
        return model_of(columns, chains)

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, base.Model)


class Model(base.Model, metaclass=_EitherEngine):
    """Calling it gives the model of the chains' engine."""

    work_per_row = n_bytes = 0

    def __init__(self, columns: tuple[Column, ...], chains: Iterable[TrainedChain]) -> None: ...


def unpack_model(data: Bytes) -> StoredModel:
    """With its networks in the columns' own units, as `Model` takes them. `read_model` gives the model itself."""
    model = read_model(data)
    if model.encoding is None:
        return model
    layer = Layer(model.columns, model.encoding)
    return replace(model, chains=[in_plain_units(layer, chain) for chain in model.chains], encoding=None)


nothing = property(lambda _: None)
empty: Any = property(lambda _: [])
flows, draws_of = UnivariateConditioned.flows, UnivariateConditioned.draws_of
