import json

import pytest

HEADER, TOP, BOTTOM = "region,year,value\n", "North,2019,10.5\nSouth,2019,11.5\n", "North,2020,12.5\nSouth,2020,13.25\n"
TABLE = HEADER + TOP + BOTTOM
VALUES = {"region": ["North", "South"] * 2, "year": [2019, 2019, 2020, 2020], "value": [10.5, 11.5, 12.5, 13.25]}
DRESSED = {
    "source": TABLE + "Source: an office, table 3, 2021, revised\n",
    "marked footnotes": TABLE + "* Provisional figures\n1) Without the islands\n",
    "padded sentence": TABLE + "Figures may not add up.,,\n",
    "numbered footnotes": TABLE + ",,\n1,Without the islands and the coast,\n",
    "more notes than rows": TABLE + "\n" + "Note: one thing, and another\n" * 30,
    "row count": TABLE + "(4 rows affected)\n",
    "rule": HEADER + "------,----,-\n" + TOP + BOTTOM,
    "short dashes": HEADER + "-,-,-\n" + TOP + BOTTOM,
    "dashes under the numbers": HEADER + ",-,-\n" + TOP + BOTTOM,
    "long dashes": HEADER + "—,–,--\n" + TOP + BOTTOM,
    "dashes under units": HEADER + ",,t\n-,-,-\n" + TOP + BOTTOM,
    "rules across": HEADER + "=====+=====\n" + TOP + "-----------\n" + BOTTOM,
    "header again": HEADER + TOP + HEADER + BOTTOM,
    "pages": "Report\n" + HEADER + TOP + "\nPage 2\nReport\n" + HEADER + BOTTOM,
    "comments": HEADER + TOP + "# a, b, c\n#North,2018,9.5\n# one, two, three, four\n" + BOTTOM,
    "section": HEADER + TOP + "The year after that:,,\n" + BOTTOM,
    "total first": HEADER + "Total,,47.75\n" + TOP + BOTTOM,
    "total unlabelled": TABLE + ",,47.75\n",
    "total under a name": TABLE + "Whole country,,47.75\n",
    "total and mean": TABLE + "Total value,,47.75\nAverage,,11.94\n\nSource: an office\n",
    "subtotals": HEADER + TOP + "Total,2019,22\n" + BOTTOM + "Total,2020,25.75\nGrand total,,47.75\n",
    "subtotals unlabelled": HEADER + TOP + ",,22\n" + BOTTOM + ",,25.75\n",
    "indented note": TABLE + ",Figures are in thousands of tonnes,\n",
    "second table without a gap": TABLE + "Shops,,\nshop,month,cost\nx,1,1.5\ny,2,2.5\n",
    "second table": TABLE + "\nshop,month,cost\nx,1,1.5\ny,2,2.5\n",
    "narrower table": TABLE + "\nitem,cost\npens,1.5\nink,2.5\n",
    "table with the same header": TABLE + "\nForecast\n" + TABLE + TOP,
}


@pytest.mark.parametrize("name", DRESSED)
def test_rows_that_are_not_data_are_left_out_with_a_warning(read, name):
    result = read(DRESSED[name])
    assert result.values == VALUES
    assert "line" in result.warnings["rows_skipped"]
    assert read(DRESSED[name], **json.loads(json.dumps(result.detected))).values == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "colour,x\n#ff0000,1.5\n#00ff00,\n#0000ff,2.5\n",
        "measure,x\n# of visits,15\nrevenue,2.5\ncost,3\n",
        "k,x\na,1\nb,2\nc,3\nd,6\n",
        "k,x\n" + "".join(f"{k},{x}\n" for k, x in enumerate([2, 3, 5, 8, 13, 21, 34, 55, 141], 3)),
        "k,x,y\na,1.5,2\n-,-,-\nb,2.5,3\n",
        "film,x\nAlien,10.5\nUp,7.25\nHeat,3.5\nTotal Recall,26.5\n",
        "land,x,y\nAlbania,1.5,2\nChad,2.5,3\nSaint Vincent and the Grenadines,NA,NA\n",
        "name,x,y\nal,5,6\nbo,absent,sick\ncy,7,8\ndi,8,9\ned,1,2\nfy,3,3\n",
        "event,x\nOpened,1.5\nClosed,2.5\nUpdated by hand,3.5\n",
        "kind,x\nSource,1.5\nSink,2.5\nSource,\n",
        "k,x\n" + "a long label with no value,\nother,\n" * 3,
        "name,x,y,z\nal,5,6,1\nbo,6,7,2\ncy,absent,sick,exempt\ndi,8,9,4\ned,1,2,3\nfy,3,3,3\n",
        "name,x,y\nal,5,6\nbo,6,7\nlost,,\ncy,refused,unknown\ndi,8,9\ned,1,2\nfy,3,3\n",
        "site,x,y\nA,<0.5,<0.1\nB,1.5,6\nC,1.25,8\nD,2.5,5\nE,3,7\n",
        "id,x,y\np1,away,ill\np2,170,60\np3,180,82\np4,165,55\np5,172,70\n",
        "name,age,height\nAnn,31,165\nBob,25,170\nCy,28,181\nDi,22,160\nMax,31,177\n",
        "rating,stars\nAwful,1\nPoor,2\nGood,4\nGreat,5\nAverage,3\n",
        "town,shops\nCapital,12\n" + "".join(f"{k},{x}\n" for k, x in zip("abcdefgh", "32211111", strict=True)),
        "x,name\n1,Al Li\n2,Bo\nrefused,Cy de la Cruz\n4,Di\n9,Ed\n",
        "tag,n\npython,3\n#python,4\nrust,9\n#rust,1\ngo,2\n",
        "text,kind\nhello,a\ngood day,b\nfine,a\nNote: call back,b\n",
        "x,y\n1,5\n2,7\n,don't know\n4,1\n9,2\n",
        "x,text\n1,Good\n2,Bad\nNA,It broke in a week.\n4,Fine\n9,Fair\n",
        "text,x\nBad,1\nIt is just what I had hoped it would be.,5\nGood,4\n"
        "It broke in a week and then nobody would answer me.,\nFine,3\n",
    ],
)
def test_rows_that_only_resemble_them_are_kept(read, text):
    assert len(read(text).reading.table.values) == text.count("\n") - 1


def test_one_row_of_words_does_not_end_a_long_table(read):
    rows = "".join(f"p{n},{n % 7},{n % 5},{n % 3}\n" for n in range(60))
    result = read("name,x,y,z\n" + rows + "al,away,ill,exempt\n" + rows)
    assert (len(result.values["x"]), "line 62" in result.warnings["not_a_number"]) == (121, True)


def test_doubtful_rows_are_kept_with_a_warning(read):
    assert "line 6" in read(TABLE + "Total spend,,99\n").warnings["possible_totals"]
    assert "line 6" in read(TABLE + "Islands,,\n").warnings["possible_notes"]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (HEADER + TOP + ",-,-\n" + BOTTOM, "line 4"),
        (TABLE + "-,-,-\n", "line 6"),
        (HEADER + ",-,-\nNorth,2019,10.5\n", "line 2"),
        (HEADER + ",-,-\n" + TOP + "West,-,-\n" + BOTTOM, "line 2"),
        ("x,y\n1,2\nNA,NA\n3,5\n4,4\n", "line 3"),
    ],
)
def test_other_rows_of_dashes_are_kept_with_a_warning(read, text, line):
    result = read(text)
    assert len(result.reading.table.values) == text.count("\n") - 1
    assert line in result.warnings["possible_notes"]


def test_dashes_that_are_labels_are_data(read):
    result = read("first,second\n-,-\n+,-\n-,+\n+,+\n+,-\n")
    assert (result.values["first"], result.warnings) == (list("-+-++"), {})


def test_dashes_under_the_header_are_no_part_of_a_name(read):
    assert list(read("x,x,\n-,-,-\n1,2,3\n4,6,5\n9,7,8\n").values) == ["x", "x_2", "column_3"]


def test_the_options_keep_them(read):
    assert read(DRESSED["total first"], stray_rows="keep").values["region"][0] == "Total"
    assert read(DRESSED["padded sentence"], skip_footer=0).values["region"][-1] == "Figures may not add up."
    assert read(DRESSED["source"], skip_footer=1).values == VALUES


def test_a_total_is_added_up_as_its_column_is_spelt(read):
    result = read('item;cost\npens;1.200,50 €\nink;"2.300,25 €"\nSumme;3.500,75 €\n')
    assert result.values["cost"] == [1200.5, 2300.25]


def test_the_warning_says_how_to_read_a_second_table(read):
    assert "options.skip_rows to 6" in read(DRESSED["second table"]).warnings["rows_skipped"]
    assert read(DRESSED["second table"], skip_rows=6).values["cost"] == [1.5, 2.5]


def test_short_rows_lack_their_last_cells(read):
    result = read("site,value,note\nA,1.5,wet\nB,2.5\nA,3.5\nB,4.5,dry\n")
    assert result.values["note"] == ["wet", None, None, "dry"]
    assert "lines 3, 4" in result.warnings["short_rows"]


@pytest.mark.parametrize(
    "frame",
    [
        "Station,Hill\nKeeper,nobody\n\nsize,kind\n%s",
        "size,kind\nHow big?,Which kind?\n%s",
        "size,kind\n#restart, 2 of 3\n%s",
        "size,kind\n%s* estimate\n",
        "size,kind\n%s\nFrom a survey, revised in May\n",
        "size,kind\n%s\nSecond\nitem,cost\npens,1.5\nink,2.5\n",
    ],
)
def test_a_table_of_labels_has_no_numbers_to_go_by(read, frame):
    result = read(frame % ("very big,red\nsmall,blue\n" * 30))
    assert result.values == {"size": ["very big", "small"] * 30, "kind": ["red", "blue"] * 30}
    assert "rows_skipped" in result.warnings


@pytest.mark.parametrize("count", ["(3 rows affected)", "3 rows selected."])
def test_a_row_count_with_a_word_for_each_column(read, count):
    result = read(f"n  name  x\n--- --- ---\n4  al  1.5\n9  bo  NULL\n2  al  7.25\n\n{count}\n")
    assert result.values == {"n": [4, 9, 2], "name": ["al", "bo", "al"], "x": [1.5, None, 7.25]}
    assert list(result.warnings) == ["rows_skipped"]


def test_only_the_first_rows_have_their_last_cells(read):
    result = read("Plot 7\nn,t,x,start,stop\n4,2,1.5,yes,\n5,7,2.5\n6,1,3.5\n8,3,4.5\n")
    assert (result.values["x"], result.values["start"]) == ([1.5, 2.5, 3.5, 4.5], ["yes", None, None, None])


def test_a_section_heading_among_distinct_labels_is_warned_of(read):
    rows = [
        f"{name},{number}.5,{number + 3}"
        for number, name in enumerate(["cash", "stock", "land", "loans", "bonds", "tax"])
    ]
    result = read("\n".join(["item,2021 total,2022 total", *rows[:3], "Liabilities,,", *rows[3:]]))
    assert "Liabilities" in result.warnings["possible_notes"]
