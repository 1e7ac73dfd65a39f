"""A whole job in this process: its trials, its chains and its assembly, on its own cores in place of workers."""

import time
from collections.abc import Callable
from functools import partial

from threadpoolctl import threadpool_limits

from app.core.cancellation import check_cancelled
from app.core.columns import Table
from app.core.cores import usable_cores
from app.core.limits import Limits
from app.core.reports import ChainReport
from app.core.specs import JobSpec
from app.library import pacing
from app.library.assembly import assemble
from app.library.compiling import Show, compile_kernels
from app.library.forking import shared_zeros
from app.library.planning import TRIAL_WINDOW, planned_spec, summarise
from app.library.tasks import run_tasks
from app.spn.engines.choice import ENGINES, TrainedChain, engine_for, linked_by_default, start_chain
from app.spn.training.diagnostics import chain_report
from app.spn.training.preparation import Prepared, prepare_table
from app.spn.warm_up import compiled_share
from app.store.formats import StoredModel

_ASSEMBLY_SHARE = 0.03  # of the progress bar


class Training:
    """It is planned when it is made, so that a request is refused before any work."""

    def __init__(self, table: Table, request: JobSpec, limits: Limits) -> None:
        self._table, self._summary, self._limits = table, summarise(table), limits
        self._request = linked_by_default(request)
        self._spec = planned_spec(self._request, self._summary, limits)
        self._n_trials, self._n_chains = request.tuning.trials if request.tuning else 0, self._spec.training.chains or 0
        self._trials_done, self._chains_done = shared_zeros(self._n_trials), shared_zeros(self._n_chains)
        self._is_claimed, self._start_seconds = shared_zeros(self._n_chains), shared_zeros(self._n_chains)
        self._began = time.monotonic()

    def run(self, show: Show | None = None) -> StoredModel:
        """The model that a job gives for the same table and request."""

        def tick(phase: str) -> Callable[[], None]:
            return lambda: show(phase, *self._progress()) if show else None

        if engine_for(self._spec.spn) is ENGINES[0] and compiled_share() < 1:
            compile_kernels(show)
        self._began = time.monotonic()
        with threadpool_limits(1):  # as in a worker: the cores are taken, and more threads would round differently
            spec = self._tuned(tick("tuning")) if self._n_trials else self._spec
            prepared = prepare_table(self._table, spec)
            tasks = [partial(self._chain, prepared, number) for number in range(self._n_chains)]
            chains, reports = map(list, zip(*filter(None, run_tasks(tasks, tick("sampling"))), strict=True))
            (model,) = run_tasks([partial(assemble, self._table, prepared, spec, chains, reports)], tick("finishing"))
        if show:
            show("done", 1, None)
        return model

    def _tuned(self, tick: Callable[[], None]) -> JobSpec:
        """Trials run a window at a time, so that all those that one learns from have finished."""
        import optuna  # which is slow to import

        from app.library import tuning
        from app.library.search_space import search_space

        spec, space = self._spec, search_space(self._request, self._summary, self._limits)
        end, reports = pacing.deadline(spec, self._began, pacing.FOR_TRIALS), list[tuning.Report]()

        def trial(number: int) -> tuning.Report | None:
            if time.monotonic() >= end:
                return None
            proposed = tuning.propose(space, reports[: max(number - TRIAL_WINDOW + 1, 0)], spec.training.seed, number)
            report, self._trials_done[number] = tuning.score(proposed, self._table, spec, end), 1.0
            return report

        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)  # it would announce each trial's study
        try:
            for first in range(0, self._n_trials, TRIAL_WINDOW):
                numbers = range(first, min(first + TRIAL_WINDOW, self._n_trials))
                reports += filter(None, run_tasks([partial(trial, number) for number in numbers], tick))
        finally:
            optuna.logging.set_verbosity(verbosity)
        self._trials_done[:] = 1
        return tuning.best_spec(spec, reports)

    def _chain(self, prepared: Prepared, number: int) -> tuple[TrainedChain, ChainReport] | None:
        """None if `max_seconds` leaves no time for it."""
        claimed, end = time.monotonic(), pacing.deadline(self._spec, self._began, pacing.FOR_CHAINS)
        self._is_claimed[number] = 1
        if pacing.is_too_late(number, filter(None, self._start_seconds.tolist()), end):
            self._chains_done[number] = 1.0
            return None
        chain = start_chain(prepared.data(number))
        self._start_seconds[number] = time.monotonic() - claimed
        pacer = pacing.ChainPacer(claimed, end, self._n_chains - int(self._is_claimed.sum()), usable_cores())
        while not chain.done:
            check_cancelled()
            chain.step()
            pacer.pace(chain)
            self._chains_done[number] = chain.progress.sweep / max(chain.progress.sweeps, 1)
        return chain.trained(), chain_report(chain)

    def _progress(self) -> tuple[float, float | None]:
        """The fraction that is done, and the seconds left at the pace so far."""
        done, elapsed = self._trials_done.tolist() + self._chains_done.tolist(), time.monotonic() - self._began
        fraction = (1 - _ASSEMBLY_SHARE) * sum(done) / len(done)
        if not fraction:
            return 0.0, None
        left = pacing.deadline(self._spec, 0, 1) - elapsed
        return fraction, max(min(elapsed * (1 - fraction) / fraction, left), 0)
