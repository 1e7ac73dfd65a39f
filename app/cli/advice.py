"""The service's advice names fields of its API. This puts the command's flags in their place."""

import re
from collections.abc import Callable

from app.cli.fitting import FLAGS

_FIELD = r"(?P<part>options|spn|training|tuning)\.(?P<name>[a-z_]+)"
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"[^"]*'[^"]*")"""  # a user's own text, as repr gives it
_DECLARED = "(?P<type>real|integer|categorical|datetime|time|ignored)"


def _flag(found: re.Match[str], value: str | None = None) -> str:
    part, name = found["part"], found["name"]
    if name in FLAGS[part]:
        first, _, second = FLAGS[part][name][0].split()[0].partition("/")
        if second:
            return {"true": first, "false": second}.get(value or "", f"{first} or {second}")
        return f"{first} {value}" if value else first
    return f"--read {name}={value or '...'}" if part == "options" else found[0]


def _with_flag(found: re.Match[str], column: str) -> str:
    verb = "Pass" if found[0][0].isupper() else "pass"
    if "personal" in found[0]:
        return f"{verb} --{'not-' * ('not' in found[0])}personal {'COLUMN' if 'them' in found[0] else column}"
    return f"{verb} --type {column}={found.groupdict().get('type') or 'TYPE'}"


def in_flags(text: str) -> str:
    """A warning or an error, for the person at the terminal."""
    named = re.search(r"[Cc]olumn '([\w.-]+)'", text)  # a name that needs no quotes in a shell
    column = named[1] if named else "COLUMN"
    changes: dict[str, str | Callable[[re.Match[str]], str]] = {
        r", or resume the job": "",  # a command may have kept none
        r"by spn\.rules": "with --drop-rule",
        r"spn\.rules\.(add|drop)": r"--\1-rule",
        r'set not_applicable to "fill"': "pass --not-applicable fill",
        r"`(given|top)`": r"--\1",
        r"`columns`": "--column",
        r"`(sample|evaluate)`": r"`spn \1`",
        rf'(?P<s>[Ss])et {_FIELD} to (?:true or false|"?(?P<value>(?!the|say)\w+)"?)': lambda found: (
            f"{'Pass' if found['s'] == 'S' else 'pass'} {_flag(found, found['value'])}"
        ),
        _FIELD: _flag,
        rf"[Dd]eclare (?:(?:it|them|the column) (?:{_DECLARED}|(?:not )?personal)|its type)": lambda found: _with_flag(
            found, column
        ),
    }
    parts = re.split(f"({_QUOTED})", text)
    for pattern, change in changes.items():
        parts[::2] = [re.sub(pattern, change, part) for part in parts[::2]]
    return "".join(parts)
