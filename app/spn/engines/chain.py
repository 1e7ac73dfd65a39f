"""The outer loop of Algorithm 1, for any network and method: sweeps in short steps, the draws to keep, and a trace."""

import time
from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

import numpy as np

from app.spn.encoding.training_data import TrainingData
from app.spn.engines.progress import Progress
from app.spn.numerics.jit import Floats

_TRACE_POINTS = 1000
_HELD_OUT_POINTS = 20
_HELD_OUT_ROWS = 2000


Trained = TypeVar("Trained")
State = TypeVar("State")


class Chain(ABC, Generic[Trained, State]):
    """One of a job's independent runs. An engine fills in the abstract methods."""

    data: TrainingData
    progress: Progress
    moves: Floats  # proposed and accepted, by depth

    @property
    @abstractmethod
    def is_sampler(self) -> bool:
        """Else it optimises, and only its last position is worth drawing from."""

    @property
    @abstractmethod
    def sweep_length(self) -> int:
        """In the units of `progress.row`."""

    @abstractmethod
    def trained(self) -> Trained:
        """The draws that it has kept, once it is done."""

    @abstractmethod
    def state(self) -> State:
        """All that it needs, beside the table and the spec, to go on exactly as if it had never stopped."""

    @abstractmethod
    def held_out_now(self, draws: int, most_rows: int | None = None) -> Floats:
        """The log density of each validation row: under that many fresh draws, or with none under the kept ones."""

    @abstractmethod
    def _advance(self) -> None:
        """Go on by a few milliseconds' worth, to the next `progress.row`, or to the next sweep's start."""

    @abstractmethod
    def _keep(self, count: int) -> None:
        """Draw until that many are kept."""

    @abstractmethod
    def _mean_log_likelihood(self, gathered: float) -> float: ...

    def _interrupt(self) -> None:
        return

    @property
    def done(self) -> bool:
        return self.progress.sweep >= self.progress.sweeps

    def step(self) -> None:
        progress, began = self.progress, time.perf_counter()
        self._advance()
        progress.sampler_seconds += time.perf_counter() - began
        if not progress.row:
            self._record_sweep()
        progress.seconds += time.perf_counter() - began

    def run(self) -> Self:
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
            self._interrupt()
            self._keep(progress.draws)

    def _record_sweep(self) -> None:
        progress = self.progress
        total, progress.log_likelihood = progress.log_likelihood, 0.0
        if self.is_sampler or self.done:
            self._keep(progress.draws_due())
        if progress.sweep % -(-progress.sweeps // _TRACE_POINTS) and not self.done:
            return
        fit, held_out, spacing = self._mean_log_likelihood(total), None, -(-progress.sweeps // _HELD_OUT_POINTS)
        before = progress.trace[-1][0] if progress.trace else -1
        if self.data.scored.evidence.n_rows and (progress.sweep // spacing > before // spacing or self.done):
            held_out = mean_of_possible(self.held_out_now(1, _HELD_OUT_ROWS))
        progress.trace.append((progress.sweep, progress.seconds, fit + self.data.log_scale, held_out))


def mean_of_possible(log_densities: Floats) -> float | None:
    possible = log_densities[np.isfinite(log_densities)]
    return float(possible.mean()) if len(possible) else None
