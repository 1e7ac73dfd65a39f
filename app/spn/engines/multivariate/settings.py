"""Every statistical setting of the default engine, with its reason. docs/multivariate.md has the formulas.

A prior's strength is given in rows: the number of observations that it is worth. The values were chosen on validation
rows of the benchmark tables. Tolerances that only trade accuracy for speed stand beside the kernels in `inference`.
"""

from typing import Any

import numpy as np

# The normal-inverse-Wishart prior of a leaf, centred on the cluster above it.

MEAN_PRIOR_ROWS = 0.3  # weak, since a split is meant to move the mean
COVARIANCE_PRIOR_ROWS = 7  # keeps a leaf of a few rows from a nearly singular covariance
COVARIANCE_ROWS_PER_COLUMN = 0.5  # a wider block has more to estimate
VARIANCE_PRIOR_ROWS = 4.0  # a single variance needs far fewer rows, and a cut changes it most
WIDE_BLOCK = 12  # columns, past which each adds a whole row more, as leaves then have hardly more rows than columns
SPLIT_VARIANCE_SHARE = 0.5  # what a half is expected to keep of the variance, in a direction that its split narrows
SPLIT_DIRECTIONS = 4  # a split narrows about so many, so a half of a wider block keeps more of the covariance
MOST_COVARIANCE_SHARE = 0.92  # but every split narrows it somewhat
CLUMPED_COVARIANCE_SHARE = 0.25  # for tables whose rows come in tight clumps
LEAST_VARIANCE = 1e-8  # of a warped number: an exact relation would leave none

# In a small table all trees part the same few rows, and what looks narrow is largely chance. Without these additions
# its intervals cover too little. They apply in full up to the first number of rows, and fade out at the second.
SMALL_TABLE_ROWS = (300, 3000)
SMALL_TABLE_COVARIANCE_ROWS = 4
SMALL_TABLE_WIDENING = 0.5  # of the covariance that a half expects
SMALL_TABLE_MOST_SHARE = 0.18  # added to MOST_COVARIANCE_SHARE

# The Dirichlet priors of a leaf's tables and of the weights.

TABLE_PRIOR_ROWS = 4.0  # the concentration of each row of a table, around the parent's
ALPHA = 1.0  # the default of `spn.alpha`: a flat prior on the two halves, before the grown tree is counted
WEIGHT_PRIOR_PER_ROW = 3.0  # under a weaker prior a split cluster's own leaf draws rows back, and blurs the tails

# A split cluster may keep a leaf of its own, so that an odd row falls back on a broader one that has the dependence.
BACKOFF_SHARE = 0.003  # of the cluster's rows that it is expected to keep
BACKOFF_PRIOR_PER_ROW = 0.3  # the strength that each of them adds to its prior, so that it stays as broad as they are
MOST_BACKOFF_LEAVES = 16  # the largest clusters get them; more would slow every query and add nothing
FEWEST_LEAVES_BELOW_BACKOFF = 8  # a smaller cluster is hardly broader than its leaves

# The root is shrunk toward independent columns, by the strength on these grids that fits its rows best.
ROOT_COVARIANCE_ROWS = 10.0 ** np.arange(-6, 4.1, 0.25)
ROOT_TABLE_ROWS = 10.0 ** np.arange(-2, 4.1, 0.5)
ROOT_VARIANCE_ROWS = 0.1  # of unit variance, so that a constant column has some
UNSEEN_LEVEL_ROWS = 0.3  # so that a level without rows stays possible

# Fallback components: the only trees that allow a value well past a sharp edge, and so the ones that extrapolate.

EXTRAPOLATING_TREES = 2  # they leave point masses and few-valued columns closed
EXTRAPOLATING_ROWS = 2.5  # the weight of each: about as many fresh rows as fall outside the range seen
EXTRAPOLATING_SHARES = (0.001, 0.025)  # bounds on that weight
OPEN_SHARES = (1e-6, 0.01)  # bounds on 1 / rows^2, the weight of the one tree that allows any value
FALLBACK_SPLIT_ROWS = 40  # they are coarse, since a line through few rows extrapolates wildly
OPEN_TREE_PARTS = 8  # the open tree splits no cluster with less than this part of the rows

# The models of folds, by which rows are scored as odd. A finer tree would give a few odd rows a cluster of their own.

ROUGH_TREE_PARTS = 50  # no cluster with less than this part of the rows is split
ROUGH_OPEN_SHARE = 0.05  # the most weight of their one fallback component

# Warps and levels.

MOST_LEVELS = 256  # a number with more values cannot be a variable of the Chow-Liu tree
ROWS_PER_LEVEL = 3  # nor one whose values hardly repeat
MOST_IDS = 10_000  # or one that names groups of rows
ID_AGREEMENT = 0.15  # by how much of a random pair's distance such rows are closer than those of neighbouring values
MOST_BINS = 14  # unless its density is so few stairs, which then serve as its levels
CLOSED_LEVELS = 12  # a number with at most so many values is a scale, and is not extrapolated
# An end value with so many rows, and so many times its neighbours', is a limit.
POINT_MASS_ROWS, POINT_MASS_RATIO = 5, 3
TAIL_SHAPE = 4.0  # of the Lomax tail past the last value: heavy, yet with a variance
STRAIGHT_REACH = 6.0  # standard deviations past the data, beyond which a straight warp flattens into a heavy tail
EDGE_MARGINS = 10  # spacings of the outermost rows past a sharp edge, at which the tail ends
CHANGE_POINT_PENALTY = 5.0  # nats. All trees share the change points, so none would smooth a needless one away.
ATOM_PENALTY = 3.0  # nats that a stretch must gain before its repeated values get masses of their own
ATOM_CONCENTRATIONS = 10.0 ** np.arange(-2.5, 5, 0.5)  # the grid for that Dirichlet process
SURE_JUMP = 4.0  # standard errors, past which a warp's slope may jump; a knot was placed where it jumps most
SMOOTH_SLOPE_STEP, MOST_SMOOTH_PARTS = 0.1, 6  # nats between neighbouring slopes elsewhere, and the knots spent on that
MOST_ATOMS = 1000  # bounds a warp's knots
# Clusters can mend a column's skew more cheaply than a bent relation, so some trees may count its own fit for less.
RELATED_MARGINAL_WEIGHT = 0.2
BIMODAL_GAP = 0.5  # standard deviations without a row, which part two modes
BIMODAL_GAIN = 0.4  # nats in favour of keeping such a column straight, since normal scores would close the gap

# Which columns a leaf links.

LINK_PENALTY = 3.0  # nats over all rows, which a link must gain beyond chance
LINK_PRIOR_ROWS = (0.1, 2.0, 40.0)  # a link's gain is its best under these concentrations
GAIN_NOISE = 0.5  # the deviation of a gain's logarithm from tree to tree; their mixture gains by their differences
CORRELATION_NOISE = 0.1  # the same, in forming blocks
ROWS_PER_BLOCK_COLUMN = 3  # a table of few rows gets narrower blocks
LARGEST_OWN_TABLE = 150  # entries. A leaf has too few rows for more, so all leaves share a larger table.
MOST_OWN_STATES = 500  # a variable with more has a shared table even without a parent, or it would cost clusters
LARGEST_TABLE = 120_000  # entries. Larger links are not considered, for the sake of memory.
LARGEST_ID_TABLE = 25_000  # the same for a number that is an id: most questions leave it out, and sum over its tables
SHARED_TABLE_GAIN = 1.0  # over the log of its states: the share of a variable's entropy that it must explain
MOST_SHARED_TABLE_GAIN = 0.85  # the cap on that share
SHARED_TABLE_NOISE = 0.05  # as GAIN_NOISE
FEW_LEVELS = 32  # a number with more stays Gaussian, unless it names groups of rows
EXPECTED_OVERLAP = 6.0  # rows that two indicators would share by chance, before none marks them as one category
LINEAR_CORRELATION = 0.6  # past it a number loses too much as a Chow-Liu variable: every third tree keeps it Gaussian

# The effects of labels on numbers.

EFFECT_OVER_NOISE = 1.3  # a direction's eigenvalue, in those that chance gives at most; each one slows some queries
LEAST_EFFECT = 0.005  # the same as a share of the residual variance, for tables so long that anything is beyond chance
# A query that leaves a label unknown sums over its effects, so one of over MOST_OWN_STATES states must explain this
# share of some number's whole variance.
LEAST_EFFECT_OF_MANY_STATES = 0.1
EFFECT_ROUNDS, HASTY_EFFECT_ROUNDS = 3, 2  # of backfitting, which only has to give the sampler a start
EFFECT_ORDER_NOISE = 1.0  # the deviation of a variable's log size in ordering them, so that trees differ
# Proposals for a missing label with an effect. Its first imputation is blind, so the root needs the most.
LABEL_TRIES, LABEL_TRIES_AT_ROOT = 2, 300

# Growing a tree.

SPLIT_ROWS = 16  # a smaller cluster is not split, unless validation prefers another size
FEWEST_IN_HALF = 3  # rows; fewer say nothing of a covariance
SPLIT_EFFORT = (7, 1200)  # Gibbs rounds, and the rows that take part in them; more of either changed nothing
HASTY_SPLIT_EFFORT = (3, 300)  # for trial trees and fallback components
# The best of several random cuts along one column: how many are tried, the Gibbs rounds after it, and the share of
# splits that begin so. Rounds would turn a cut that serves a target toward the whole row.
CUTS, CUTS_FOR_TARGETS = (10, 12, 0.7), (20, 0, 1.0)
MEANS_ROUNDS = 3  # of 2-means, which only has to give the Gibbs rounds a start
FEATURE_WEIGHT_NOISE = 0.8  # the deviation of a column's log weight in 2-means, so that trees differ
LABEL_WEIGHT = 1.5  # standard deviations that a change of label counts for in 2-means
# Where copies of rows were left out, new rows will repeat old ones too, so some trees are grown fine enough for that.
FINE_SPLIT_ROWS = 6
MOST_FINE_TREES = 0.5  # their share is twice that of the copies, up to this
FEWEST_COLUMNS_FOR_FINE_TREES = 6  # with fewer, part of a row does not show whose copy it is

# Missing cells while a tree grows. An imputation made for a parent would outvote the observed rows.

ROOT_ROUNDS = 3  # of fitting the root and redrawing the latent values, before the first split
SELDOM_MISSING = 0.05  # past this share of a column, all rows take part in every round and are imputed anew in each
MOST_IMPUTATION_ROUNDS = 40  # a round forgets only the observed share of the old imputations, so more gaps take more
# Up to so many columns with this share missing are imputed from observed rows alone.
OFTEN_MISSING, MOST_OFTEN_MISSING = 0.25, 12
FRESH_IMPUTATIONS = 2  # in that many of a split's first rounds
FEWEST_OBSERVED = 6  # rows that a half needs for it

# Choosing a tree configuration on validation rows. Each step tries its changes on the best configuration so far, and
# keeps one that wins by so many standard errors.

CONFIGURATION_STEPS: list[tuple[list[dict[str, Any]], float]] = [
    ([{"warping": "scores"}], 2.5),  # never all straight, which a joint density rewards and the marginals pay for
    ([{"levels": 0.0}, {"levels": 4.0}], 2.0),
    ([{"binned": True}], 3.0),
    ([{"clumped": True}], 2.0),
    ([{"fewest": 8}, {"fewest": 100}], 1.5),
    ([{"fewest": 2000}], -0.5),  # a tie goes to the simplest, which invents no dependence
    ([{"mixed_warps": True}], 0.0),  # last, since its two trial trees differ more than the others' do
]
# With `spn.targets` the score is the error in predicting them, and few-valued numbers begin as Gaussians.
STEPS_FOR_TARGETS: list[tuple[list[dict[str, Any]], float]] = [
    ([{"levels": 1.0}], 1.0),
    ([{"effects": False}], 1.0),
    ([{"fewest": 6}, {"fewest": 60}, {"fewest": 250}], 0.0),
]
TRIAL_TREES = 2  # the fewest that show what averaging gains
LATER_TREES_GAIN = 2.0  # all further trees together gain about this many times what the second one does
TRIAL_ROWS, TRIAL_CELLS = 2000, 150_000  # bound a trial's time
FOLDS = 5
VALIDATION_ROWS = 250  # a small table takes several folds, to score about so many
VALIDATION_ROWS_FOR_TARGETS = 1000  # one cell of a row says less than all of them
MOST_ROWS_OF_ONE_SEARCH = VALIDATION_ROWS * FOLDS // 2  # such a table's chains share one search, which halves a job
MOST_ROW_LOSS = 10.0  # nats that one row can count for, so that no outlier decides
FEWEST_ROWS_TO_CHOOSE, FEWEST_SECONDS_TO_CHOOSE = 40, 5  # with less, noise would choose, or the time would not do

# The size of a job. A query's cost grows with trees times nodes, and more of either gains less and less.

# Chains, trees, sweeps, and the share of those that is burn-in, by `training.effort`. Each chain makes a search of its
# own for a configuration. Sweeps buy more than further trees do, and cost a query nothing.
SCHEDULES = {"low": (2, 4, 8, 0.5), "normal": (2, 8, 20, 0.8), "high": (4, 32, 80, 0.9)}
# A small table gains most from more trees, and its clusters would follow a long burn-in into chance.
SCHEDULES_IF_CHEAP = {"low": (2, 4, 12, 0.35), "normal": (4, 32, 12, 0.35), "high": (8, 128, 20, 0.6)}
CHEAP_CELLS = 30_000
NODE_FACTOR_BY_EFFORT = {"low": 0.15, "normal": 1.0, "high": 2.0}
HARDLY_ANY_NUMBERS, CHEAP_CELLS_OF_LABELS = 2, 2_000_000  # numbers are what makes a tree costly to ask
DRAWS_AVERAGED = (4, 8)  # a tree averages a draw for each kept sweep, within these bounds; one alone predicts worse
NODE_BUDGET = 1200
ROWS_PER_NODE, FEW_NUMBERS, NODE_BUDGET_IF_FEW_NUMBERS = 7, 8, 3000  # a leaf costs the cube of its numbers
NODE_FACTOR_FOR_TARGETS = 3  # a regression gains from finer leaves long after the joint density has stopped
PARAMETERS_PER_NODE = 256  # a budget of nodes also bounds a tree's parameters, and so the model's size
CLUSTERS_PER_SPLIT_SIZE = 3.3  # a tree has about this many clusters, times its rows over the fewest that are split
# Each tree of a large table takes its own random rows, so that together they still see most of it.
TREE_CELLS_FACTOR, TREE_CELLS, FEWEST_TREE_ROWS = 300, (500_000, 1_500_000), 3000  # times the root of the cells

# The warning that a run was too short.

FEWEST_KEPT_SWEEPS = 4  # two for each half that is compared
MOST_DRIFT = 0.1  # nats a cell. The trace also rises as latent values settle, which a held-out row does not feel.
