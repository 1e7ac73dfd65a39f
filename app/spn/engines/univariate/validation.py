"""Checks of a network and draws from outside. Kernels check no index, so nothing unchecked may reach one."""

import numpy as np

from app.core.columns import Column
from app.core.specs import MOST_CHILDREN
from app.spn.encoding.checks import has_form, require, rises_from_zero
from app.spn.encoding.support import support_of
from app.spn.engines.univariate.draws import Draws
from app.spn.engines.univariate.network import Layout, Network
from app.spn.leaves.dispatch import BY_CODE, FAMILIES, N_FAMILIES, misfit
from app.spn.leaves.records import SHARPNESS_RANGE


def _check_scopes(layout: Layout, n_columns: int) -> None:
    scopes = [1 << column for column in layout.column.tolist()]
    first, child = layout.first.tolist(), layout.child.tolist()
    for node in range(len(scopes), len(layout.is_sum)):
        below = [scopes[index] for index in child[first[node] : first[node + 1]]]
        scope = 0
        for part in below:
            if layout.is_sum[node]:
                require(part == below[0], f"sum node {node} is incomplete")
            else:
                require(not scope & part, f"product node {node} is not decomposable")
            scope |= part
        scopes.append(scope)
    require(scopes[-1] == 2**n_columns - 1, "the root does not cover every column")


def check_layout(layout: Layout, columns: tuple[Column, ...]) -> None:
    leaves, nodes, edges = layout.column.size, layout.is_sum.size, layout.child.size
    expected = {
        "column": (np.int32, leaves),
        "family": (np.int32, leaves),
        "is_sum": (np.bool_, nodes),
        "first": (np.int32, nodes + 1),
        "child": (np.int32, edges),
        "first_cut": (np.int32, len(columns) + 1),
        "cuts": (np.float64, layout.cuts.size),
    }
    for name, (dtype, size) in expected.items():
        require(has_form(getattr(layout, name), dtype, (size,)), f"the array {name!r} has the wrong type or shape")
    require(0 < leaves <= nodes and layout.is_sum.view(np.uint8).max() <= 1, "its node counts or kinds are wrong")
    require(layout.column.min() >= 0 and layout.column.max() < len(columns), "a leaf has no column")
    require(layout.family.min() >= 0 and layout.family.max() < len(FAMILIES), "a leaf has no family")
    keys = N_FAMILIES * layout.column + layout.family
    require((np.diff(keys) >= 0).all(), "its leaves are out of order")
    require(rises_from_zero(layout.first, edges), "its edges are out of order")
    degree = np.diff(layout.first)
    require(not degree[:leaves].any() and not layout.is_sum[:leaves].any(), "a leaf has children")
    require(degree[leaves:].all() and degree.max() <= MOST_CHILDREN, "a node has no children, or too many")
    require(((layout.child >= 0) & (layout.child < np.repeat(np.arange(nodes), degree))).all(), "an edge points up")
    require(len(np.unique(layout.child)) == nodes - 1, "a node cannot be reached")
    _check_scopes(layout, len(columns))

    require(rises_from_zero(layout.first_cut, layout.cuts.size), "its bins are out of order")
    support, table = support_of(columns), 0
    for key, count in zip(*(part.tolist() for part in np.unique(keys, return_counts=True)), strict=True):
        index, family = key // N_FAMILIES, FAMILIES[key % N_FAMILIES]
        where = f"column {columns[index].name!r}"
        require(misfit(columns[index], family, 0) is None, f"{where} has a leaf of the wrong family")
        if family == "categorical":
            table += count * int(layout.first_cut[index + 1] - layout.first_cut[index])
            require(layout.first_cut[index + 1] > layout.first_cut[index], f"{where} has no bins")
    require(table < 2**31, "its categorical leaves are too large")
    for index, column in enumerate(columns):
        cuts, where = layout.cuts[layout.first_cut[index] : layout.first_cut[index + 1]], f"column {column.name!r}"
        require(support.lower[index] < support.upper[index], f"{where} has empty bounds")
        if len(cuts):
            require(
                len(cuts) > 1 and np.abs(cuts).max() < 1e120 and np.diff(cuts).min() > 0, f"{where} has broken bins"
            )
            require(support.lower[index] <= cuts[0] and cuts[-1] <= support.upper[index], f"{where} has stray bins")
            whole = (cuts % 1 == 0.5) | (np.abs(cuts) >= 2**52)
            require(column.type == "real" or whole.all(), f"{where} has bins that split a value")
            require(column.type != "categorical" or len(cuts) == len(column.categories) + 1, f"{where} lacks bins")


def check_draws(net: Network, draws: Draws, columns: tuple[Column, ...]) -> None:
    count = draws.weight.shape[0] if draws.weight.ndim == 2 else 0
    require(count, "a chain has no draws")
    sizes = {
        "weight": len(net.child),
        "location": len(net.column),
        "sharpness": len(net.column),
        "table": net.table_size,
    }
    for name, size in sizes.items():
        require(
            has_form(getattr(draws, name), np.float64, (count, size)), f"the array {name!r} has the wrong type or shape"
        )
    require((np.abs(draws.location) < 1e140).all(), "a leaf's location is out of range")
    highest = np.array([family.sharpest for family in BY_CODE])[net.family]
    require(((draws.sharpness >= SHARPNESS_RANGE[0]) & (draws.sharpness <= highest)).all(), "a scale is out of range")
    for family in BY_CODE:
        if family.origin:
            at_origin = draws.location == family.origin(support_of(columns).discrete[net.column])
            require(
                at_origin[:, net.family == family.code].all(), f"a leaf of the family {family.name} has a wrong origin"
            )
    require(((draws.weight > 0) & (draws.weight <= 1)).all(), "a weight is out of range")
    require((draws.weight[:, ~net.is_sum[net.parent]] == 1).all(), "a product node has weights")
    if len(net.child):
        totals = np.add.reduceat(draws.weight, net.first[len(net.column) : -1], axis=1)
        require(np.allclose(totals[:, net.is_sum[len(net.column) :]], 1, 0, 1e-9), "weights do not add up to one")
    require(((draws.table > 0) & (draws.table <= 1)).all(), "a probability is out of range")
    for column in net.categorical_columns():
        require(
            np.allclose(net.block(draws.table, column).sum(axis=1), 1, 0, 1e-9), "probabilities do not add up to one"
        )
