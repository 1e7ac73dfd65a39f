import bz2
import datetime
import decimal
import gzip
import json
import lzma
import unicodedata

import pandas as pd
import polars as pl
import pytest

from app.tables.options import ReadOptions

TABLE = {
    "city": ["Köln", "São Paulo", "Köln", None, "Köln"],
    "price": [1234.5, 0.25, -17.125, None, 3.5],
    "count": [12000, 3, None, 1500, 7],
    "sold": [True, False, True, False, None],
}
TYPES = {"city": "categorical", "price": "real", "count": "integer", "sold": "categorical"}
FRAME = pl.DataFrame(TABLE)
CSV = FRAME.write_csv()
HEADER, BODY = CSV.split("\n", 1)
ARFF = """% prices
@RELATION shop
@attribute 'city' {Köln, 'São Paulo'}
@attribute price real
@attribute count NUMERIC
@attribute sold {TRUE,FALSE}
@data
Köln,1234.5,12000,TRUE
'São Paulo', 0.25, 3, FALSE
% a remark
"Köln",-17.125,?,TRUE
?,?,1500,FALSE
{1 3.5, 2 7, 3 ?}
"""
TWINS = {
    "plain": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "cp1252": CSV.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CSV),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "blank lines": "\n" + CSV.replace("\n", "\n  \n"),
    "rows of delimiters": f"{HEADER}\n,,,\n{BODY},,,\n",
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", " | "),
    "decimal commas": CSV.replace(",", ";").replace(".", ",").replace("1234", "1.234").replace("12000", "12.000"),
    "thousands": CSV.replace("1234.5", '"1,234.5"').replace("12000", '"12,000"'),
    "quoted": FRAME.write_csv(quote_style="always"),
    "single quotes": FRAME.write_csv(quote_style="non_numeric", quote_char="'"),
    "spaces around quotes": FRAME.write_csv(quote_style="always").replace(",", " , "),
    "aligned": FRAME.write_csv(null_value="?").replace(",", "   "),
    "one space": FRAME.write_csv(null_value="NA", separator=" "),
    "null": FRAME.write_csv(null_value="null"),
    "nan": FRAME.write_csv(null_value="nan"),
    "whole numbers with a point": FRAME.cast({"count": pl.Float64}).write_csv(),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "title": "Sales, by city\n\n" + CSV,
    "padded title": "Sales,,,\nExported,today,,\n" + CSV,
    "excel hint": "sep=;\n" + CSV.replace(",", ";"),
    "units": f"{HEADER}\n,EUR,pieces,\n{BODY}",
    "totals": CSV + "Total,1221.125,13510,\n",
    "json": FRAME.write_json(),
    "json lines": FRAME.write_ndjson(),
    "json with NaN": json.dumps(FRAME.with_columns(pl.col("price").fill_null(float("nan"))).to_dicts(), indent=1),
    "json without nulls": json.dumps([{k: v for k, v in row.items() if v is not None} for row in FRAME.to_dicts()]),
    "json envelope": json.dumps({"rows": FRAME.to_dicts()}),
    "json columns and data": json.dumps({"columns": FRAME.columns, "data": FRAME.rows()}),
    "json lists": json.dumps([FRAME.columns, *FRAME.rows()]),
    "json under any one key": json.dumps({"results": FRAME.to_dicts()}),
    "json columns": json.dumps(TABLE),
    **{
        f"pandas {orient}": pd.DataFrame(TABLE).to_json(orient=orient)
        for orient in ("columns", "index", "split", "table")
    },
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "footnotes": CSV + "\nSource: a shop, 2021\n* Prices are in euros\n",
    "joined files": CSV.replace("\nKöln,-17", f"\n{HEADER}\nKöln,-17"),
    "comments": CSV.replace("\nKöln", '\n# checked, by "us\nKöln'),
    "short rows": CSV.replace(",\n", "\n"),
    "two rows of headings": f"{HEADER}\n,EUR,pieces,\n,mean,sum,\n{BODY}",
    "arff": ARFF,
}


@pytest.mark.parametrize("name", TWINS)
def test_twins_agree_and_what_was_detected_reads_them_again(read, name):
    result = read(TWINS[name])
    assert (result.types, result.values) == (TYPES, TABLE)
    assert result.reading.table.values.flags.f_contiguous
    assert result.detected.keys() == ReadOptions.model_fields.keys()
    assert read(TWINS[name], **json.loads(json.dumps(result.detected))).values == TABLE


def test_binary_twins_agree(read, xlsx, parquet):
    for content in (parquet(FRAME), gzip.compress(parquet(FRAME)), xlsx(data=[FRAME.columns, *FRAME.rows()])):
        result = read(content)
        assert (result.types, result.values, result.warnings) == (TYPES, TABLE, {})


@pytest.mark.parametrize("name", ["title", "padded title", "units", "totals", "rows of delimiters"])
def test_no_row_is_left_out_in_silence(read, name):
    assert any("line" in detail for detail in read(TWINS[name]).warnings.values())


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Crème brûlée", "Smørrebrød", "España"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk", "Białystok", "Częstochowa", "Elbląg"]),
        ("cp1251", ["Москва", "Нижний Новгород", "Екатеринбург", "Казань"]),
        ("cp1252", ["Pay in £", "25°C", "O’Neil"]),
        ("cp1250", ["Částka", "Plzeň", "Přerov"]),
        ("cp1254", ["İzmir", "Muğla", "Eskişehir"]),
        ("mac_roman", ["Genève", "Nîmes", "Besançon"]),
        ("mac_roman", ["Zürich", "Köln", "Gießen"]),
        ("cp850", ["Málaga", "Logroño", "Córdoba"]),
        ("cp866", ["Москва", "Казань", "Самара"]),
        ("cp932", ["東京都", "さいたま市", "おおさか", "北海道の札幌"]),
    ],
)
def test_code_pages(read, encoding, labels):
    result = read(("place,x\n" + "".join(f"{label},1.5\n" for label in labels)).encode(encoding))
    assert result.values["place"] == labels
    assert "options.encoding" in result.warnings["encoding_guessed"]


def test_a_sheet_keeps_every_digit_and_its_row_numbers(read, xlsx):
    rows = [["Report"], [], [None, "x", "code", "day"]]
    rows += [[None, x, "007", datetime.date(2024, 1, 2)] for x in (1.5e-12, 0.123456789012345, "oops", 2.5, "#REF!")]
    result = read(xlsx(notes=[["see next sheet"]], data=rows))
    assert result.values == {"x": [1.5e-12, 0.123456789012345, None, 2.5, None], "code": ["007"] * 5}
    assert result.detected["sheet"] == "data"
    assert "row 6" in result.warnings["not_a_number"]
    assert "B8" in result.warnings["cell_errors"]
    assert {"date_ignored", "sheet_chosen"} < result.warnings.keys()


def test_a_true_number_in_a_sheet_is_not_reread_with_decimal_commas(read, xlsx):
    assert read(xlsx(data=[["a", "b"], ["1,5", 1.234]]), decimal=",").values == {"a": [1.5], "b": [1.234]}


def test_choosing_a_sheet(read, refusal, xlsx):
    content = xlsx(small=[["a"], [1]], large=[["b"], [1], [2]])
    assert read(content, sheet="small").values == read(content, sheet=0).values == {"a": [1]}
    assert "'large'" in refusal(content, sheet=2).detail


def test_parquet_types(read, parquet):
    frame = pl.DataFrame(
        {
            "single": pl.Series([0.1, None], dtype=pl.Float32),
            "money": [decimal.Decimal("1.250"), None],
            "unsigned": pl.Series([1, 2**40], dtype=pl.UInt64),
            "label": pl.Series(["a", "b"], dtype=pl.Categorical),
            "bytes": [b"a", b"b"],
            "wait": [datetime.timedelta(1), None],
            "nothing": [None, None],
            "list": [[1], [2]],
        }
    )
    assert read(parquet(frame), {"list": {"type": "ignored"}}).values == {
        "single": [0.1, None],
        "money": [1.25, None],
        "unsigned": [1, 2**40],
        "label": ["a", "b"],
        "bytes": ["a", "b"],
    }


def test_arff_categories_count_in_their_order(read):
    result = read("@relation r\n@attribute size {small,'it\\'s big',3}\n@data\n'it\\'s big'\n")
    assert result.columns["size"].categories == ("small", "it's big", "3")


def test_the_envelope_carries_a_name_columns_and_options(read):
    envelope = {
        "name": "shop",
        "rows": [{"a": 1, "b": 2}, {"a": "gone", "b": 3}],
        "columns": {"a": {"type": "real", "min": None}, "b": {"max": 4}},
        "options": {"missing": ["gone"]},
    }
    result = read(json.dumps(envelope), {"b": {"max": 9}})
    assert result.reading.name == "shop"
    assert (result.types["a"], result.columns["a"].min, result.values["a"]) == ("real", None, [1, None])
    assert result.columns["b"].max == 9


def test_columns_that_change_far_down_a_file(read, refusal, monkeypatch):
    monkeypatch.setattr("app.tables.readers.delimited._BLOCK_BYTES", 500)
    head = "code,x,stray,label\n" + "10,1,1.50,a\n20,300,2.50,b\n" * 200
    text = head + '05,2.5,oops,"c\nd"\n\n' + "10,NA,1.50,a\n" * 100
    result = read(text)
    assert result.columns["code"].categories == ("05", "10", "20")
    assert result.values["x"] == [1, 300] * 200 + [2.5] + [None] * 100
    assert result.values["label"] == ["a", "b"] * 200 + ["c\nd"] + ["a"] * 100
    assert "line 402" in result.warnings["not_a_number"]
    assert "Line 505 has 5 cells" in refusal(text + "1,2,3,4,5\n").detail


def test_a_currency_sign_is_no_letter_of_another_code_page(read):
    assert read("shop,paid\na,£105\nb,£142\n".encode("cp1252")).values["paid"] == [105, 142]


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ([r'"12\" pipe"', r'"a \"b\""', r'"c\",d"'], ['12" pipe', 'a "b"', 'c",d']),
        ([r'"C:\"', '"D:"'], ["C:\\", "D:"]),
        (['"one \n""two"" \nthree" ', '"a ""b"" , c"'], ['one \n"two" \nthree', 'a "b" , c']),
    ],
)
def test_quoted_cells_keep_their_text(read, cells, labels):
    assert read("label,x\n" + "".join(f"{cell},1.5\n" for cell in cells)).values["label"] == labels


def test_json_objects_whose_keys_could_name_rows_or_columns(read):
    text = json.dumps({"p": {"x": 1.5, "y": 2.5}, "q": {"x": 3.5, "y": 4.5}})
    assert "options.orient" in read(text).warnings["orient_guessed"]
    assert read(text, orient="columns").values == {"p": [1.5, 2.5], "q": [3.5, 4.5]}
    assert read(text, orient="index").values == {"x": [1.5, 3.5], "y": [2.5, 4.5]}
    assert read(json.dumps({"name": ["a", "b"], "data": [1.5, 2.5]})).values == {"name": ["a", "b"], "data": [1.5, 2.5]}
