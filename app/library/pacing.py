"""`max_seconds`: each chain gets a share of the time that is left. Times are those of `time.monotonic`."""

import math
import time
from collections.abc import Iterable

from app.core.specs import JobSpec
from app.spn.engines.choice import AnyChain

# The shares of max_seconds by which trials and chains end. The rest is for assembling and writing the model.
FOR_TRIALS, FOR_CHAINS = 0.5, 0.85
_WORTH_STARTING = 2.5  # a chain gets at least this many times what its start cost; fewer chains run instead


def deadline(spec: JobSpec, began: float, share: float) -> float:
    """Infinite without `max_seconds`."""
    return began + share * (spec.training.max_seconds or math.inf)


def is_too_late(number: int, start_seconds: Iterable[float], end: float) -> bool:
    """Whether a chain could not start by the end, going by the others' starts. The first runs, so there is a model."""
    return number > 0 and time.monotonic() + min(start_seconds, default=0) > end


class ChainPacer:
    """Shortens a chain to its share of the time. It is made once the chain, `claimed` earlier, has started."""

    def __init__(self, claimed: float, end: float, n_waiting: int, n_running: int) -> None:
        self._began, self._replanned = time.monotonic(), False
        rounds = 1 + math.ceil(n_waiting / max(n_running, 1))
        share = max((end - claimed) / rounds, _WORTH_STARTING * (self._began - claimed))
        self._end = min(end, claimed + share)

    def pace(self, chain: AnyChain) -> None:
        now, progress = time.monotonic(), chain.progress
        if now >= self._end:
            chain.shorten(0)
        elif not self._replanned and progress.sweep and now > (self._began + self._end) / 2:
            self._replanned = True  # half-way: end the burn-in if the plan will not fit, so that draws still differ
            chain.shorten(1 + int((self._end - now) * progress.sweep / progress.sampler_seconds))
