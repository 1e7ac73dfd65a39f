"""A query's rows, cut into parts that the service will take."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from spn_client.cells import plain
from spn_client.errors import BatchWarnings, ServiceError
from spn_client.frames import InMemory, columns_of, model_names, names_of, records_of
from spn_client.transport import Json

_PLACE = re.compile(r"\b(rows\[|given\[|[Ll]ine )(\d+)")


@dataclass(frozen=True)
class Divisible:
    """`part(start, stop)` is those rows as JSON, or as the bytes of a file."""

    n_rows: int
    part: Callable[[int, int], Any]


def from_memory(rows: InMemory) -> Divisible:
    names = model_names(names_of(rows))
    if isinstance(rows, Mapping | Sequence):
        records = records_of(rows)
        if any(name != own for name, own in names.items()):
            records = [{names[name]: cell for name, cell in record.items()} for record in records]
        return Divisible(len(records), lambda start, stop: plain(records[start:stop]))
    columns = {names[name]: getattr(cells, "iloc", cells) for name, cells in columns_of(rows).items()}

    def part(start: int, stop: int) -> list[Json]:
        values = (map(plain, cells[start:stop].to_list()) for cells in columns.values())
        return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    return Divisible(len(rows), part)


def _renumbered(detail: str, start: int) -> str:
    return _PLACE.sub(lambda place: f"{place[1]}{int(place[2]) + start}", detail)


def in_batches(n_rows: int, size: int, ask: Callable[[int, int], Json]) -> Iterator[Json]:
    """Halves the batches until they are within the service's limits. Messages count rows in the whole input."""
    start, warnings = 0, BatchWarnings()
    while True:
        stop = min(start + size, n_rows)
        try:
            answer = ask(start, stop)
        except ServiceError as error:
            if error.code != "limit_exceeded" or stop - start <= 1:
                raise ServiceError(error.code, _renumbered(error.detail, start), error.status) from None
            size = (stop - start) // 2
            continue
        warnings.add([(caveat["code"], _renumbered(caveat["detail"], start)) for caveat in answer["warnings"]])
        yield answer
        if (start := stop) >= n_rows:
            warnings.sum_up()
            return
