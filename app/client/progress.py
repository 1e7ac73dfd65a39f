"""The progress of training, as a bar or in lines."""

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


def progress_lines(say: Callable[[str], None]) -> Callable[[str, float, float | None], None]:
    """For a log or a pipeline: a line for each tenth of a first run's compiling, and nothing of other phases."""
    said = set[int]()

    def show(phase: str, fraction: float, _: float | None) -> None:
        if phase == "compiling" and fraction < 1 and (tenths := int(10 * fraction)) not in said:
            said.add(tenths)
            say(f"Compiling the kernels, which only a first run does: {10 * tenths}%")

    return show
