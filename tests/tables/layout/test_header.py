import pytest


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1\n1,1\n0,0\n", {"column_1": [0, 1, 0], "column_2": [1, 1, 0]}),
        ("a,x\nb,y\na,y\nb,x\n", {"column_1": list("abab"), "column_2": list("xyyx")}),
        ("p,q\na,x\nb,y\n", {"p": ["a", "b"], "q": ["x", "y"]}),
        ("1,5;2,5\n3,5;4,25\n", {"column_1": [1.5, 3.5], "column_2": [2.5, 4.25]}),
        ("0,1\n0.5,1.5\n2.5,3.5\n", {"0": [0.5, 2.5], "1": [1.5, 3.5]}),
        ("land,2019,2020\na,5,6\nb,7,8\n", {"land": ["a", "b"], "2019": [5, 7], "2020": [6, 8]}),
        ("city\nNew York\nSan Jose\nLos Angeles\n", {"city": ["New York", "San Jose", "Los Angeles"]}),
        ("room\nRoom 1\nRoom 2\nRoom 1\n", {"room": ["Room 1", "Room 2", "Room 1"]}),
        ("full name\nAl Li\nBo\nCy Wu\n", {"full name": ["Al Li", "Bo", "Cy Wu"]}),
        ("x\n1,5\n2\n3,25\n", {"x": [1.5, 2, 3.25]}),
        ("x\n1\n\n3\n\n", {"x": [1, None, 3]}),
        ("x,y\n" + "Total,1\n" * 4, {"x": ["Total"] * 4}),
        ("a b,c d\nx 1,y 2\nx 3,y 4\n", {"a b": ["x 1", "x 3"], "c d": ["y 2", "y 4"]}),
        ("1,5 2,5\n3,5 4,5\n", {"column_1": [1.5, 3.5], "column_2": [2.5, 4.5]}),
        ("# made by x, y\n# today\na,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a,b\n\noops,y\n3.5,x\n5.5,y\n4.5,y\n", {"a": [None, 3.5, 5.5, 4.5]}),
        ("x,y\n1,2\n", {"x": [1], "y": [2]}),
        ("x^,PAR1\n1,2\n", {"x^": [1], "PAR1": [2]}),
        ("[a],[b]\n1,2\n", {"[a]": [1], "[b]": [2]}),
        (",x\n5,2\n7,3\n", {"column_1": [5, 7], "x": [2, 3]}),
        ("?,?,1\n2,3,4\n5,6,7\n", {"column_1": [None, 2, 5], "column_2": [None, 3, 6], "column_3": [1, 4, 7]}),
        ("x,y,z\n1,,\n,2,\n,,\n,,3\n", {"x": [1, *[None] * 3], "y": [None, 2, None, None], "z": [*[None] * 3, 3]}),
        ('x,y\n5" nail,1\n7" nail,2\n', {"x": ['5" nail', '7" nail'], "y": [1, 2]}),
        ('x,y\n"a,\r\n""b""",1\nc,2\n', {"x": ['a,\n"b"', "c"], "y": [1, 2]}),
        ("x,y\n't Zand,1\nO'Neil,2\n", {"x": ["'t Zand", "O'Neil"], "y": [1, 2]}),
        ("x,tags\n1,a|b|c\n2,a|b|d\n", {"x": [1, 2], "tags": ["a|b|c", "a|b|d"]}),
        ("Aa, AL    1.5   2\nB c, TX   2.5   3\n", {"column_1": ["Aa, AL", "B c, TX"], "column_2": [1.5, 2.5]}),
    ],
)
def test_layouts(read, text, expected):
    values = read(text).values
    assert {name: values.get(name) for name in expected} == expected


def test_options_override_guesses(read):
    result = read(
        "junk\n1:2\n-999:1.234\nend:0\n",
        skip_rows=1,
        skip_footer=1,
        delimiter=":",
        header=False,
        names=["a", "b"],
        thousands=".",
        missing=["-999"],
    )
    assert result.values == {"a": [1, None], "b": [2, 1234]}


HEADER, BODY = "site,year,wind\n", "a,2019,3.5\nb,2020,4.5\na,2021,5.25\nb,2022,1.5\n"
VALUES = {"site": list("abab"), "year": [2019, 2020, 2021, 2022], "wind": [3.5, 4.5, 5.25, 1.5]}
ABOVE = {
    "comments": "# made, by, some, logger\n" * 300,
    "prose": "These figures, like all others, are estimates, more or less\nof the wind\n" * 120 + "\n",
    "keys and values": "Station,Hilltop\nLatitude,51.2\nLongitude,4.4\n\n",
    "padded keys and values": "Station,Hilltop,\nLatitude,51.2,\nLongitude,4.4,\n",
    "a record of the logger": "Source,Name,Latitude\nMast,Hilltop,51.2\n",
    "a line of the logger": "LOG5,Hilltop,CR1,1234,v2,Table1\n",
    "a drawn line": "==========\n",
}
BELOW = {
    "survey": ("id,Do you cycle?,Season", ",Response,Response", ["7,Yes,Spring", "9,No,Autumn"]),
    "questions": ("Q1,Q2", "Do you like to cycle?,Which season do you prefer?", ["Yes,Spring", "No,Autumn"]),
    "two more": ("day,Q1", 'Start day,Why?\n{"ImportId":"day"},{"ImportId":"Q1"}', ["2021-03-05,a", "2021-03-06,b"]),
    "units and methods": ("n,volt,temp", "RN,V,Deg C\n,Min,Avg", ["7,12.5,3.5", "9,12.25,4.5"]),
}


@pytest.mark.parametrize("name", ABOVE)
def test_what_stands_above_the_table(read, name):
    result = read(ABOVE[name] + HEADER + BODY)
    assert (result.values, list(result.warnings)) == (VALUES, ["rows_skipped"])
    assert result.detected["skip_rows"] == ABOVE[name].count("\n")


@pytest.mark.parametrize("name", BELOW)
def test_further_headings_are_not_data(read, name):
    header, further, rows = BELOW[name]
    body = "\n".join(rows * 4)
    result = read(f"{header}\n{further}\n{body}")
    assert result.values == read(f"{header}\n{body}").values
    assert "options.header_rows" in result.warnings["rows_skipped"]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("land,2022,2021,2020\na,0.5,1.5,2.5\nb,1.5,2.5,3.5\n", ["land", "2022", "2021", "2020"]),
        ("Output,,\nland,2021,2020\na,0.5,1.5\nb,1.5,2.5\n", ["land", "2021", "2020"]),
        ("land,2020\na,0.5\nb,1.5\n", ["land", "2020"]),
        ("a,2020\nb,1500\nc,1990\n", ["column_1", "column_2"]),
        ("land,2020,,2021,\n,H1,H2,H1,H2\n" + "a,1,2,3,4\n" * 3, ["land", "2020 H1", "2020 H2", "2021 H1", "2021 H2"]),
        ("id,Which?,\n,Car,Bike\n" + "7,Car,\n9,,Bike\n" * 2, ["id", "Which? Car", "Which? Bike"]),
        ("# x y\n1 2.5\n# a break\n3 4.5\n", ["x", "y"]),
        ("Hilltop\n41.5 3.25 m\n" + "1 2 3 4 5.5 6\n" * 3, [f"column_{n}" for n in range(1, 7)]),
        ("land,2019,2020,2021\na,1900,2000,1500\nb,1970,2031,1501\n", ["land", "2019", "2020", "2021"]),
        ("+---+---+\n| k | c |\n+---+---+\n| a | x |\n| b | y |\n| a | y |\n+---+---+\n", ["k", "c"]),
        ("# ---\n# free data\n#\n# t x y\n1 2.5 3\n2 4.5 1\n3 1.5 7\n", ["t", "x", "y"]),
        ("Hill\nAt 63 m, by the old mill\nyear m x y\n  degC mm\n" + "1853 1 8.5 2.5\n" * 4, ["year", "m", "x", "y"]),
        ("a,b,a,a_2\n1,2,3,4\n", ["a", "b", "a_3", "a_2"]),
    ],
)
def test_names(read, text, names):
    assert list(read(text).columns) == names


def test_a_repeated_name_warns_in_a_file_and_is_refused_in_the_options(read, refusal):
    assert "column 2 is 'a_2'" in read("a,a\n1,2\n").warnings["column_renamed"]
    assert refusal("a,b\n1,2\n", names=["c", "c"]).code == "duplicate_column"


@pytest.mark.parametrize("text", ['"x" "k"\n"3" 1.5 "f"\n"7" 2.5 "m"\n', "x\tk\nal\t1.5\tf\nbo\t2.5\tm\n"])
def test_r_writes_no_heading_above_its_row_names(read, text):
    result = read(text)
    assert (result.values, list(result.warnings)) == ({"x": [1.5, 2.5], "k": ["f", "m"]}, ["column_ignored"])


def test_a_part_of_a_data_frame_keeps_its_row_numbers(read):
    result = read("x k\n2 1.5 f\n5 2.5 m\n9 0.5 f\n")
    assert (result.values, list(result.warnings)) == ({"x": [1.5, 2.5, 0.5], "k": ["f", "m", "f"]}, ["column_ignored"])


def test_pandas_names_its_index_below_grouped_headings(read):
    result = read(",x,,y,\n,min,max,min,max\nkind,,,,\na,1.5,3,2,7\nb,2.5,4,5,9\n")
    assert result.values["x min"] == [1.5, 2.5]


def test_a_series_of_pandas_is_one_column(read):
    assert read('{"0": 1.5, "1": null, "2": 4}').values == {"value": [1.5, None, 4]}


def test_a_flag_in_brackets_follows_small_whole_numbers_too(read):
    assert read("k,x\na,12 [p]\nb,13\nc,15\n").values["x"] == [12, 13, 15]
