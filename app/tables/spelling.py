"""How cells are spelt: missing marks, labels, and values quoted in messages."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from app.tables.writers.guards import guarded

LONGEST_NAME = 500
LONGEST_LABEL = 1_000

# Among labels only these exact spellings are missing: "None", "Na" and "-" may well be categories.
MISSING_AMONG_LABELS = frozenset({"", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "nan", "NaN", "null", "NULL", "\\N"})
_MISSING_AMONG_NUMBERS = {
    *(mark.lower() for mark in MISSING_AMONG_LABELS),
    *("none", "n.a.", "-nan", "-", "--", "–", "."),
    *("..", "...", "…", ":", "—", "n.d.", "k.a.", "[x]", "[c]", "[z]", "(x)", "(d)", "(na)"),  # of statistics offices
    *(f": {flag}" for flag in "bcdefnpruz"),
}

BOOLEANS = {"false": False, "true": True}

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def is_missing_number(text: str) -> bool:
    """Whether trimmed text marks a missing cell in a numeric or boolean column."""
    return text.lower() in _MISSING_AMONG_NUMBERS


def is_storable(text: str) -> bool:
    """Databases refuse NUL, and UTF-8 cannot hold a lone surrogate."""
    return not _UNSTORABLE.search(text)


def clean(text: str) -> str:
    """Trim, and join accents to their letters, so that text which looks the same is the same."""
    return unicodedata.normalize("NFC", text.strip())


def unguarded(texts: Iterable[str], known: Collection[object]) -> dict[str, str]:
    """The known text for each of these that is what our own CSV makes of it, unless that is known as it stands."""
    suspects = {text for text in texts if text.startswith("'") or "\\u" in text}.difference(known)
    originals = [text for text in known if isinstance(text, str)] if suspects else []
    return {safe: text for text in originals for kept in ("", "\t\n\r") if (safe := guarded(text, kept)) in suspects}


def number_text(number: bool | int | float) -> str:
    if isinstance(number, bool):
        return "true" if number else "false"
    if isinstance(number, float) and number.is_integer() and abs(number) <= 2**53:
        return str(int(number))
    return str(number)


def shown(value: object) -> str:
    """A value fit for a message: quoted, escaped and short."""
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    if isinstance(value, int) and abs(value) >= 10**40:
        return "a number of over 40 digits"
    if isinstance(value, int | float):
        return number_text(value)
    return {dict: "an object", list: "a list", type(None): "null"}.get(type(value), f"a {type(value).__name__}")
