"""How many rows a file has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from app.library.local import as_sent, client_errors, limits_of_environment
from app.library.validation import validated
from app.tables.layout.extra_rows import gather_data
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import opened
from app.tables.source import Context
from spn_client import Column
from spn_client.files import rereadable


def count_rows(table: Path, columns: Mapping[str, Column], options: Mapping[str, Any]) -> int:
    """Those that a query would find. The model's `columns` help to tell the header from the data."""
    specs = {name: ColumnSpec(type=column.type) for name, column in columns.items()}
    with client_errors(), rereadable(table) as path:
        how = validated(TypeAdapter(ReadOptions), as_sent(options), "options")
        context = Context(how, limits_of_environment(), specs, is_query=True)
        with opened(path, context) as source:
            return len(gather_data(source, set(), context).is_empty)
