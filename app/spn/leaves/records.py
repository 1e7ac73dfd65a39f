"""The arrays in which leaves keep their priors, statistics and parameters."""

from typing import Any, NamedTuple, Protocol

from numpy.typing import NDArray

from app.spn.numerics.jit import Floats, Ints

MEAN, STRENGTH, SHAPE, RATE = PRIOR_FIELDS = range(4)  # of a leaf's prior or posterior
SCALE = MEAN  # among hyperparameters, where the mean itself is not learned
COUNT, AVERAGE, SQUARES = STATISTIC_FIELDS = range(3)
CENTRE, SLOPE, POWER, CONSTANT = TERM_FIELDS = range(4)  # of a cached predictive
DEGREE = CENTRE  # in the second set of terms, where the centre would only be repeated
LOCATION, SHARPNESS, LOG_SCALE = range(3)
SHARPNESS_RANGE = (1e-120, 1e120)

Posterior = tuple[float, float, float, float]  # MEAN, STRENGTH, SHAPE, RATE


class Leaves(Protocol):
    """What leaves read of a `Network`."""

    @property
    def column(self) -> Ints: ...
    @property
    def family(self) -> Ints: ...
    @property
    def first_cut(self) -> Ints: ...
    @property
    def cuts(self) -> Floats: ...
    @property
    def table_start(self) -> Ints: ...
    @property
    def table_stride(self) -> Ints: ...


class Prior(NamedTuple):
    """What the kernels read. An exponential leaf's MEAN is its origin; a categorical's STRENGTH is its total."""

    leaf: Floats  # leaves by MEAN, STRENGTH, SHAPE, RATE
    table: Floats  # Dirichlet parameters of the categorical leaves
    alpha: Floats  # of each edge


class Statistics(NamedTuple):
    """Counts are whole numbers for the samplers, and expected counts for the variational method."""

    edge: NDArray[Any]  # rows that take each edge of a sum node
    leaf: Floats  # leaves by COUNT, AVERAGE, SQUARES (about the average, so nothing cancels)
    table: NDArray[Any]  # rows in each bin of each categorical leaf


class Parameters(NamedTuple):
    """Draws as kernels read them. LOG_SCALE renormalises each leaf once it is cut to its column's support."""

    weight: Floats
    leaf: Floats  # draws by LOCATION, SHARPNESS, LOG_SCALE by leaves
    table: Floats
    ceiling: Floats  # draws by columns: no parametric leaf's log density is higher
