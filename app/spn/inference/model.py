"""A network with its encoding, and its densities and samples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from app.core.columns import Column, bounds_of
from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.encoding.layer import Coded, Encoding, Layer, plain_encoding
from app.spn.engines.base import Conditioned, Model
from app.spn.engines.choice import TrainedChain, model_of
from app.spn.facts.centroids import Centroids
from app.spn.facts.facts import Facts
from app.spn.facts.histograms import FEW_VALUES
from app.spn.numerics.jit import Floats

Built = TypeVar("Built")


@dataclass(frozen=True)
class Given:
    """One row of evidence, and the network under it."""

    asked: Asked
    conditioned: Conditioned


class TableModel:
    def __init__(
        self,
        layer: Layer,
        network: Model,
        facts: Facts | None = None,
        fold_chains: Sequence[TrainedChain] = (),
        centroids: Centroids | None = None,
    ) -> None:
        self.layer, self.network, self.columns, self.facts = layer, network, layer.columns, facts or Facts()
        self._fold_chains, self.centroids = fold_chains, centroids

    @classmethod
    def of(
        cls,
        columns: tuple[Column, ...],
        chains: Iterable[TrainedChain],
        encoding: Encoding | None,
        facts: Facts | None = None,
        fold_chains: Sequence[TrainedChain] = (),
        centroids: Centroids | None = None,
    ) -> "TableModel":
        layer = Layer(columns, encoding or plain_encoding(columns))
        return cls(layer, model_of(layer.network_columns, chains), facts, fold_chains, centroids)

    @cached_property
    def folds(self) -> list["TableModel"]:
        """For each fold of the rows, a rough model that was trained without it. Some models have none."""
        return [
            TableModel(self.layer, model_of(self.layer.network_columns, [own]), self.facts) for own in self._fold_chains
        ]

    @cached_property
    def n_bytes(self) -> int:
        """With the models of its folds, and the centroids, which are also kept as several features a column."""
        centroids = 8 * self.centroids.cells.nbytes if self.centroids else 0
        return self.network.n_bytes + sum(fold.network.n_bytes for fold in self.folds) + centroids

    @cached_property
    def nothing(self) -> Asked:
        return Asked(np.full((1, len(self.columns)), np.nan))

    @cached_property
    def few_values(self) -> dict[int, Floats]:
        """Of the integer columns that have few, each in a step of its own. Without histograms, the bounds must say."""
        found, histograms = {}, self.facts.histograms
        for place, (column, axis) in enumerate(zip(self.columns, self.layer.axes, strict=True)):
            low, high = bounds_of(column)
            if column.type != "integer" or not axis.step:
                continue
            if histograms and histograms[place].is_complete:
                values = histograms[place].values
            elif not histograms and high - low < FEW_VALUES:
                values = np.arange(low, high + 1)
            else:
                continue
            if 0 < len(values) <= FEW_VALUES and np.diff(axis.position(values)).all():
                found[place] = values
        return found

    def log_density(self, asked: Asked) -> Floats:
        return self.log_density_and_interval(self.layer.encode(asked), None, uncertainty=False)[0]

    def log_density_and_interval(self, rows: Coded, given: Coded | None, uncertainty: bool) -> tuple[Floats, Floats]:
        logs, interval = self.network.log_density_and_interval(
            rows.evidence, given.evidence if given else None, uncertainty
        )
        return logs + rows.log_scale, interval + rows.log_scale[: len(interval), None]

    def condition(self, asked: Asked) -> Given:
        return Given(asked, self.network.condition(self.layer.encode(asked).evidence))

    def open_gaps(self, given: Asked, columns: Iterable[int]) -> list[int]:
        """Those of the columns that may still be missing, or not."""
        return [column for column in columns if column in self.layer.markers and not given.known[0, column]]

    def sample(self, given: Given, n: int, rng: np.random.Generator, columns: Iterable[int] | None = None) -> Floats:
        """Rows by modelled columns; NaN where a cell is missing, or its column was not asked for."""
        return self.decoded(given.conditioned.sample(n, rng), given.asked, rng, columns)

    def decoded(self, codes: Floats, given: Asked, rng: np.random.Generator, columns: Iterable[int] | None) -> Floats:
        values, seed = np.full((len(codes), len(self.columns)), np.nan, order="F"), int(rng.integers(2**63))
        for column in range(len(self.columns)) if columns is None else columns:
            shares = np.random.default_rng([seed, column]).random(len(codes))  # the same whatever else is asked for
            values[:, column] = self.layer.decode(column, codes[:, column], shares, given)
            if column in self.layer.markers:
                values[codes[:, self.layer.markers[column]] == MISSING, column] = np.nan
        return values


def once_for_each_model(build: Callable[[TableModel], Built]) -> Callable[[TableModel], Built]:
    """What is built must not hold on to its model, or neither would be freed."""
    built: WeakKeyDictionary[TableModel, Built] = WeakKeyDictionary()
    return lambda model: built[model] if model in built else built.setdefault(model, build(model))
