"""The service's refusals and caveats, as Python exceptions and warnings."""

import inspect
import warnings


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
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(ServiceWarning(code, detail), stacklevel=level)
