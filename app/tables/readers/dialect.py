"""Guessing the delimiter and the quote from a file's first lines."""

import re
from collections import Counter
from contextlib import suppress
from itertools import groupby

from app.core.errors import Invalid
from app.tables.layout.header import SAMPLE_ROWS
from app.tables.layout.looks import is_rule, looks_numeric, usual_width
from app.tables.options import ReadOptions
from app.tables.readers.records import RUNS_OF_SPACES, Dialect, split_records
from app.tables.writers.guards import FORMULA_STARTS

# In order of preference: commas and spaces also occur inside cells, tabs hardly ever.
_DELIMITERS = ("\t", ";", "|", ",", *RUNS_OF_SPACES)
_DECIMAL_COMMA = re.compile(r"-?[\d.]+(,\d+)?")


def guess_dialect(lines: list[str], options: ReadOptions) -> Dialect:
    plain = [line for line in lines if line[:1].isalnum() or not (line.startswith("#") or is_rule([line.strip()]))]
    lines = plain if sum(1 for line in plain if line.strip()) > 1 else lines
    head = lines[:SAMPLE_ROWS]
    dialect = _guess(head, options)
    if options.delimiter is not None or _is_one_column_of_decimals(head):
        return dialect
    rows = _split(head, dialect)
    width = usual_width(rows) if rows else 0
    regular = [row for row in rows if len(row) == width]
    is_regular = width > 1 and len(regular) >= 0.8 * len(rows)
    if is_regular and _count_numeric_columns(regular) >= (width / 3 if dialect.delimiter in RUNS_OF_SPACES else 1):
        return dialect
    # Prose above or below a table may outnumber its rows, and have as many commas in each line.
    run = _regular_stretch(lines)
    if not run or (is_regular and len(rows[0]) == width and any(line.strip() for line in lines[run.stop :])):
        return dialect
    return _guess(lines[run.start : run.stop][:SAMPLE_ROWS], options)


def _count_numeric_columns(rows: list[list[str]]) -> int:
    """Of rows of one width, the first of which may be a header."""
    columns = zip(*rows[1:20], strict=True)
    return sum(sum(looks_numeric(cell.strip()) for cell in cells) > 0.8 * len(cells) for cells in columns)


def _regular_stretch(lines: list[str]) -> range:
    """The longest run of lines that one delimiter splits alike, and into something like a table."""
    bare = [re.sub(r'"[^"]*"', "x", line.strip("\n")) for line in lines]
    best = range(0)
    for mark in ("\t", ";", "|", ",", None):
        start = 0
        for width, group in groupby((line.split(mark) for line in bare), len):
            rows = list(group)
            run, start = range(start, start + len(rows)), start + len(rows)
            if width > 1 and len(run) > max(2, len(best)):
                numeric = _count_numeric_columns(rows)
                ends_file = mark is not None and width > 2 and start == len(lines)
                if numeric >= (1 if mark else width / 2 + 0.5) or ends_file:
                    best = run
    return best


def _split(lines: list[str], dialect: Dialect) -> list[list[str]]:
    rows: list[list[str]] = []
    with suppress(Invalid):
        rows.extend(record.cells for record in split_records(lines, dialect, 1) if record.cells)
    return rows


def _guess(lines: list[str], options: ReadOptions) -> Dialect:
    quote = _guess_quote("".join(lines)) if options.quote is None else options.quote
    if options.delimiter is not None:
        return Dialect(options.delimiter, '"' if quote == options.delimiter else quote)
    if _is_one_column_of_decimals(lines):
        return Dialect(";", quote)
    scores = {delimiter: _score(lines, Dialect(delimiter, quote)) for delimiter in _DELIMITERS}
    first = next((line for line in lines if line.strip()), "")
    if any(mark in first and scores[mark] >= 0.9 for mark in "\t;|,") and not all(map(looks_numeric, first.split())):
        del scores["spaces"]  # labels such as "Room 1" would otherwise win it the points for numbers
    if not any(re.search(r"\S(  |\t)\s*\S", line) for line in lines):
        del scores["aligned"]
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return Dialect(best if scores[best] > 0 else ",", quote)


def _guess_quote(text: str) -> str:
    if "'" not in text:
        return '"'
    text = re.sub(" +", " ", text)

    # Spaces count as edges only without other delimiters, or 'words' quoted in a sentence would too.
    edge = r",;|\t" if re.search(r"[,;|\t]", text) else " "
    start = rf"(?m)(?:^|[{edge}]) *+"
    single, double = (re.findall(rf"{start}{mark}([^{mark}\n]*+){mark}(?= *+(?:$|[{edge}]))", text) for mark in "'\"")
    # Our own CSV puts one before what looks like a formula, and a label's own apostrophe may seem to close it.
    are_guards = all(cell.startswith(FORMULA_STARTS) for cell in single)
    if are_guards and len(re.findall(rf"{start}'[-+=@]", text)) > len(single):
        return '"'
    return "'" if len(single) > len(double) else '"'


def _is_one_column_of_decimals(lines: list[str]) -> bool:
    filled = [line.strip() for line in lines if line.strip()]
    if not filled or re.search(r"[,;|\t]", filled[0]) or looks_numeric(filled[0]):
        return False
    below = [line for line in filled[1:] if re.search(r"\d", line)]
    return any("," in line for line in below) and all(_DECIMAL_COMMA.fullmatch(line) for line in below)


def _score(lines: list[str], dialect: Dialect) -> float:
    """High if the rows have one width and their cells are numbers; zero if this cannot be the delimiter."""
    rows = _split(lines, dialect)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return 0
    width, count = widths.most_common(1)[0]
    if widths.total() < len(rows) / 2 and len(rows[0]) == 1 and count < 2:
        return 0
    regular = [row for row in rows if len(row) == width]
    cells = [cell for row in regular[:50] for cell in row[:100] if cell]
    numeric = sum(map(looks_numeric, cells)) / max(1, len(cells))
    agreement = count / len(rows)
    if dialect.delimiter in RUNS_OF_SPACES:
        is_titled = len(rows[0]) == 1 and (numeric == 1 or not any(map(looks_numeric, regular[0])))
        is_table = (numeric > 0 and (len(rows[0]) > 1 or is_titled)) or (agreement == 1 and len(rows) > 2)
        if not is_table or agreement < 0.5 or (len(rows[0]) == 1 and numeric == 0):
            return 0  # one column of labels that have spaces in them
        agreement -= 0.1
    elif len(rows[0]) == 1 and agreement < 0.5 and len(rows[-1]) == 1 and dialect.delimiter != ",":
        return 0
    # Rows that could not be split at all speak against the delimiter.
    reach = min(1.0, 0.5 + len(rows) / sum(1 for line in lines if line.strip()))
    return (agreement + numeric * agreement / 2) * reach
