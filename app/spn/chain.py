"""One Markov chain: its state, its sweeps in short steps, and the draws it keeps."""

import time
from dataclasses import dataclass, field

import numpy as np

from app.specs import TrainingSpec
from app.spn.bottom_up import AncestralSampler
from app.spn.cells import binned
from app.spn.draws import Draws, draw_parameters, prepare
from app.spn.evidence import evidence_from
from app.spn.hyperpriors import resample_hyperparameters
from app.spn.jit import Floats
from app.spn.model import BLOCK_ROWS, Member, log_mean_exp
from app.spn.network import Network
from app.spn.priors import PriorModel
from app.spn.special import RandomState, random_state
from app.spn.start import start_network
from app.spn.statistics import (
    Choices,
    Statistics,
    choices_of,
    count_statistics,
    follow_choices,
    left_out_log_likelihood,
    predictive_terms,
)
from app.spn.top_down import scratch_for, sweep_rows
from app.spn.training_data import Purpose, TrainingData
from app.spn.walk import walk_for

# Sweeps between recounts of the statistics, which is also when hyperparameters move: often while they settle.
_EARLY_SWEEPS, _EARLY_REBUILD_EVERY, REBUILD_EVERY = 60, 5, 20
_STEP_CELLS = 200_000  # of one kernel call: short enough that a cancel or SIGTERM is seen at once
_STEP_NODE_ROWS = 20_000_000
_TRACE_POINTS = 1000
_HELD_OUT_POINTS = 20
_HELD_OUT_ROWS = 2000


@dataclass
class Progress:
    """Where a chain stands and what it has recorded. Plain data, so it is stored as JSON."""

    sweeps: int
    burn_in: int
    draws: int
    sweep: int = 0  # finished
    row: int = 0  # the next of the sweep under way
    log_likelihood: float = 0.0  # so far in that sweep
    sampler_seconds: float = 0.0
    seconds: float = 0.0
    trace: list[tuple[int, float, float, float | None]] = field(default_factory=list)  # sweep, seconds, fit, held out

    def draws_due(self) -> int:
        """How many draws are kept by now, spread evenly over the sweeps after the burn-in."""
        return max(self.sweep - self.burn_in, 0) * self.draws // (self.sweeps - self.burn_in)


@dataclass
class ChainState:
    """Everything a chain needs, beside the table and the spec, to go on exactly as if it had never stopped."""

    net: Network
    priors: PriorModel
    choices: Choices
    stats: Statistics
    random: RandomState
    moves: Floats  # proposed and accepted, by depth
    kept: list[Draws]
    progress: Progress


def draws_of_chain(training: TrainingSpec, index: int) -> int:
    assert training.draws is not None and training.chains is not None
    return training.draws // training.chains + (index < training.draws % training.chains)


def planned_progress(training: TrainingSpec, index: int) -> Progress:
    assert training.sweeps is not None and training.burn_in is not None
    return Progress(training.sweeps, training.burn_in, draws_of_chain(training, index))


class Chain:
    def __init__(self, data: TrainingData, state: ChainState | None = None) -> None:
        began = time.perf_counter()
        self.data, self.training = data, data.spec.training
        self.net, self.priors, choices = (state.net, state.priors, state.choices) if state else start_network(data)
        self.cells = binned(data.values, self.net)
        self.assigned = follow_choices(self.net, choices)
        self._walk, self._scratch = walk_for(self.net), scratch_for(self.net)
        self._ancestral = AncestralSampler(self.net, self.cells) if self.training.sampler == "bottom_up" else None
        if state:
            self.stats, self.random, self.moves = state.stats, state.random, state.moves
            self.kept, self.progress = state.kept, state.progress
            self._adopt_priors()
        else:
            self.random = random_state(data.rng(Purpose.MOVES))
            self.moves = np.zeros((self._walk.depth[self.net.is_sum].max(initial=0) + 1, 2))
            self.kept, self.progress = [], planned_progress(self.training, data.index)
            self._rebuild(steps=6 if data.spec.spn.structure == "learned" else 0)
            self.progress.seconds = time.perf_counter() - began
        self._begin_sweep()

    @property
    def done(self) -> bool:
        return self.progress.sweep >= self.progress.sweeps

    def state(self) -> ChainState:
        choices = choices_of(self.net, self.assigned)
        return ChainState(self.net, self.priors, choices, self.stats, self.random, self.moves, self.kept, self.progress)

    def step(self) -> None:
        """Sample a few milliseconds' worth of rows, and close the sweep if they were its last."""
        progress, (n_rows, n_columns) = self.progress, self.cells.value.shape
        began = time.perf_counter()
        if self._ancestral:
            stop = min(n_rows, progress.row + BLOCK_ROWS * (1 + _STEP_NODE_ROWS // len(self.net.is_sum) // BLOCK_ROWS))
            self._ancestral.sweep_rows(self.assigned, self.random, progress.row, stop)
        else:
            stop = min(n_rows, progress.row + max(1, _STEP_CELLS // n_columns))
            progress.log_likelihood = sweep_rows(
                self.net, self._walk, self.prior, self.stats, self._terms, self.cells, self.assigned, self._scratch,
                self.random, (progress.row, stop), self.training.moves == "all", self.moves, progress.log_likelihood,
            )  # fmt: skip
        progress.row = stop % n_rows
        if stop == n_rows:
            progress.sweep += 1
            if progress.sweep % (_EARLY_REBUILD_EVERY if progress.sweep <= _EARLY_SWEEPS else REBUILD_EVERY) == 0:
                self._rebuild(steps=1)
            elif self._ancestral:
                self.stats = count_statistics(self.net, self.cells, self.assigned)
            self._begin_sweep()
        progress.sampler_seconds += time.perf_counter() - began
        if stop == n_rows:
            self._record_sweep()
        progress.seconds += time.perf_counter() - began

    def run(self) -> "Chain":
        while not self.done:
            self.step()
        return self

    def shorten(self, sweeps_left: int) -> None:
        """End after `sweeps_left` more sweeps, or at once if that is zero, still keeping all the draws."""
        progress = self.progress
        if progress.sweep + sweeps_left >= progress.sweeps:
            return
        progress.sweeps = progress.sweep + sweeps_left
        progress.burn_in = min(progress.burn_in, progress.sweeps // 2)
        if not sweeps_left:
            progress.row, progress.log_likelihood = 0, 0.0
            self.stats = count_statistics(self.net, self.cells, self.assigned)
            self._keep(progress.draws)

    def draw(self, purpose: Purpose, number: int) -> Draws:
        return draw_parameters(self.net, self.prior, self.stats, self.data.rng(purpose, number))

    def held_out_log_likelihood(self, draws: Draws, most_rows: int | None = None) -> Floats:
        """Of each validation row, under these draws."""
        support = self.data.support
        member = Member(self.net, prepare(self.net, support, draws))
        return log_mean_exp(member.log_densities(support, evidence_from(support, self.data.held_out[:most_rows])))

    def _rebuild(self, steps: int) -> None:
        """Recount, so that rounding cannot drift, and move the hyperparameters."""
        self.stats = count_statistics(self.net, self.cells, self.assigned)
        rng = self.data.rng(Purpose.HYPERPARAMETERS, self.progress.sweep)
        resample_hyperparameters(self.priors, self.net, self.data.support, self.stats, rng, steps)
        self._adopt_priors()

    def _adopt_priors(self) -> None:
        self.prior = self.priors.prior(self.net, self.data.support)
        self._terms = predictive_terms(self.net, self.prior, self.stats)

    def _begin_sweep(self) -> None:
        if self._ancestral:
            self._ancestral.use(self.draw(Purpose.ANCESTRAL, self.progress.sweep))

    def _keep(self, count: int) -> None:
        self.kept += [self.draw(Purpose.DRAWS, number) for number in range(len(self.kept), count)]

    def _record_sweep(self) -> None:
        progress = self.progress
        total, progress.log_likelihood = progress.log_likelihood, 0.0
        self._keep(progress.draws_due())
        if progress.sweep % -(-progress.sweeps // _TRACE_POINTS) and not self.done:
            return
        if self._ancestral:
            terms = predictive_terms(self.net, self.prior, self.stats)
            total = left_out_log_likelihood(self.net, self.prior, self.stats, terms, self.cells, self.assigned)
        held_out, spacing = None, -(-progress.sweeps // _HELD_OUT_POINTS)
        before = progress.trace[-1][0] if progress.trace else -1
        if len(self.data.held_out) and (progress.sweep // spacing > before // spacing or self.done):
            draw = self.draw(Purpose.HELD_OUT, progress.sweep)
            held_out = mean_of_possible(self.held_out_log_likelihood(draw, _HELD_OUT_ROWS))
        progress.trace.append((progress.sweep, progress.seconds, total / len(self.cells.value), held_out))


def mean_of_possible(log_densities: Floats) -> float | None:
    possible = log_densities[np.isfinite(log_densities)]
    return float(possible.mean()) if len(possible) else None
