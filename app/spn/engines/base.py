"""The contract of an engine: what its models answer, and how one is planned, trained and stored.

Engines see columns as codes (`app.spn.encoding`). They know nothing of names, units, dates or rules.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

import numpy as np

from app.core.columns import Column, modelled
from app.core.errors import Invalid
from app.core.limits import Limits
from app.core.specs import Effort, JobSpec, Pooling, SpnSpec, TrainingSpec
from app.spn.encoding.evidence import Evidence
from app.spn.encoding.support import support_of
from app.spn.encoding.training_data import TrainingData
from app.spn.engines.arrays import Arrays, Header
from app.spn.engines.chain import Chain, State, Trained
from app.spn.engines.predicted import USUAL, Cuts, Predictions, PredictOptions
from app.spn.engines.progress import Progress
from app.spn.engines.sizes import Size, TableSummary
from app.spn.engines.tail_probability import CellTails
from app.spn.numerics.averages import log_mean_exp, percentile_interval
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import BLOCK_ROWS, row_blocks

_ANSWERS_IN_MEMORY = 2_000_000


class Model(ABC):
    """A trained model: the equal mixture of its draws. It never changes, and only answers."""

    n_draws: int
    work_per_row: int  # the cost of one row's density, in steps of a nanosecond or two
    n_bytes: int
    pooling: Pooling = "joint"  # of `predict`, by default
    prefers_samples = False  # samples may stand in for many passes, as those of `moments` with modelled gaps
    has_quick_pairs = True  # the density of two columns costs no more than that of a row

    def __init__(self, columns: tuple[Column, ...]) -> None:
        self.all_columns, self.columns = columns, modelled(columns)
        self.support = support_of(self.columns)

    @property
    def work_if_unknown(self) -> Floats:
        """By column: the steps that a row takes beyond `work_per_row` if it lacks that cell."""
        return np.zeros(len(self.columns))

    @abstractmethod
    def log_densities(self, evidence: Evidence, each: bool = True) -> Floats:
        """log p_s(row), rows by draws s, with unknown cells integrated out. Unless `each`, only the mean need hold."""

    @abstractmethod
    def condition(self, given: Evidence) -> "Conditioned":
        """The model given one row of evidence. Raises `impossible_given` if that has probability zero."""

    @abstractmethod
    def predict(
        self, evidence: Evidence, wanted: Flags, cuts: Cuts | None = None, summary: PredictOptions = USUAL
    ) -> Predictions:
        """The distribution of each wanted cell (rows by columns), given the cells of its row that are not wanted.

        A category gets its probabilities. A number gets a pair for each share asked for: the quantile, and how far
        through that code's own probability it lies. A pair follows for each cut, with the probability below it first.
        For a mean, the points of a `partition` come last.
        """

    @abstractmethod
    def cell_tails(self, evidence: Evidence, log_density: Floats) -> CellTails:
        """Each known cell's tail probability given the rest of its row. `log_density` is that of the rows."""

    @abstractmethod
    def draw_each(self, evidence: Evidence, rng: np.random.Generator, n: int = 1) -> Floats:
        """n samples given each row in turn, as rows by columns; NaN for a row of probability zero."""

    @abstractmethod
    def family_weights(self) -> Floats:
        """The probability that a cell comes from a leaf of each family, columns by families."""

    @abstractmethod
    def dependence_work(self, n_columns: int) -> int:
        """An upper bound on the steps that `mutual_information` takes for one sample."""

    def log_density(self, evidence: Evidence, given: Evidence | None = None) -> Floats:
        """log p(row | given); minus infinity or NaN where the row, or what is given, has probability zero."""
        return self.log_density_and_interval(evidence, given, uncertainty=False)[0]

    def log_density_and_interval(
        self, evidence: Evidence, given: Evidence | None, uncertainty: bool
    ) -> tuple[Floats, Floats]:
        """With `uncertainty`, also each row's 5% and 95% points over the draws. `given` has one row, or one for each.

        The answer is sum p_s(row, given) / sum p_s(given): draws count by how well they explain the evidence, in
        the interval too.
        """
        answer, interval = np.empty(evidence.n_rows), np.empty((evidence.n_rows if uncertainty else 0, 2))
        shared = self.log_densities(given, uncertainty) if given is not None and given.n_rows == 1 else None
        joint = evidence if given is None else evidence.together(given)
        for rows in row_blocks(evidence.n_rows, max(BLOCK_ROWS, _ANSWERS_IN_MEMORY // self.n_draws)):
            by_draw = self.log_densities(joint.take(rows), uncertainty)
            answer[rows], margin = log_mean_exp(by_draw), None
            if given is not None:
                margin = self.log_densities(given.take(rows), uncertainty) if shared is None else shared
                with np.errstate(invalid="ignore"):
                    answer[rows] -= log_mean_exp(margin)
                    by_draw -= margin
            if uncertainty:
                interval[rows] = percentile_interval(by_draw, margin)
        return answer, interval


@dataclass(frozen=True)
class Moments:
    mean: Floats  # of the numeric columns asked for
    covariance: Floats
    probabilities: dict[int, Floats]  # of the others' categories


@dataclass(frozen=True)
class Conditioned(ABC):
    """A model given one row of evidence."""

    model: Model
    given: Evidence
    draw_share: Floats  # of each draw s: proportional to p_s(given)

    @abstractmethod
    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Rows by columns. The same generator gives the same rows on any number of cores."""

    @abstractmethod
    def moments(self, columns: list[int]) -> Moments:
        """The numbers' means and covariance, and the categories' probabilities."""

    @abstractmethod
    def pointwise_information(self, columns: list[int], n: int, rng: np.random.Generator) -> Floats:
        """The sum and the sum of squares of log p(x, y) / p(x) p(y) over n samples: 2 by columns by columns."""

    def mutual_information(self, columns: list[int], n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Monte Carlo estimates in nats for all pairs of columns outside the evidence, and their standard errors."""
        return mean_and_error(self.pointwise_information(columns, n, rng), n)


def mean_and_error(sums: Floats, n: int) -> tuple[Floats, Floats]:
    """Mutual information and its standard error, from the sums that `pointwise_information` gives."""
    mean, square = sums / n
    return mean.clip(0), np.sqrt((square - mean**2).clip(0) / (n - 1))


def impossible_given(cause: str = "no leaf of the model allows it") -> Invalid:
    return Invalid("impossible_evidence", f"`given` has probability zero, so nothing follows from it: {cause}.")


class Schedule(NamedTuple):
    """A job's default length."""

    chains: int
    draws: int
    sweeps: int
    burn_in_share: float  # of the sweeps
    adapts: bool = False  # the priors follow the chain for as long as that burn-in


class Planner(ABC):
    """A job's defaults and size, from a summary of the table and without building anything."""

    fewest_kept_sweeps: int  # with fewer after the burn-in, convergence cannot be judged
    most_drift: float  # in nats a cell: by how much a settled trace may rise between the halves of those sweeps

    @abstractmethod
    def fill_spn(self, spn: SpnSpec, table: TableSummary, seconds: float, effort: Effort) -> SpnSpec:
        """The spec with its defaults, for a job of at most so many seconds. Its `families` are filled in already."""

    @abstractmethod
    def schedule(self, spn: SpnSpec, table: TableSummary, cells: int, effort: Effort) -> Schedule:
        """The default length of a job that trains on so many of the table's cells."""

    @abstractmethod
    def affordable_cells(self, seconds: float) -> float:
        """How many cells a job of so many seconds may train on: its start, which cannot be cut short, takes half."""

    @abstractmethod
    def size(self, spn: SpnSpec, table: TableSummary) -> Size:
        """Upper bounds on one chain's network, or on one tree."""

    @abstractmethod
    def memory_bytes(self, size: Size, table: TableSummary, training: TrainingSpec) -> int:
        """An upper bound on a worker's arrays, while it samples one chain or joins the draws of all."""

    @abstractmethod
    def tuning_range(self, request: JobSpec, planned: SpnSpec, table: TableSummary) -> tuple[bool, int | None]:
        """Whether tuning may change `sum_children`; and the least `node_budget` to try, if it may change that."""

    @abstractmethod
    def needs_sharp_edges(self, spn: SpnSpec) -> bool:
        """Whether the encoding must truncate columns at their sharp edges, since the leaves will not."""

    def is_sampler(self, training: TrainingSpec) -> bool:
        """Whether the chains are Markov chains, rather than optimisers."""
        return True


class Storage(ABC, Generic[Trained, State]):
    """Checkpoints, one chain's draws and whole models, as fields of a JSON header and named arrays."""

    @abstractmethod
    def write_state(self, state: State) -> tuple[Header, Arrays]: ...

    @abstractmethod
    def read_state(self, header: Header, arrays: Arrays, progress: Progress) -> State: ...

    @abstractmethod
    def write_chain(self, chain: Trained) -> tuple[Header, Arrays]: ...

    @abstractmethod
    def read_chain(self, header: Header, arrays: Arrays) -> Trained: ...

    @abstractmethod
    def write_model(self, chains: list[Trained]) -> tuple[Header, Arrays]: ...

    @abstractmethod
    def read_model(self, header: Header, arrays: Arrays) -> list[Trained]: ...

    @abstractmethod
    def import_model(
        self, header: Header, arrays: Arrays, columns: tuple[Column, ...], limits: Limits
    ) -> list[Trained]:
        """As `read_model`, but it checks every shape, index and parameter, since kernels check none."""

    @abstractmethod
    def networks(self, chain: Trained) -> list[tuple[Size, int, int]]:
        """The size of each network in a stored chain, with its draws and its work for one row."""

    def pooling(self, chains: list[Trained]) -> Pooling:
        """The default of a stored model's `predict`."""
        return "joint"


@dataclass(frozen=True)
class Engine:
    """One kind of model, from its plan to its answers."""

    planner: Planner
    start_chain: Callable[[TrainingData, Any], Chain[Any, Any]]  # from a checkpoint's state, or else from None
    model: Callable[[tuple[Column, ...], list[Any]], Model]  # of trained chains
    storage: Storage[Any, Any]
    example: Callable[[int], Any]  # a trained chain of so many real columns, on which the kernels are compiled
    # A trained chain of so many coarse trees, from one pass and no sweeps. Without it, a job keeps no models of folds.
    rough_fit: Callable[[TrainingData, int], Any] | None = None
