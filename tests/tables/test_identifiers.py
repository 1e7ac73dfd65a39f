"""Which ignored columns get fresh values, and which whole numbers are doubted."""

import numpy as np
import polars as pl
import pytest

from app.core.columns import Column, Identifier
from app.core.limits import Limits
from app.tables.identifiers import entity_identifier
from app.tables.options import ColumnSpec, ReadOptions
from app.tables.read import read_table
from app.tables.stand_ins import StandIns, fresh_identifiers

NUMBERS = np.random.default_rng(0).permutation(np.arange(100, 200)).tolist()


def read(tmp_path, name, cells, **specs):
    pl.DataFrame({name: cells, "x": np.arange(len(cells)) % 7}).write_csv(tmp_path / "table.csv")
    return read_table(tmp_path / "table.csv", specs, ReadOptions(), Limits())


@pytest.mark.parametrize(
    ("name", "cells", "fresh"),
    [
        ("stock_no", NUMBERS, [200, 201]),
        ("InvoiceNumber", [f"{n:06}" for n in NUMBERS], ["000200", "000201"]),
        ("customer", [f"C-{n:04}" for n in NUMBERS], ["C-0200", "C-0201"]),
        ("ref", [f"x{n}y" for n in NUMBERS[1:]] + ["ref-7"], ["ref-8", "ref-9"]),
        ("remark", [f"seen by {n}" for n in NUMBERS], None),
        ("when", [f"2{n}-01-01" for n in NUMBERS], None),
    ],
)
def test_fresh_values_go_on_from_the_tables(tmp_path, name, cells, fresh):
    column = read(tmp_path, name, cells).table.columns[0]
    assert column.type == "ignored"
    assert (column.identifier and fresh_identifiers(column.identifier, range(2), None).to_list()) == fresh


def test_a_declared_column_is_an_identifier_only_if_it_hardly_repeats(tmp_path):
    for cells, is_one in ((NUMBERS, True), (NUMBERS[:50] * 2, False)):
        assert bool(read(tmp_path, "ref", cells, ref=ColumnSpec(type="ignored")).table.columns[0].identifier) == is_one


def test_crowded_whole_numbers_that_never_repeat_are_doubted(tmp_path):
    assert [warning.code for warning in read(tmp_path, "stock", NUMBERS).warnings] == ["possible_identifier"]
    assert read(tmp_path, "stock", NUMBERS, stock=ColumnSpec(type="integer")).warnings == []
    assert read(tmp_path, "salary", np.random.default_rng(0).choice(90_000, 100, replace=False)).warnings == []


NAMES = [f"{first}na {last}ru" for first in "ABCDEFGHIJ" for last in "ABCDEFGHIJ"]


@pytest.mark.parametrize(
    ("name", "texts", "personal", "form"),
    [
        ("anything", ["a@b.example", "c@d.example"], None, "email"),
        ("who", NAMES, None, "name"),
        ("LastName", NAMES[:20], None, "last_name"),
        ("mobile", [f"+44 7700 900{n}" for n in NUMBERS], None, "phone"),
        ("patient_id", NUMBERS, None, "number"),
        ("tailnum", [f"N{n}UA" for n in NUMBERS], None, "text"),
        ("diagnosis", ["flu", "cold"], True, "text"),
        ("who", NAMES, False, None),
        ("city", NAMES, None, None),
        ("zip_code", [f"0{n}1" for n in NUMBERS], None, None),
        ("salary", NUMBERS, None, None),
        ("store_id", NUMBERS[:5], None, None),
    ],
)
def test_which_columns_name_entities(name, texts, personal, form):
    found = entity_identifier(Column(name, "categorical", personal=personal), pl.Series(list(map(str, texts))))
    assert (found and found.form) == form


def test_stand_ins_are_distinct_and_never_real():
    def names(real):
        return StandIns(np.arange(300), real, np.random.default_rng(0)).of(Identifier("name")).str.to_lowercase()

    first = set(names(set()))
    assert len(first) == len(second := set(names(first))) == 300
    assert not first & second
