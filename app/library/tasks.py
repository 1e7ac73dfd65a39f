"""Long tasks on all cores, with the caller's thread left free to show progress and to take Ctrl-C."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, wait
from contextlib import ExitStack
from contextvars import copy_context
from typing import TypeVar

from app.core.cancellation import cancel_when, check_cancelled
from app.core.cores import usable_cores
from app.library.forking import can_fork, forked

Result = TypeVar("Result")

_TICK_SECONDS = 0.2


def run_tasks(tasks: Sequence[Callable[[], Result]], tick: Callable[[], None]) -> list[Result]:
    """Each task's result. `tick` is called while they run. After an error or an interrupt, the rest are cancelled.

    There is a thread for each core. The first runs its tasks here, so that this process keeps the kernels that it
    loads, and the others run theirs in forks where that is safe. A task must therefore return what it makes.

    The threads are not those of `in_parallel`, which a task may use. They are daemons and are not waited for, since a
    task sees its cancellation only between steps, and a first step may be minutes of compiling.
    """
    futures, stopped = [Future[Result]() for _ in tasks], threading.Event()
    queue, lock = enumerate(futures), threading.Lock()

    def run_here(number: int) -> Result:
        return tasks[number]()

    def work(run: Callable[[int], Result]) -> None:
        while True:
            with lock:
                if (taken := next(queue, None)) is None:
                    return
            number, future = taken
            try:
                check_cancelled()
                future.set_result(run(number))
            except BaseException as error:
                future.set_exception(error)

    with ExitStack() as parts:
        forks, n_others = can_fork(), min(usable_cores(), len(tasks)) - 1
        others = [parts.enter_context(forked(tasks)) if forks else run_here for _ in range(n_others)]
        parts.callback(stopped.set)
        with cancel_when(stopped.is_set):
            threads = [
                threading.Thread(target=copy_context().run, args=(work, run), name="spn-fit", daemon=True)
                for run in (run_here, *others)
            ]
        for thread in threads:
            thread.start()
        pending = set(futures)
        while pending:
            tick()
            done, pending = wait(pending, _TICK_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
        for thread in threads:  # one that was still ending would keep the next call from forking
            thread.join()
        return [future.result() for future in futures]
