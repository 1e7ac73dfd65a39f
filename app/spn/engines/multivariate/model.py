"""A trained model with multivariate leaves, and its answers."""

from dataclasses import dataclass

import numpy as np

from app.core.cancellation import check_cancelled
from app.core.columns import Column
from app.spn.encoding.evidence import Evidence
from app.spn.engines.base import Conditioned, Model, Moments, impossible_given
from app.spn.engines.multivariate.ensemble import Ensemble, pooling_of
from app.spn.engines.multivariate.inference import predictive, sampling, summaries, tail_probabilities
from app.spn.engines.multivariate.inference.mixture import Mixture
from app.spn.engines.multivariate.inference.packing import shares_of
from app.spn.engines.multivariate.inference.whole_rows.answers import WholeRows
from app.spn.engines.predicted import USUAL, Cuts, Predictions, PredictOptions
from app.spn.engines.tail_probability import CellTails
from app.spn.leaves.dispatch import CATEGORICAL, GAUSSIAN, N_FAMILIES
from app.spn.numerics.jit import Flags, Floats
from app.spn.numerics.threads import in_parallel, seeded_blocks


class MultivariateModel(Model):
    """The mixture of all chains' trees. Each tree counts as one draw, together with the fallback components."""

    def __init__(self, columns: tuple[Column, ...], chains: list[Ensemble]) -> None:
        super().__init__(columns)
        self.mixture = mixture = Mixture(chains[-1].warps, [tree for own in chains for tree in own.trees], self.support)
        self.n_draws, self.work_per_row, self.n_bytes = mixture.n_draws, mixture.work_per_row, mixture.n_bytes
        self._whole_rows = WholeRows(mixture)
        self.n_bytes += self._whole_rows.n_bytes
        self.pooling, self.has_quick_pairs = pooling_of(chains), not len(mixture.packed.shift)
        self.prefers_samples = self.pooling == "average"  # so that a model of format version 2 keeps its answers

    def log_densities(self, evidence: Evidence, each: bool = True) -> Floats:
        if each:
            return self.mixture.log_densities(evidence)
        found = self._whole_rows.log_densities(evidence)[:, None].repeat(self.n_draws, axis=1)
        if len(rest := np.flatnonzero(np.isnan(found[:, 0]))):
            found[rest] = self.mixture.log_densities(evidence.take(rest), each=False)
        return found

    def log_density_and_interval(
        self, evidence: Evidence, given: Evidence | None, uncertainty: bool
    ) -> tuple[Floats, Floats]:
        answer, interval = super().log_density_and_interval(evidence, given, uncertainty)
        # The interval's pass skips fewer leaves, which must not change the answer's last digits.
        return self.log_density(evidence, given) if uncertainty else answer, interval

    def condition(self, given: Evidence) -> "MultivariateConditioned":
        if not np.isfinite((leaves := sampling.posterior(self.mixture, given)).log_density):
            raise impossible_given()
        return MultivariateConditioned(self, given, leaves.draw_share, leaves)

    def predict(
        self, evidence: Evidence, wanted: Flags, cuts: Cuts | None = None, summary: PredictOptions = USUAL
    ) -> Predictions:
        averaging, shares = (summary.pooling or self.pooling) == "average", np.array(summary.shares)
        return predictive.predict(
            self.mixture, evidence, wanted, shares, cuts or {}, averaging, summary.mean, self._whole_rows
        )

    def cell_tails(self, evidence: Evidence, log_density: Floats) -> CellTails:
        return tail_probabilities.cell_tails(self.mixture, evidence, log_density)

    def draw_each(self, evidence: Evidence, rng: np.random.Generator, n: int = 1) -> Floats:
        codes = np.full((evidence.n_rows * n, len(self.columns)), np.nan)

        def draw(block: tuple[range, np.random.Generator]) -> None:
            for row in block[0]:
                check_cancelled()
                leaves = sampling.posterior(self.mixture, evidence.take(slice(row, row + 1)), quickly=True)
                if np.isfinite(leaves.log_density):
                    codes[row * n :][:n] = sampling.sample(leaves, n, block[1], threaded=False)

        in_parallel(draw, seeded_blocks(evidence.n_rows, rng))
        return codes

    def family_weights(self) -> Floats:
        found, trees = np.zeros((len(self.columns), N_FAMILIES)), self.mixture.trees
        for tree, share in zip(trees, shares_of(trees), strict=True):
            found[range(len(found)), np.where(tree.scope.variable < 0, GAUSSIAN, CATEGORICAL)] += share
        return found

    @property
    def work_if_unknown(self) -> Floats:
        return self.mixture.work_if_unknown

    def dependence_work(self, n_columns: int) -> int:
        return 4 * self.mixture.packed.log_weight.size * n_columns * (n_columns + 1)


@dataclass(frozen=True)
class MultivariateConditioned(Conditioned):
    leaves: sampling.LeafPosterior

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        return sampling.sample(self.leaves, n, rng)

    def moments(self, columns: list[int]) -> Moments:
        return Moments(*summaries.moments(self.leaves, columns))

    def pointwise_information(self, columns: list[int], n: int, rng: np.random.Generator) -> Floats:
        return summaries.pointwise_information(self.leaves, self.given, columns, n, rng)
