"""What a chain asks of a way of training."""

from dataclasses import dataclass
from typing import Protocol

from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.network import Network
from app.spn.engines.univariate.structure.priors import PriorModel
from app.spn.engines.univariate.training.assignments import Assignments
from app.spn.engines.univariate.training.cells import TrainingCells
from app.spn.engines.univariate.training.drawing import draw_parameters
from app.spn.leaves.records import Prior, Statistics
from app.spn.numerics.jit import Floats, Ints
from app.spn.numerics.randomness import RandomState
from app.spn.numerics.threads import BLOCK_ROWS

# The size of one step: short enough that a cancel or SIGTERM is seen at once.
_STEP_CELLS = 200_000
_STEP_NODE_ROWS = 20_000_000


@dataclass
class Position:
    """Where a chain stands. Its method moves it, and keeps nothing else that a checkpoint would have to hold."""

    data: TrainingData
    net: Network
    priors: PriorModel
    prior: Prior  # as `priors` stands now
    cells: TrainingCells
    assigned: Assignments
    stats: Statistics
    random: RandomState
    moves: Floats  # proposed and accepted, by depth
    lone: Ints | None = None  # `lone_columns`, if idle choices are dropped
    pending: Statistics | None = None  # what the sweep under way has gathered, if the method keeps that apart

    def draw(self, purpose: Purpose, number: int) -> Draws:
        return draw_parameters(self.net, self.prior, self.stats, self.data.rng(purpose, number))


class Method(Protocol):
    is_sampler: bool  # else it optimises, and only its last position is worth drawing from

    def __init__(self, position: Position, sweep: int) -> None:
        """Take up a position, anywhere in the sweep after `sweep` finished ones."""

    def advance(self, start: int, log_likelihood: float) -> tuple[int, float]:
        """Go through a step's worth of rows. Returns the next row, and the sweep's log-likelihood so far."""

    def end_sweep(self, sweep: int) -> None: ...

    def log_likelihood(self, gathered: float) -> float:
        """For the trace, after a sweep in which `advance` gathered this much."""

    def interrupt(self) -> None:
        """Make the statistics fit to draw from, though a sweep is under way."""


def rows_of_walks(net: Network) -> int:
    """A step's rows, if each costs a walk along one induced tree."""
    return max(1, _STEP_CELLS // net.n_columns)


def rows_of_passes(net: Network) -> int:
    """And if each costs a pass over the whole network."""
    return BLOCK_ROWS * (1 + _STEP_NODE_ROWS // len(net.is_sum) // BLOCK_ROWS)
