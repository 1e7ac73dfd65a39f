"""A progress bar for training."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_BAR = "{desc:<10} {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float, float | None], None]]:
    """On standard error. It is given the phase, the fraction that is done, and the seconds that are left."""
    from tqdm import tqdm  # here, since a command in a pipeline shows none

    def show(phase: str, fraction: float, seconds_left: float | None) -> None:
        bar.n = 100 * min(fraction, 1)
        bar.set_postfix_str(f"about {tqdm.format_interval(seconds_left)} left" if seconds_left else "", refresh=False)
        bar.set_description_str(phase)

    with tqdm(total=100, bar_format=_BAR) as bar:
        yield show
