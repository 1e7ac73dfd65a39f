"""Answers as lists and dicts."""

from collections.abc import Mapping, Sequence
from typing import Any

from spn_client.cells import Row
from spn_client.flat import Cells
from spn_client.forms.conforming import conformed, example_of
from spn_client.forms.form import Form


class ListForm(Form):
    def frame(self, columns: Sequence[Cells]) -> list[dict[str, Any]]:
        names = [cells.name for cells in columns]
        return [dict(zip(names, row, strict=True)) for row in zip(*(cells.values for cells in columns), strict=True)]

    def numbers(self, cells: Cells) -> list[float]:
        return list(cells.values)


def filled(records: list[Row], changes: Mapping[Any, Mapping[int, Any]]) -> list[dict[str, Any]]:
    copies = [dict(record) for record in records]
    for name, values in changes.items():
        example = example_of(record.get(name) for row, record in enumerate(records) if row not in values)
        for row, value in values.items():
            copies[row][name] = conformed(value, example)
    return copies
