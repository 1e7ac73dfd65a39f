"""One Markov chain: its state, its sweeps in short steps, and the draws it keeps."""

import time
import weakref
from dataclasses import dataclass

import numpy as np

from app.core.errors import Damaged
from app.core.specs import SamplerName
from app.spn.encoding.training_data import Purpose, TrainingData
from app.spn.engines.chain import Chain
from app.spn.engines.progress import Progress, planned_progress
from app.spn.engines.univariate.draws import Draws, TrainedNetwork, prepare
from app.spn.engines.univariate.inference.densities import Member
from app.spn.engines.univariate.network import Choices, Network
from app.spn.engines.univariate.structure.priors import PriorModel
from app.spn.engines.univariate.structure.start import start_network
from app.spn.engines.univariate.training.assignments import choices_of, follow_choices, lone_columns
from app.spn.engines.univariate.training.cells import binned
from app.spn.engines.univariate.training.methods.bottom_up import BottomUp
from app.spn.engines.univariate.training.methods.interface import Method, Position
from app.spn.engines.univariate.training.methods.recounting import drop_idle, move_hyperparameters, recount
from app.spn.engines.univariate.training.methods.top_down import TopDown
from app.spn.engines.univariate.training.methods.variational import Variational
from app.spn.engines.univariate.training.methods.walk import depths
from app.spn.leaves.records import Statistics
from app.spn.numerics.averages import log_mean_exp
from app.spn.numerics.jit import Floats
from app.spn.numerics.randomness import RandomState, random_state

METHODS: dict[SamplerName, type[Method]] = {
    "top_down": TopDown,
    "bottom_up": BottomUp,
    "collapsed_variational": Variational,
}

# Moves of the hyperparameters before the first sweep. Under loose ones, rows with gaps drift into wrong clusters.
_FIRST_STEPS, _FIRST_STEPS_WITH_GAPS = 6, 30


@dataclass
class UnivariateState:
    """Everything a chain needs, beside the table and the spec, to go on exactly as if it had never stopped."""

    net: Network
    priors: PriorModel
    choices: Choices
    stats: Statistics
    random: RandomState
    moves: Floats  # proposed and accepted, by depth
    kept: list[Draws]
    progress: Progress
    pending: Statistics | None = None

    def forget_draws(self) -> None:
        self.kept = []


class UnivariateChain(Position, Chain[TrainedNetwork, UnivariateState]):
    """Over a network with leaves of one column, by any method."""

    def __init__(self, data: TrainingData, state: UnivariateState | None = None) -> None:
        began = time.perf_counter()
        self.data, self.training = data, data.spec.training
        self.net, self.priors, choices = (state.net, state.priors, state.choices) if state else start_network(data)
        if self.net.n_columns != len(data.columns) or len(choices) not in (
            0,
            len(data.values),
        ):  # kernels would not notice
            raise Damaged("checkpoint_damaged", "The checkpoint is of other rows or columns than the job trains on.")
        self.cells = binned(data.values, self.net)
        self.assigned = follow_choices(self.net, choices)
        self.lone = lone_columns(self.net) if data.drops_idle_choices else None
        if state:
            drop_idle(self)
            self.stats, self.random, self.moves = state.stats, state.random, state.moves
            self.kept, self.progress, self.pending = state.kept, state.progress, state.pending
            self.prior = self.priors.prior(self.net, data.support)
        else:
            self.random = random_state(data.rng(Purpose.MOVES))
            self.moves = np.zeros((depths(self.net)[self.net.is_sum].max(initial=0) + 1, 2))
            self.kept, self.progress = [], planned_progress(self.training, data.index)
            recount(self)
            steps = _FIRST_STEPS if self.lone is None else _FIRST_STEPS_WITH_GAPS
            move_hyperparameters(self, 0, steps if data.spec.spn.structure == "learned" else 0)
            self.progress.seconds = time.perf_counter() - began
        # Through a proxy, so that a finished chain's memory is freed at once and not by the cycle collector.
        self.method = METHODS[self.training.sampler](weakref.proxy(self), self.progress.sweep)

    @property
    def is_sampler(self) -> bool:
        return self.method.is_sampler

    @property
    def sweep_length(self) -> int:
        return len(self.cells.value)

    def state(self) -> UnivariateState:
        choices = choices_of(self.net, self.assigned)
        return UnivariateState(
            self.net, self.priors, choices, self.stats, self.random, self.moves, self.kept, self.progress, self.pending
        )

    def trained(self) -> TrainedNetwork:
        return self.net, Draws.joined(self.kept)

    def held_out_now(self, draws: int, most_rows: int | None = None) -> Floats:
        fresh = [self.draw(Purpose.HELD_OUT, self.progress.sweep + number) for number in range(draws)]
        return self.held_out_log_likelihood(Draws.joined(fresh or self.kept), most_rows)

    def held_out_log_likelihood(self, draws: Draws, most_rows: int | None = None) -> Floats:
        """Of each validation row, under these draws."""
        support = self.data.support
        member = Member(self.net, prepare(self.net, support, draws))
        evidence, log_scale = self.data.scored
        return log_mean_exp(member.log_densities(support, evidence.take(slice(most_rows)))) + log_scale[:most_rows]

    def _keep(self, count: int) -> None:
        self.kept += [self.draw(Purpose.DRAWS, number) for number in range(len(self.kept), count)]

    def _advance(self) -> None:
        progress = self.progress
        stop, progress.log_likelihood = self.method.advance(progress.row, progress.log_likelihood)
        progress.row = stop % len(self.cells.value)
        if not progress.row:
            progress.sweep += 1
            self.method.end_sweep(progress.sweep)

    def _interrupt(self) -> None:
        self.method.interrupt()

    def _mean_log_likelihood(self, gathered: float) -> float:
        return self.method.log_likelihood(gathered) / len(self.cells.value)
