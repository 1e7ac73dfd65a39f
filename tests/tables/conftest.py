import io

import openpyxl
import pytest

from app.core.columns import modelled
from app.core.errors import SpnError
from app.core.limits import Limits
from app.tables.cells import CellCodec
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import read_table


class Result:
    """A reading, with its values decoded by column name."""

    def __init__(self, reading):
        self.reading = reading
        self.detected = reading.detected
        self.columns = {column.name: column for column in reading.table.columns}
        self.types = {column.name: column.type for column in reading.table.columns}
        self.warnings = {warning.code: warning.detail for warning in reading.warnings}
        self.values = {
            column.name: CellCodec(column).decode(reading.table.values[:, index])
            for index, column in enumerate(modelled(reading.table.columns))
        }


@pytest.fixture
def upload(tmp_path):
    def write(content):
        path = tmp_path / "upload"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(upload):
    def read_content(content, columns=None, limits=None, **options):
        specs = {name: ColumnSpec(**spec) for name, spec in (columns or {}).items()}
        return Result(read_table(upload(content), specs, ReadOptions(**options), Limits(**(limits or {}))))

    return read_content


@pytest.fixture
def refusal(read):
    def refused(*arguments, **options):
        with pytest.raises(SpnError) as caught:
            read(*arguments, **options)
        return caught.value

    return refused


@pytest.fixture
def xlsx():
    def save(**sheets):
        """A sheet is a list of rows, or a dict of cells by address."""
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for name, content in sheets.items():
            sheet = workbook.create_sheet(name)
            if isinstance(content, dict):
                for address, value in content.items():
                    sheet[address] = value
            else:
                for row in content:
                    sheet.append(row)
        saved = io.BytesIO()
        workbook.save(saved)
        return saved.getvalue()

    return save


@pytest.fixture
def parquet():
    def save(frame):
        saved = io.BytesIO()
        frame.write_parquet(saved)
        return saved.getvalue()

    return save
