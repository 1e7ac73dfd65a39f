import io

import pytest

from app.tables import thrift as t

EVERY_KIND = {
    1: (t.TRUE, None),
    2: (t.I64, -(2**63)),
    3: (t.BYTE, b"\x07"),
    4: (t.DOUBLE, bytes(range(8))),
    40: (t.BINARY, b"x" * 200),
    41: (t.LIST, (t.STRUCT, [{1: (t.I32, number)} for number in range(20)])),
    42: (t.SET, (t.TRUE, [b"\x01", b"\x02"])),
    43: (t.MAP, ((t.BINARY, t.I16), [b"a", 1, b"b", -2])),
    44: (t.MAP, ((), [])),
}


def test_bytes_are_those_of_the_compact_protocol():
    fields = {1: (t.I32, -2), 2: (t.FALSE, None), 20: (t.LIST, (t.BINARY, [b"ab"]))}
    assert t.encode(fields) == b"\x15\x03\x12\x09\x28\x18\x02ab\x00"


def test_every_kind_is_decoded_as_it_was_encoded():
    assert t.decode(io.BytesIO(t.encode(EVERY_KIND))) == EVERY_KIND


def test_a_structure_that_is_cut_anywhere_is_refused():
    encoded = t.encode(EVERY_KIND)
    for size in range(len(encoded)):
        with pytest.raises(ValueError, match="cut short"):
            t.decode(io.BytesIO(encoded[:size]))


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (b"\x1c" * 100, "nested too deeply"),
        (b"\x16" + b"\xff" * 20, "over ten bytes"),
        (b"\x18" + b"\xff" * 9 + b"\x7f", "cut short"),
        (b"\x19\xf1" + b"\xff" * 8 + b"\x7f", "cut short"),
        (b"\x1e", "no kind 14"),
    ],
)
def test_damage_is_refused(damaged, cause):
    with pytest.raises(ValueError, match=cause):
        t.decode(io.BytesIO(damaged))
