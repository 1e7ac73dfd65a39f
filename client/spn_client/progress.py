"""Showing a job's progress while it is waited for."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spn_client.records import Job

Show = Callable[[Job], None]


@contextmanager
def progress_line() -> Iterator[Show]:
    """One line of standard error, written over whenever it changes."""
    shown = ""

    def show(job: Job) -> None:
        nonlocal shown
        left = f", about {job.eta_seconds:.0f} s left" if job.eta_seconds else ""
        line = f"{job.status if job.has_ended else job.phase} {min(job.fraction, 1):.0%}{left}"
        if line != shown:
            print(f"\r{line:<{len(shown)}}", end="", file=sys.stderr, flush=True)
        shown = line

    try:
        yield show
    finally:
        print(file=sys.stderr)
