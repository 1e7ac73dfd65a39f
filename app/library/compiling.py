"""Compiling the kernels ahead of their use, on two cores and with progress."""

from collections.abc import Callable
from functools import partial

from app.library.tasks import run_tasks
from app.spn.warm_up import compiled_share, warm_up_queries, warm_up_training

Show = Callable[[str, float, float | None], None]  # the phase, the fraction that is done, and the seconds left


def compile_kernels(show: Show | None = None, univariate: bool = False) -> None:
    """Those of the default engine, and if `univariate` the paper's too. The fraction shown counts only the former."""
    tasks = [partial(warm_up, univariate) for warm_up in (warm_up_training, warm_up_queries)]
    run_tasks(tasks, lambda: show("compiling", compiled_share(), None) if show else None)
