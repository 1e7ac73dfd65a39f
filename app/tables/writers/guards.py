"""Keeping users' text from being taken for a formula or a terminal's command. It imports little, for `spn --help`."""

import re

CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")  # the last two ranges reorder text
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
PLAIN_NUMBER = re.compile(r"^-[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?$")


def printable(text: str, kept: str = "") -> str:
    """With control characters spelt out as JSON spells them."""
    return CONTROLS.sub(lambda found: found[0] if found[0] in kept else f"\\u{ord(found[0]):04x}", text)


def guarded(text: str, kept: str) -> str:
    """As a cell of CSV."""
    return ("'" if text.startswith(FORMULA_STARTS) else "") + printable(text, kept)
