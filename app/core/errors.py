"""The errors a user can cause or meet. The API turns each into a problem document, in one place."""

from dataclasses import dataclass
from typing import ClassVar, Self


@dataclass(frozen=True)
class Caveat:
    """One entry of a result's `warnings`."""

    code: str
    detail: str


class SpnError(Exception):
    """`code` is stable, for programs; `detail` names the row, column or node, for people."""

    status: ClassVar[int] = 500

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail

    def __reduce__(self) -> tuple[type[Self], tuple[str, str], dict[str, object]]:
        # By default only `detail` would be passed again, and the error could not leave a pool of processes.
        return type(self), (self.code, self.detail), self.__dict__


class Unauthorized(SpnError):
    status = 401


class Forbidden(SpnError):
    status = 403


class NotFound(SpnError):
    status = 404


class Conflict(SpnError):
    status = 409


class TooLarge(SpnError):
    status = 413


class Invalid(SpnError):
    status = 422


class Busy(SpnError):
    status = 429


class Unavailable(SpnError):
    status = 503


class Misconfigured(Unavailable):
    """A store that stays unusable until an operator acts. Nobody should wait for it, so this is no 503."""

    status = 500


class Damaged(SpnError):
    """Stored bytes that fail their checksum or make no sense. Retrying cannot help, so this is no 5xx."""

    status = 410
