import datetime
import io
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.chart import BarChart, Reference

from app.core.errors import TooLarge

DAY = datetime.date(2021, 3, 25)
ROWS = [
    ["region", "x", "day"],
    ["North", 1.5, DAY],
    [None, 0.123456789012345, DAY],
    ["South", 3.5, DAY],
    [],
    ["Source: us"],
]


def saved(workbook):
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def as_xlsx():
    workbook = openpyxl.Workbook()
    sheet = workbook.active
    for row in ROWS:
        sheet.append([None, *row])
    sheet.merge_cells("B2:B3")
    for place in (sheet, workbook.create_chartsheet()):
        chart = BarChart()
        chart.add_data(Reference(sheet, min_col=3, min_row=2, max_row=4))
        place.add_chart(chart)
    return saved(workbook)


def as_xls():
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("data")
    for number, row in enumerate(ROWS):
        for position, cell in enumerate(row, 1):
            if cell is not None:
                sheet.write(number, position, cell, xlwt.easyxf(num_format_str="D/M/YYYY" if cell == DAY else None))
    sheet.merge(1, 2, 1, 1)
    return saved(workbook)


def ods(rows):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="data">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:body><office:spreadsheet>{table}</office:spreadsheet></office:body>")
    return file.getvalue()


def ods_cell(value):
    if value is None:
        return "<table:covered-table-cell/>"
    kind = {str: "string-", float: "", datetime.date: "date-"}[type(value)]
    span = 'table:number-rows-spanned="2"' * (value == "North")
    return f'<table:table-cell office:value-type="{kind[:-1] or "float"}" office:{kind}value="{value}" {span}/>'


def as_ods():
    rows = ("<table:table-cell/>" + "".join(map(ods_cell, row)) for row in ROWS)
    return ods("".join(f"<table:table-row>{row}</table:table-row>" for row in rows))


WRITERS = {"xlsx": as_xlsx, "xls": as_xls, "ods": as_ods}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_sheet_with_merged_cells_dates_and_a_footnote(read, refusal, kind):
    content = WRITERS[kind]()
    result = read(content, dates="model")
    expected = {"region": ["North", "North", "South"], "x": [1.5, 0.123456789012345, 3.5], "day": [str(DAY)] * 3}
    assert (result.values, result.detected["format"]) == (expected, kind)
    assert result.warnings.keys() == {"merged_cells", "rows_skipped"}
    assert isinstance(refusal(content, limits={"max_decompressed_bytes": 50}), TooLarge)
    assert refusal(content[: len(content) // 3]).code == "unreadable_file"


def test_only_the_chosen_sheet_must_be_within_the_limits(read, refusal, xlsx):
    content = xlsx(notes={"A1": "note", "XFD1000000": "far"}, data=[["a"], [1], [2]])
    assert read(content).values == {"a": [1, 2]}
    assert "SPN_MAX_COLUMNS" in refusal(content, sheet="notes").detail


def test_an_ods_element_that_stands_for_a_billion_cells(refusal):
    cell = '<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="1000"/>'
    content = ods(f'<table:table-row table:number-rows-repeated="1000000">{cell}</table:table-row>')
    assert "SPN_MAX_CELLS" in refusal(content).detail
