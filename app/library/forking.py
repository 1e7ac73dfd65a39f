"""Forked copies of this process, which run tasks beside it.

On most tables training spends its time in Python between short kernels, so threads would take turns on one core. A fork
has the table and the imports already, where a new interpreter would take as long to start as the training takes.
"""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from app.core.processes import end_with_parent
from app.spn.numerics.jit import Floats

_TAKE_LOCKS = {"app", "numba", "importlib"}  # packages whose locks a child would need


def shared_zeros(size: int) -> Floats:
    """An array that this process and its later forks all read and write."""
    return np.frombuffer(mmap.mmap(-1, 8 * max(size, 1)), np.float64, size)


def can_fork() -> bool:
    """Not while another thread may hold a lock that the child needs, since nothing would release it there."""
    is_main = threading.current_thread() is threading.main_thread()
    if sys.platform != "linux" or not is_main or multiprocessing.current_process().daemon:
        return False
    others = (top for thread, top in sys._current_frames().items() if thread != threading.get_ident())
    modules = (frame.f_globals.get("__name__", "") for top in others for frame, _ in traceback.walk_stack(top))
    return _TAKE_LOCKS.isdisjoint(module.partition(".")[0] for module in modules)


def _serve(tasks: Sequence[Callable[[], Any]], pipe: Connection, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    end_with_parent(parent)
    while True:
        task = tasks[pipe.recv()]
        try:
            pipe.send((task(), None))
        except Exception as error:
            error.add_note(f"In a training process:\n{traceback.format_exc()}")
            pipe.send((None, error))


@contextmanager
def forked(tasks: Sequence[Callable[[], Any]]) -> Iterator[Callable[[int], Any]]:
    """A function that runs the task of that number in a child, which is killed at the end of the block."""
    ours, theirs = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(target=_serve, args=(tasks, theirs, os.getpid()), daemon=True)
    with theirs, warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of a fork beside threads
        child.start()

    def run(number: int) -> Any:
        try:
            ours.send(number)
            result, error = ours.recv()
        except (EOFError, OSError):
            raise ChildProcessError("A training process was killed, perhaps for lack of memory.") from None
        if error:
            raise error
        return result

    try:
        yield run
    finally:
        child.kill()
        child.join()
