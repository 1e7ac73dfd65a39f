"""A network with its encoding, and its densities and samples."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.columns import Column
from app.spn.answering.conditioning import Conditioned, condition
from app.spn.answering.model import Model
from app.spn.answering.sampling import sample
from app.spn.circuit.grove import TrainedChain
from app.spn.encoding.asked import Asked
from app.spn.encoding.gaps import MISSING
from app.spn.encoding.layer import Coded, Encoding, Layer, plain_encoding
from app.spn.numerics.jit import Floats


@dataclass(frozen=True)
class Given:
    """One row of evidence, and the network under it."""

    asked: Asked
    conditioned: Conditioned


class TableModel:
    def __init__(self, layer: Layer, network: Model) -> None:
        self.layer, self.network, self.columns = layer, network, layer.columns

    @classmethod
    def of(cls, columns: tuple[Column, ...], chains: Iterable[TrainedChain], encoding: Encoding | None) -> "TableModel":
        layer = Layer(columns, encoding or plain_encoding(columns))
        return cls(layer, Model(layer.network_columns, chains))

    @cached_property
    def nothing(self) -> Asked:
        return Asked(np.full((1, len(self.columns)), np.nan))

    def log_density(self, asked: Asked) -> Floats:
        return self.log_density_and_interval(self.layer.encode(asked), None, uncertainty=False)[0]

    def log_density_and_interval(self, rows: Coded, given: Coded | None, uncertainty: bool) -> tuple[Floats, Floats]:
        logs, interval = self.network.log_density_and_interval(
            rows.evidence, given.evidence if given else None, uncertainty
        )
        return logs + rows.log_scale, interval + rows.log_scale[: len(interval), None]

    def condition(self, asked: Asked) -> Given:
        return Given(asked, condition(self.network, self.layer.encode(asked).evidence))

    def open_gaps(self, given: Asked, columns: Iterable[int]) -> list[int]:
        """Those of the columns that may still be missing, or not."""
        return [column for column in columns if column in self.layer.markers and not given.known[0, column]]

    def sample(self, given: Given, n: int, rng: np.random.Generator, columns: Iterable[int] | None = None) -> Floats:
        """Rows by modelled columns; NaN where a cell is missing, or its column was not asked for."""
        return self.decoded(sample(given.conditioned, n, rng), given.asked, rng, columns)

    def decoded(self, codes: Floats, given: Asked, rng: np.random.Generator, columns: Iterable[int] | None) -> Floats:
        values, seed = np.full((len(codes), len(self.columns)), np.nan, order="F"), int(rng.integers(2**63))
        for column in range(len(self.columns)) if columns is None else columns:
            shares = np.random.default_rng([seed, column]).random(len(codes))  # the same whatever else is asked for
            values[:, column] = self.layer.decode(column, codes[:, column], shares, given)
            if column in self.layer.markers:
                values[codes[:, self.layer.markers[column]] == MISSING, column] = np.nan
        return values
