"""A model in this process, which answers a client's requests with the documents that the service would send."""

import json
from collections.abc import Callable, Mapping
from http.client import HTTPMessage
from typing import IO, Any

import numpy as np
import orjson

from app.core.columns import Table
from app.library.descriptions import describe_model
from app.library.local import as_sent, client_errors, limits_of_environment, uploaded
from app.library.queries.answers import Answerer
from app.library.queries.by_row.answer import RowAnswer
from app.library.queries.media_types import JSON
from app.library.queries.rows import with_file
from app.library.queries.writing import json_text, pieces_of
from app.spn.inference.model import TableModel
from app.spn.numerics.jit import Floats
from app.spn.training.preparation import split_table
from app.store.formats import StoredModel, pack_model, read_model
from spn_client.connections import Response
from spn_client.targets import Description
from spn_client.transport import Json, Reader


class LocalTarget:
    """`table` is the one that the model was trained on, with which `evaluate` checks for copying."""

    def __init__(self, stored: StoredModel, table: Table | None = None) -> None:
        def training_rows() -> Floats | None:
            spec = stored.provenance.spec
            return (
                table.values[split_table(table.values, spec.training, False, spec.spn.repeats).used] if table else None
            )

        self.stored, self.model = stored, Description({"id": "local", **describe_model(stored)})
        self.n_table_rows = len(table.values) if table else stored.provenance.n_rows
        model = TableModel.of(
            stored.columns, stored.chains, stored.encoding, stored.facts, stored.folds, stored.centroids
        )
        self._answerer = Answerer(model, limits_of_environment(), training_rows)

    @classmethod
    def of_export(cls, export: bytes, table: Table | None = None) -> "LocalTarget":
        """From bytes that this program wrote, and so need no check beyond their checksum."""
        with client_errors():
            return cls(read_model(np.frombuffer(export, np.uint8).copy()), table)  # kernels take writable arrays

    def __reduce__(self) -> tuple[Callable[[bytes], "LocalTarget"], tuple[bytes], Json]:
        """A pickle holds the export, which later releases read, and not the training rows."""
        return self.of_export, (b"".join(pack_model(self.stored)),), {"n_table_rows": self.n_table_rows}

    def post(self, question: str, body: Mapping[str, Any], reader: Reader | None = None) -> Json:
        with client_errors():
            return _received(self._answerer.answer(question, as_sent(body)), reader)

    def post_file(self, question: str, file: IO[bytes], fields: Mapping[str, Any], reader: Reader | None) -> Json:
        with client_errors(), uploaded(file) as path:
            return _received(self._answerer.answer(question, with_file(as_sent(fields), path)), reader)


def _received(answer: RowAnswer | Json, reader: Reader | None) -> Json:
    """The answer as a client reads it: from JSON, or from the table that its `reader` asks for."""
    if not isinstance(answer, RowAnswer):
        return dict(json.loads(json_text(answer)))
    first, rest, _ = pieces_of(answer, reader.media_type if reader else JSON)
    content = b"".join([first, *rest])
    if reader is None:
        return dict(json.loads(content))
    headers = HTTPMessage()
    headers["Content-Type"], headers["X-Warnings"] = reader.media_type, orjson.dumps(answer.warnings()).decode()
    return reader.decode(Response(200, "OK", headers, content))
