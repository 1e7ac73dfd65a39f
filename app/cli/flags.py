"""Flags that several commands share, and the NAME=VALUE notation."""

import functools
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from app.cli.output import FORMS, check_output

_TEXT_OPTIONS = (
    "format",
    "encoding",
    "delimiter",
    "quote",
    "decimal",
    "thousands",
    "empty_rows",
    "dates",
    "orient",
    "stray_rows",
)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d.*)?")


def _pairs(texts: tuple[str, ...]) -> list[tuple[str, str]]:
    if malformed := [text for text in texts if "=" not in text[1:]]:
        raise click.BadParameter(f"{malformed[0]!r} is not of the form NAME=VALUE.")
    places = [text.index("=", 1) for text in texts]
    return [(text[:place], text[place + 1 :]) for text, place in zip(texts, places, strict=True)]


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError as error:
        raise click.BadParameter(f"{text!r} is not valid JSON: {error}.") from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _cell(text: str) -> Any:
    """Values stay text, which the service reads as its column's type."""
    if text.startswith("{"):
        return _json(text)
    low, dots, high = text.partition("..")
    ends = {name: end for name, end in (("min", low), ("max", high)) if end}
    return ends if dots and ends and all(_is_number(end) or _ISO_DATE.fullmatch(end) for end in ends.values()) else text


def _evidence(texts: tuple[str, ...]) -> dict[str, Any]:
    cells: dict[str, list[Any]] = {}
    for name, text in _pairs(texts):
        if not text:
            raise click.BadParameter(f"{name!r} has no value.")
        cells.setdefault(name, []).append(_cell(text))
    return {name: values[0] if len(values) == 1 else {"in": values} for name, values in cells.items()}


def _read_options(texts: tuple[str, ...]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, text in _pairs(texts):
        name = name.replace("-", "_")
        if name in ("missing", "names") and not text.startswith("["):
            options[name] = text.split(",")
        elif name in _TEXT_OPTIONS or (name == "sheet" and not text.isdecimal()):
            options[name] = "\t" if text in ("tab", r"\t") else text
        else:
            options[name] = _json(text)
    return options


def _column_overrides(texts: tuple[str, ...]) -> dict[str, Any]:
    return {name: _json(text) if text.startswith("{") else {"type": text} for name, text in _pairs(texts)}


def _repeated(*names: str, parse: Callable[[tuple[str, ...]], dict[str, Any]], **described: Any) -> Any:
    return click.option(*names, multiple=True, callback=lambda _, __, texts: parse(texts), **described)


Decorator = Callable[[Callable[..., None]], Callable[..., None]]

table = click.argument("table", type=click.Path(exists=True, dir_okay=False, path_type=Path))
_given_values: Decorator = _repeated(
    "--given",
    "-g",
    parse=_evidence,
    metavar="COLUMN=VALUE",
    help="Evidence: a value, or a range such as 1..5, 1.. or 2024-01-01.. ; repeat a column for a set.",
)
read_options: Decorator = _repeated(
    "--read",
    "options",
    parse=_read_options,
    metavar="OPTION=VALUE",
    help="How to read the file, such as decimal=, or header=false or missing=-999,n/a. Repeatable.",
)
column_overrides: Decorator = _repeated(
    "--type",
    "columns",
    parse=_column_overrides,
    metavar="COLUMN=TYPE",
    help='real, integer, categorical, datetime, time, ignored, or JSON such as {"min": 0, "max": 120}. Repeatable.',
)
output = click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=lambda context, _, path: path and check_output(path, context.params.get("form")),
    help="A file to write, in the format of its suffix.",
)


def _form(forms: tuple[str, ...], help: str) -> Decorator:
    """Eager, so that it is known by the time that --output is checked."""
    return click.option("--format", "form", type=click.Choice(forms), is_eager=True, help=help)


form = _form(FORMS, "[default: by the suffix of --output, else csv]")
form_or_text = _form(("text", *FORMS), "[default: by the suffix of --output]")


def keep(command: Callable[..., None]) -> Callable[..., None]:
    """Two flags, which reach the command as the one argument `keep`."""

    @click.option("--keep", "-k", multiple=True, metavar="COLUMN", help="A column of TABLE to copy over. Repeatable.")
    @click.option("--keep-all", is_flag=True, help="Copy over every column of TABLE.")
    @functools.wraps(command)
    def merged(*arguments: Any, keep: tuple[str, ...] = (), keep_all: bool = False, **others: Any) -> None:
        command(*arguments, keep=keep_all or keep, **others)

    return merged


def given(command: Callable[..., None]) -> Callable[..., None]:
    """The flags of evidence, which reach the command as the one argument `given`."""

    @_given_values
    @click.option("--given-missing", multiple=True, metavar="COLUMN", help="Evidence of a gap, if gaps are modelled.")
    @click.option("--given-present", multiple=True, metavar="COLUMN", help="Evidence that there is no gap.")
    @functools.wraps(command)
    def merged(
        given: dict[str, Any], given_missing: tuple[str, ...] = (), given_present: tuple[str, ...] = (), **others: Any
    ) -> None:
        if both := [name for name in given_missing if name in given or name in given_present]:
            raise click.UsageError(f"{both[0]!r} is given both as missing and as having a value.")
        gaps = {name: {"missing": name in given_missing} for name in given_missing + given_present}
        command(given=gaps | given, **others)

    return merged
