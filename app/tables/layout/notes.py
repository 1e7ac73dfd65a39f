"""Text that is not data: footnotes, and notes between the rows."""

import re

import numpy as np

from app.tables.layout.looks import column, filled, is_word
from app.tables.layout.rows import Mask, Rows
from app.tables.source import SPARE_ROWS, Headings

MOST_ODD_ROWS = 2_000  # more than these are the table's ordinary rows
_LONGEST_PHRASE = 8  # words
_KEYWORD = (
    r"(?:data )?sources?|(?:foot)?notes?|n\.?b\.?|key|legend|remarks?|quellen?|anmerkung(?:en)?|hinweise?|stand"
    r"|fuentes?|fontes?|notas?|bron|källa|kilde|źródło|zdroj|источник|примечание|出典|注|(?:last )?updated?"
    r"|generated|exported|downloaded|printed|extracted|retrieved|created|contact"
    r"|(?:total |number of )?(?:rows|records)|(?:row|record) count"
)
_NOTE = re.compile(
    rf"(?i)(?:{_KEYWORD})(?: \d+)? ?[:：]|©|copyright\b"
    r"|\(?\d[\d,]* (?:rows?|records?|row\(s\))(?:\)| \w+\)?\.?$| in set|$)"
    r"|(?:generated|exported|downloaded|printed|extracted|retrieved|last updated) (?:on|at|by|from)\b"
    r"|\W*end of (?:report|file|data|table)|n ?= ?\d+$"
)
_ROW_COUNT = re.compile(r"\(\d+ (?:rows?|row\(s\))(?: \w+)?\)|\d+ rows? (?:selected|affected|returned)\.?")
_FOOTNOTE = re.compile(r"(?i)[*†‡¹²³]+ ?\w\w|(?:[\[(]\w\w?[\])]|\d\d?[)/]) ?\w+ \w|page \d")
_HEADING_OF_NOTES = re.compile(rf"(?i)(?:{_KEYWORD})(?:$|, )")


def opens_note(rows: Rows, row: int) -> bool:
    """Whether it begins like "Source:", in a column where rows of data do not."""
    cells = rows.cells(row)
    if _ROW_COUNT.fullmatch(" ".join(filter(None, cells))):  # split at spaces, it may have a word for each column
        return True
    position, cell = next(((position, cell) for position, cell in enumerate(cells) if cell), (0, ""))
    if not _NOTE.match(cell):
        return False
    is_whole = not rows.is_ragged(row) and filled(cells) == rows.width and not rows.is_odd[row]
    if is_whole and not rows.gaps[row]:
        has_known_label = any(rows.recurs(other, cells[other]) for other in rows.labelled)
        if has_known_label or not re.match(r"(?i)(sources?|notes?) ?:", cell):
            return False
    return not any(map(_NOTE.match, column([other for other in rows.sample[:2] if other != cells], position)))


def is_note(rows: Rows, row: int) -> bool | None:
    """Of an odd row. None if it may be a note, and may as well be a row with gaps."""
    cells = rows.cells(row)
    position = next((position for position, cell in enumerate(cells) if cell), None)
    if position is None:
        return False
    if (position not in rows.valued or is_word(cells[position])) and cells[position] in rows.labels(position):
        return False
    if opens_note(rows, row):
        return True
    if rows.are_often_odd:
        return False
    text = rows.text(row)
    if _HEADING_OF_NOTES.match(text) and (rows.gaps[row] or rows.is_odd[row + 1 : row + 2].any()):
        return True
    is_unsplit_row = rows.width > 1 and any(text.count(mark) == rows.width - 1 for mark in ";\t|")
    is_spread = filled(cells) > 2 and not rows.is_ragged(row)
    if position > 1 or is_unsplit_row or (is_spread and not rows.gaps[row]) or not re.search(r"[^\W\d]{2}", text):
        return False
    words = len(text.split())
    is_alone = filled(cells) == 1 and rows.width > 1
    if (rows.gaps[row] and (is_alone or words > filled(cells) + 1)) or (_FOOTNOTE.match(text) and rows.width > 1):
        return True
    is_indented = position > 0 and rows.grid.columns[0].count() > 0
    if is_indented and (words < 4 or not (position in rows.valued or rows.has_few_labels(position))):
        return False  # more likely a row that lacks its first cell
    if position in rows.valued:
        if not is_alone and not rows.is_ragged(row) and len(cells[position].split()) < 3:
            return False  # "don't know" beside the row's other cells
        return rows.width > 1 and (words >= filled(cells) + 2 or (is_alone and (words > 1 or rows.is_ragged(row))))
    are_few = rows.has_few_labels(position)
    is_longer = words >= filled(cells) + 2 and words > rows.most_words(position)
    if not are_few and rows.most_words(position) > _LONGEST_PHRASE:  # in a column of prose, a sentence is a cell
        return None if is_alone and is_longer else False
    is_sentence = text.endswith((".", ":")) or ": " in text or words > _LONGEST_PHRASE
    if (is_longer and (is_sentence or (are_few and is_alone))) or (is_alone and text.endswith(":")):
        return True
    if is_alone and words > 2 and rows.is_ragged(row) and (are_few or is_longer):
        return True
    return None if is_alone and (is_longer or (rows.width > 2 and len(rows.valued) > (not are_few))) else False


def footnotes(rows: Rows, is_query: bool) -> Mask:
    """From the first note after the last row of data. A query may well have rows of one cell."""
    found = rows.none()
    for row in np.flatnonzero(rows.keep)[:0:-1][:SPARE_ROWS].tolist():
        if opens_note(rows, row) or (rows.is_odd[row] and not is_query and is_note(rows, row)):
            found[row:] = True
        elif _is_data(rows, row):
            break
    return found & rows.keep


def _is_data(rows: Rows, row: int) -> bool:
    """Whether the search for footnotes ends at this row. It passes over rows that could be a note's later lines."""
    cells = rows.cells(row)
    if rows.is_odd[row]:
        return any(cells[position] in rows.labels(position) for position in rows.texts[:1])
    has_prose = len(cells[0].split()) > 2 or any(is_word(cells[position]) for position in rows.valued)
    return not (rows.valued and rows.lacks_values[row]) and not (rows.is_ragged(row) and has_prose)


def notes_among(rows: Rows, headings: Headings, repeats: Mask) -> tuple[Mask, Mask]:
    """The notes and headings of sections between rows of data, and the rows that may be such."""
    sure, possible = rows.none(), rows.none()
    titles = {gist(" ".join(title)) for title in headings.titles}
    odd = np.flatnonzero(rows.is_odd & rows.keep)
    if len(odd) <= min(MOST_ODD_ROWS, rows.keep.sum() / 2):
        for row in odd.tolist():
            heads_page = repeats[row + 1 : row + 2].any() and is_title(rows, row)
            verdict = heads_page or gist(rows.text(row)) in titles or is_note(rows, row)
            sure[row], possible[row] = bool(verdict), verdict is None
    return sure, possible


def gist(text: str) -> str:
    """What stays the same when a title is repeated on each page."""
    return re.sub(r"(?i)page \d+( of \d+)?", "page", text).lower().replace(" ", "").replace(",", "")


def is_title(rows: Rows, row: int) -> bool:
    if not rows.is_odd[row] or filled(cells := rows.cells(row)) > 1:
        return False
    return not any(
        cell and cell in rows.labels(position) for position, cell in enumerate(cells) if position in rows.texts
    )
