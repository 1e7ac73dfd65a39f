"""Results as CSV or JSON that neither a spreadsheet nor a terminal will take for commands."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterable, Sequence
from datetime import date
from pathlib import Path
from typing import TextIO

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")  # the last two ranges reorder text
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str, kept: str = "") -> str:
    """With control characters spelt out as JSON spells them."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in kept else f"\\u{ord(found[0]):04x}", text)


def _iso(value: date) -> str:
    return value.isoformat().replace("+00:00", "Z")


def _csv_cell(value: object, kept: str) -> object:
    if isinstance(value, date):
        return _iso(value)
    if isinstance(value, str):
        return ("'" if value.startswith(_FORMULA_STARTS) else "") + printable(value, kept)
    if isinstance(value, bool):
        return str(value).lower()
    return None if value == -math.inf else value  # a spreadsheet would take -inf for a formula


def _write_csv(file: TextIO, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    kept = "\t\n" if file.isatty() else "\t\n\r"

    class Lines:
        """The writer quotes a CR only if it is part of the line end, so rows are written with CRLF, then trimmed."""

        def write(self, line: str) -> None:
            file.write(line.removesuffix("\r\n") + "\n")

    writer = csv.writer(Lines())
    writer.writerow([_csv_cell(name, kept) for name in names])
    writer.writerows([_csv_cell(value, kept) for value in row] for row in rows)


def _write_json(file: TextIO, names: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    file.write("[")
    for number, row in enumerate(rows):
        cells = (None if isinstance(value, float) and not math.isfinite(value) else value for value in row)
        record = json.dumps(dict(zip(names, cells, strict=True)), ensure_ascii=False, default=_iso)
        file.write(f"{',' if number else ''}\n{printable(record)}")
    file.write("\n]\n")


def write_table(names: Sequence[str], rows: Iterable[Sequence[object]], form: str | None, path: Path | None) -> None:
    is_json = form == "json" or (form is None and path is not None and path.suffix.lower() == ".json")
    write = _write_json if is_json else _write_csv
    if path is None:
        write(sys.stdout, names, rows)
        sys.stdout.flush()
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        write(file, names, rows)
