"""The service's refusals and caveats, as Python exceptions and warnings."""

import inspect
import warnings
from collections import Counter

_MOST_OF_A_KIND = 3
_OWN_MODULES = ("spn_client.", "app.client.")


class ServiceError(Exception):
    """`code` is stable, for programs. `status` is None if the failure was not an HTTP answer."""

    def __init__(self, code: str, detail: str, status: int | None = None) -> None:
        super().__init__(code, detail, status)
        self.code, self.detail, self.status = code, detail, status

    def __str__(self) -> str:
        return f"{self.detail} [{self.code}]"


class ServiceWarning(UserWarning):
    """An entry of an answer's `warnings`."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, detail

    def __str__(self) -> str:
        return f"{self.detail} [{self.code}]"


def warn(code: str, detail: str) -> None:
    """Points at the caller's own line, however deep in the client the answer arrived."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_OWN_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(ServiceWarning(code, detail), stacklevel=level)


class BatchWarnings:
    """One query's warnings over its batches: each is given once, and those about rows only for the first few."""

    def __init__(self) -> None:
        self._given: set[tuple[str, str]] = set()
        self._batches: Counter[str] = Counter()

    def add(self, caveats: list[tuple[str, str]]) -> None:
        """One batch's codes and details."""
        fresh = [caveat for caveat in caveats if caveat not in self._given]
        self._given.update(fresh)
        self._batches.update({code for code, _ in fresh})
        for code, detail in fresh:
            if self._batches[code] <= _MOST_OF_A_KIND:
                warn(code, detail)

    def sum_up(self) -> None:
        for code, batches in self._batches.items():
            if batches > _MOST_OF_A_KIND:
                warn(code, f"The same goes for {batches - _MOST_OF_A_KIND} more of the batches.")
