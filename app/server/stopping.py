"""How long a signal leaves the requests that are under way."""

import math
import signal
import time

_INTERRUPT_SECONDS = 1  # someone at a terminal is waiting


class Stop:
    """Holds no lock, so that a signal handler may use it while other threads watch it."""

    def __init__(self, drain_seconds: float) -> None:
        self._drain_seconds = drain_seconds
        self.deadline, self.is_interrupt = math.inf, False

    def is_requested(self) -> bool:
        return self.deadline < math.inf

    def request(self, number: int) -> None:
        """SIGTERM leaves the whole drain. Another signal leaves a moment, and cuts short a drain that has begun."""
        self.is_interrupt |= number != signal.SIGTERM
        seconds = min(self._drain_seconds, _INTERRUPT_SECONDS) if self.is_interrupt else self._drain_seconds
        self.deadline = min(self.deadline, time.monotonic() + seconds)
