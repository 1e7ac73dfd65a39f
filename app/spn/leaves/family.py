"""What a family of leaves provides. Each follows a row of the paper's table "Distribution nodes"."""

from collections.abc import Callable
from dataclasses import dataclass

from app.core.columns import Column
from app.core.specs import FamilyName
from app.spn.leaves.records import SHARPNESS_RANGE, Leaves, Posterior, Prior, Statistics
from app.spn.numerics.jit import Flags, Floats

Hyperparameters = tuple[float, float, float]  # SCALE, STRENGTH, SHAPE


@dataclass(frozen=True, kw_only=True)
class Family:
    """The fields from `prior_rate` on are compiled with `inline`."""

    name: FamilyName
    code: int  # stored in models, so never changed or reused
    prior_fields: tuple[str, ...]  # what a user's own prior must give
    misfit: Callable[[Column, float], str | None]  # why it cannot model a numeric column with this largest value
    # Hyperparameters start here, and their prior is flat in the logarithm between the two bounds.
    start: Hyperparameters
    lowest: Hyperparameters
    highest: Hyperparameters
    # Algorithm 2: LOCATION and SHARPNESS from the posteriors, a draw of each one's gamma, and standard normal noise.
    draw: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
    sharpest: float = SHARPNESS_RANGE[1]
    origin: Callable[[Flags], Floats] | None = None  # its fixed LOCATION, by whether the column is discrete
    counts_units: bool = False  # so that its column cannot be put on a coarser grid
    rate_power: int = 1  # a prior's RATE is in the column's unit to this power

    # The closed-form RATE from (shape, scale, mean, variance, resolution, discrete).
    prior_rate: Callable[[float, float, float, float, float, bool], float]
    tally: Callable[[Leaves, Statistics, int, float, int, int], None]  # adds a cell and its bin, or takes it out
    posterior: Callable[[Posterior, float, float, float], Posterior]  # from the prior, COUNT, AVERAGE and SQUARES
    refresh: Callable[[Posterior, bool, Floats, Floats], None]  # caches the predictive; see `dispatch.refresh`
    log_predictive: Callable[[Leaves, Prior, Statistics, Floats, int, float, int, int], float]


@dataclass(frozen=True, kw_only=True)
class Parametric(Family):
    """A family whose drawn leaves are a LOCATION and a SHARPNESS. The compiled fields take these two first."""

    mean_and_deviation: Callable[[Floats, Floats], tuple[Floats, Floats]]  # uncut
    log_evidence: Callable[[Floats, Floats], Floats]  # of leaves' cells, from priors and posteriors, less a constant
    allows: Callable[[Floats], Flags] | None = None  # a bound on hyperparameters that ties two of them
    # For the variational method. From posteriors, the LOCATION, SHARPNESS and LOG_SCALE of the curve
    # exp E[log p(x | parameters)]; and from priors and posteriors, KL(posterior, prior).
    expected: Callable[[Floats], tuple[Floats, Floats, Floats]]
    divergence: Callable[[Floats, Floats], Floats]

    observed: Callable[[float], float]  # what its statistics count of a spread value; takes that alone
    log_mass: Callable[[float, float, float, float], float]  # of [low, high], uncut; the density if they are equal
    log_kept: Callable[[float, float, float, float], float]  # the same, for a column's whole support
    log_peak: Callable[[float, float, float, float], float]  # no log density within [low, high] is higher
    # As (factor, exponent), and free of branches where that is possible, so that loops vectorise.
    interval_value: Callable[[float, float, float, float], tuple[float, float]]
    point_value: Callable[[float, float, float, bool, float, float], tuple[float, float]]  # scale, discrete, x, term
    # A cheaper `point_value` of (scale, x) for discrete columns, right for a sharpness under `fine_below` wherever the
    # value is not negligible.
    fine_value: Callable[[float, float, float, float], tuple[float, float]] | None = None
    fine_below: float = 0.0
    point_term: Callable[[float], float]  # the part of `point_value` that all leaves share; takes x alone
    quantile: Callable[[float, float, float, float, float], float]  # within [low, high], of the share u
    moments: Callable[[float, float, float, float, bool], tuple[float, float]]  # within [low, high]; discrete
