"""The commonest query of all: the density of one row of plain values, with nothing to warn of.

It is checked without arrays and, on a model that is quick, answered on the event loop: a thread takes longer to wake.
"""

import math
import time
from typing import Any

import numpy as np
import orjson

from app.core.columns import bounds_of
from app.core.errors import Invalid
from app.library.queries.asking import Asking
from app.spn.encoding.asked import Asked

_QUICK_SECONDS = 0.002


class UsualRow:
    """`is_quick` goes by the last answer's time, which covers the model's size, the load and kernels yet to compile."""

    def __init__(self, asking: Asking) -> None:
        self.is_quick, self._table, self._is_allowed = False, asking.table, asking.costs.allow_one_row()
        bounds = np.array([bounds_of(column) for column in asking.table.columns])
        least, greatest = (
            np.maximum(bounds[:, 0], asking.caveats.least),
            np.minimum(bounds[:, 1], asking.caveats.greatest),
        )
        self._columns = [
            (codec.column.name, codec.encode, codec.column.type == "integer", low, high)
            for codec, low, high in zip(asking.reader.codecs, least.tolist(), greatest.tolist(), strict=True)
        ]

    def answer(self, question: str, document: Any) -> bytes | None:
        """The JSON, or None if the query is of any other kind."""
        if question not in ("density", "marginal") or type(document) is not dict or len(document) != 1:
            return None
        rows = document.get("rows")
        if type(rows) is not list or len(rows) != 1 or type(rows[0]) is not dict or not self._is_allowed:
            return None
        if (values := self._held(rows[0], may_lack=question == "marginal")) is None:
            return None
        began = time.perf_counter()
        log_density = float(self._table.log_density(Asked(np.array([values])))[0])
        self.is_quick = time.perf_counter() - began < _QUICK_SECONDS
        return orjson.dumps({"log_density": [log_density], "warnings": []}) if math.isfinite(log_density) else None

    def _held(self, row: dict[str, Any], may_lack: bool) -> list[float] | None:
        values, n_named = [], 0
        for name, encode, is_whole, least, greatest in self._columns:
            try:
                value = encode(row.get(name))
            except Invalid:  # a range or a set too
                return None
            is_usual = least <= value <= greatest and (not is_whole or value.is_integer())
            if not is_usual and not (may_lack and math.isnan(value)):
                return None
            values.append(value)
            n_named += name in row
        return values if n_named == len(row) else None
