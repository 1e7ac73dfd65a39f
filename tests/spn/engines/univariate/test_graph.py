"""The checks of a user's graph."""

import pytest

from app.core.errors import Invalid
from tests.spn.oracle import plan, reals


def inner(name, kind, *children):
    return {"id": name, "type": kind, "children": list(children)}


A, B = ({"id": name, "type": "leaf", "column": column} for name, column in (("a", "x0"), ("b", "x1")))


@pytest.mark.parametrize(
    ("nodes", "code", "named"),
    [
        ([inner("r", "sum", "a", "b"), A, B], "incomplete_graph", "'r'"),
        ([inner("r", "sum", "a"), A], "incomplete_graph", "'x1'"),
        ([inner("r", "product", "p", "a"), inner("p", "product", "a", "b"), A, B], "non_decomposable_graph", "'r'"),
        ([inner("r", "product", "a", "s"), inner("s", "sum", "b", "r"), A, B], "cyclic_graph", "'s'"),
        ([inner("r", "product", "a", "z"), A], "invalid_graph", "'z'"),
        ([inner("r", "product", "a", "b"), A, B, B], "invalid_graph", "'b'"),
        ([inner("r", "product", "a", "b"), inner("s", "sum", "a"), A, B], "invalid_graph", "'s'"),
        ([inner("r", "product", "a", "b"), A, B | {"family": "poisson"}], "unsuitable_family", "'b'"),
        ([inner("r", "product", "a", "b"), A, B | {"prior": {"shape": 1}}], "invalid_prior", "'b'"),
        ([inner("r", "product", "a", "b"), A, B | {"column": "x2"}], "unknown_column", "'b'"),
    ],
)
def test_a_broken_graph_is_refused_with_the_node_named(nodes, code, named):
    with pytest.raises(Invalid, match=named) as refusal:
        plan(reals(2), [[0, 1]], spn={"structure": "graph", "root": "r", "nodes": nodes})
    assert refusal.value.code == code
