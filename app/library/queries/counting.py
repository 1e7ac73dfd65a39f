"""The rows of a dataset that meet a query's evidence."""

from typing import NamedTuple

import numpy as np

from app.core.columns import Column, Table
from app.core.errors import Caveat
from app.core.limits import Limits
from app.library.queries.rows import RowReader
from app.spn.encoding.asked import Choice
from app.spn.encoding.axes import Axis
from app.spn.encoding.layer import Layer, plain_encoding
from app.spn.numerics.jit import Flags, Floats
from app.tables.cells import UNKNOWN
from app.tables.spelling import shown


class Matches(NamedTuple):
    certain: Flags
    possible: Flags  # also those that would match if their gaps held the right values
    warnings: list[Caveat]


def reader_of(table: Table, limits: Limits) -> RowReader:
    """Reads evidence as a query does. Gaps can always be counted, whether or not a model would take them."""
    encoding = plain_encoding(table.columns).model_copy(update={"models_gaps": True})
    return RowReader(Layer(table.columns, encoding), limits)


def _within(column: Column, cells: Floats, choice: Choice) -> Flags:
    if not choice.values:
        return np.zeros(len(cells), bool)
    low, high = np.array(sorted(choice.intervals)).T
    slack = Axis(step=column.step).slack  # to a model, too, 0.30000000000000004 is the recorded value 0.3
    last_begun = np.searchsorted(low - slack(low), cells, side="right") - 1
    return np.asarray((last_begun >= 0) & (cells <= (high + slack(high))[last_begun]))


def matches(table: Table, reader: RowReader, given: object) -> Matches:
    read = reader.read_one(given, "given")
    certain, possible = np.ones((2, len(table.values)), bool)
    warnings = list(read.warnings)
    for place in np.flatnonzero(read.asked.known[0]).tolist():
        column, cells = reader.codecs[place].column, table.values[:, place]
        choice = read.asked.choices.get((0, place)) or Choice("set", (read.asked.values[0, place],))
        if choice.kind in ("missing", "present"):
            meets = may_meet = np.isnan(cells) == (choice.kind == "missing")
        else:
            meets = _within(column, cells, choice)
            may_meet = meets | np.isnan(cells)
        certain &= meets
        possible &= may_meet
        if column.type == "categorical" and UNKNOWN in choice.values:
            detail = f"The evidence names a category that column {shown(column.name)} does not have."
            warnings.append(Caveat("unknown_category", detail))
    return Matches(certain, possible, warnings)
