import bz2
import io
import lzma
import zipfile

import pytest

from app.core.errors import TooLarge
from app.tables.readers.packing import zstd

ROWS = b"a,b\n" + b"1,2\n" * 500


def zipped(members, method=zipfile.ZIP_DEFLATED):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


PACKERS = {"bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd.compress, "zip": lambda rows: zipped({"t": rows})}


@pytest.mark.parametrize("kind", PACKERS)
def test_packed_files_are_read_whole_and_within_the_limit(read, refusal, kind):
    content = PACKERS[kind](ROWS)
    assert read(content).values["b"] == [2] * 500
    assert isinstance(refusal(content, limits={"max_decompressed_bytes": len(ROWS) - 1}), TooLarge)
    cut = refusal(content[:-5])
    assert (cut.code, kind in cut.detail) == ("unreadable_file", True)
    assert "twice" in refusal(PACKERS[kind](content)).detail


def test_a_zip_may_hold_papers_beside_its_table(read):
    assert not read(zipped({"d/": "", "d/t.csv": ROWS, "__MACOSX/d/._t.csv": "x", "d/.DS_Store": "x"})).warnings
    assert "'t.csv'" in read(zipped({"README.txt": "about", "t.csv": ROWS})).warnings["file_chosen"]


def test_zips_that_are_refused(refusal):
    assert "'a.csv', 'b.csv'" in refusal(zipped({"a.csv": ROWS, "b.csv": ROWS})).detail
    assert "no file" in refusal(zipped({})).detail
    assert "deflate" in refusal(zipped({"a.csv": ROWS}, zipfile.ZIP_BZIP2)).detail
