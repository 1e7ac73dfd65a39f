"""Finding the table among the first rows of a file or sheet: what is above it, its header and further headings."""

from collections.abc import Container
from dataclasses import dataclass, field

from app.core.errors import Invalid
from app.tables.layout.headings import (
    count_further_headings,
    fit_header,
    groups_columns,
    is_header,
    joined_names,
    lacks_row_names,
)
from app.tables.layout.looks import Row, is_rule, usual_width
from app.tables.layout.preamble import table_start
from app.tables.source import Context, Headings, Record, Unit, column_names, no_rows
from app.tables.spelling import shown

SAMPLE_ROWS = 200
LONGEST_PREAMBLE = 2_000


@dataclass(frozen=True)
class Layout:
    """`data_start` is the line from which rows are data."""

    names: list[str]
    data_start: int
    headings: Headings = field(default_factory=Headings)


def is_enough(rows: int, cells: int) -> bool:
    """Whether a sample is large enough. Narrow rows may be a preamble, so more of those are wanted."""
    return rows >= LONGEST_PREAMBLE or (rows >= SAMPLE_ROWS and cells >= 2 * LONGEST_PREAMBLE)


def find_layout(sample: list[Record], unit: Unit, context: Context, quoted_lines: Container[int] = ()) -> Layout:
    """`sample` begins below the rows that `options.skip_rows` leaves out. `quoted_lines` begin with a quote."""
    options = context.options
    records = [record for record in sample if any(record.cells)]
    if not records:
        raise no_rows()
    start, is_grouped = _start(records, unit, context) if options.skip_rows is None else (0, False)
    first = records[start]
    body = [
        record for record in records[start + 1 : start + SAMPLE_ROWS] if not _is_decoration(record.cells, first.cells)
    ]
    below = [record.cells for record in body]
    header = (
        _has_header(first, below, unit, context)
        if options.header is None and not is_grouped
        else options.header is not False
    )
    further = body[: _count_further(first.cells, body, unit, is_grouped, context)] if header else []
    below = below[len(further) :]
    context.detected.update(
        header=header,
        skip_rows=first.line - 1 if options.skip_rows is None else options.skip_rows,
        units_row=bool(further) if options.units_row is None else options.units_row,
        header_rows=header + len(further) or None,
    )
    titles, where = [record.cells for record in records[:start]], f"{unit} {first.line}"
    if not header:
        names = column_names([""] * usual_width([*below, first.cells]), where, context)
        return Layout(names, first.line if start else sample[0].line, Headings(titles))
    found = fit_header(first.cells, below)
    if further and (options.units_row is None or options.header_rows is not None):
        found = joined_names(found, further[0].cells)
    is_spaced = context.detected.get("delimiter") in ("spaces", " ", "\t")
    if has_row_names := lacks_row_names(found, below, bool(body) and body[-1].line in quoted_lines, is_spaced):
        found = ["", *found]
    _check_width(found, first, body[len(further) :], unit, context)
    following = [record.line for record in sample if record.line > [first, *further][-1].line]
    if not following:
        raise no_rows()
    headings = Headings(titles, [record.cells for record in (first, *further)], has_row_names)
    return Layout(column_names(found, where, context), following[0], headings)


def _span(records: list[Record], unit: Unit) -> str:
    first, last = records[0].line, records[-1].line
    return f"{unit} {first}" if first == last else f"{unit}s {first} to {last}"


def _is_decoration(row: Row, first: Row) -> bool:
    return is_rule(row) or (row[0].startswith("#") and (len(row) != len(first) or row[0].startswith("# ")))


def _start(records: list[Record], unit: Unit, context: Context) -> tuple[int, bool]:
    """The table's first row, and whether that has headings over groups of columns."""
    start = table_start(records)
    is_grouped = (
        start > 0
        and records[start - 1].line + 1 == records[start].line
        and (context.options.header, context.options.units_row, context.options.header_rows) == (None, None, None)
        and groups_columns(records[start - 1].cells, records[start].cells)
    )
    start -= is_grouped
    if start:
        example = shown(next(filter(None, records[0].cells)))
        context.warn(
            "rows_skipped",
            f"Left out {_span(records[:start], unit)}, above the table ({example}). "
            "Set options.skip_rows to say where the table starts.",
        )
    return start, is_grouped


def _has_header(first: Record, below: list[Row], unit: Unit, context: Context) -> bool:
    width = usual_width(below) if below else 0
    cells = ["", *first.cells] if width == len(first.cells) + 1 else first.cells
    if (
        context.options.header_rows
        or is_header(first.cells, below, context)
        or (cells != first.cells and is_header(cells, below, context))
    ):
        return True
    if context.options.names is None and not context.is_query:
        context.warn(
            "no_header",
            f"The first row ({unit} {first.line}) looks like data, so the columns are named column_1, column_2 "
            "and so on. Set options.header or options.names to change that.",
        )
    return False


def _count_further(header: Row, body: list[Record], unit: Unit, is_grouped: bool, context: Context) -> int:
    options = context.options
    if options.header_rows is not None:
        return options.header_rows - 1
    if options.units_row is not None:
        return int(options.units_row)
    lowest = body[0].cells if is_grouped and body else header
    count = is_grouped + count_further_headings(lowest, [record.cells for record in body[is_grouped:]])
    if count:
        context.warn(
            "rows_skipped",
            f"Left out {_span(body[:count], unit)} as units or further headings "
            f"({shown(', '.join(filter(None, body[0].cells)))}). Set options.header_rows to say how many rows the "
            "header has, or options.units_row to false for one.",
        )
    return count


def _check_width(header: Row, first: Record, body: list[Record], unit: Unit, context: Context) -> None:
    """If the rows agree with each other and not with the header, the header is at fault."""
    width = usual_width([record.cells for record in body]) if body else 0
    agreeing = [record for record in body if len(record.cells) == width]
    is_padded = width < len(header) and context.detected.get("delimiter") not in ("spaces", "aligned")
    if width == len(header) or is_padded or len(agreeing) < max(2, 0.9 * len(body)) or unit != "line":
        return
    raise Invalid(
        "ragged_row",
        f"The header on line {first.line} has {len(header)} names, but the rows have {width} cells. Line "
        f"{agreeing[0].line} is the first. Mend the header, or set options.delimiter, or options.skip_rows and "
        "options.names.",
    )
