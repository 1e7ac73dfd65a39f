"""Missing cells as values: a column with gaps gets a marker column beside it, which says whether a cell is there."""

import numpy as np
from scipy.special import chdtrc, xlogy

from app.core.columns import Column
from app.core.specs import GraphNode, LeafNode, ProductNode, SpnSpec
from app.spn.numerics.jit import Floats, Indices

PRESENT, MISSING = 0.0, 1.0
_FEWEST_GAPS = 5
_CHANCE = 1e-3  # for all pairs of columns together
_EXPLAINED = 0.05  # of a marker's entropy
_LEVELS, _MOST_LEVELS = 6, 24
_MOST_CELLS = 200_000_000  # rows times pairs of columns


def gapped_columns(columns: tuple[Column, ...], spn: SpnSpec) -> list[int]:
    return [place for place, column in enumerate(columns) if column.missing and spn.missing == "modelled"]


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "?"
    taken.add(name)
    return name


def marker_columns(columns: tuple[Column, ...], gapped: list[int]) -> tuple[Column, ...]:
    taken = {column.name for column in columns}
    names = [_unused(f"{columns[place].name} is missing", taken) for place in gapped]
    return tuple(Column(name, "categorical", categories=(False, True)) for name in names)


def with_markers(spn: SpnSpec, columns: tuple[Column, ...]) -> SpnSpec:
    """The spec of the network with the markers. In a user's graph, each leaf of such a column gets a marker's leaf."""
    gapped = gapped_columns(columns, spn)
    markers = {
        columns[place].name: marker.name for place, marker in zip(gapped, marker_columns(columns, gapped), strict=True)
    }
    changes: dict[str, object] = {"families": spn.families | {name: ["categorical"] for name in markers.values()}}
    if isinstance(ratios := spn.subsample_ratio, dict):
        changes["subsample_ratio"] = ratios | {marker: ratios[name] for name, marker in markers.items()}
    if spn.nodes:
        nodes, taken = list[GraphNode](), {node.id for node in spn.nodes}
        for node in spn.nodes:
            if isinstance(node, LeafNode) and node.column in markers:
                value, marker = _unused(node.id, taken), _unused(node.id, taken)
                leaf = LeafNode(id="_", type="leaf", column=markers[node.column], family="categorical")
                nodes += [node.model_copy(update={"id": value}), leaf.model_copy(update={"id": marker})]
                node = ProductNode.model_construct(id=node.id, type="product", children=[value, marker])
            nodes.append(node)
        changes["nodes"] = nodes
    return spn.model_copy(update=changes)


def _levels(column: Column, cells: Floats) -> Indices:
    """Each cell's quantile, or one of the commonest categories; -1 where it is missing."""
    present, levels = ~np.isnan(cells), np.full(len(cells), -1)
    if present.any():
        values, own, counts = np.unique(cells[present], return_inverse=True, return_counts=True)
        if column.type == "categorical" or len(values) <= _LEVELS:
            levels[present] = np.minimum(np.argsort(np.argsort(-counts)), _MOST_LEVELS - 1)[own]
        else:
            levels[present] = ((np.cumsum(counts) - counts / 2) * _LEVELS // counts.sum())[own]
    return levels


def _entropy(counts: Floats) -> float:
    """In nats over all the rows counted."""
    return float(xlogy(counts.sum(), counts.sum()) - xlogy(counts, counts).sum())


def predictable_gaps(columns: tuple[Column, ...], values: Floats) -> list[tuple[str, str]]:
    """Each column whose gaps another's values predict, by a G-test, with the one that does so best."""
    gapped = [place for place, column in enumerate(columns) if column.missing >= _FEWEST_GAPS]
    if not gapped:
        return []
    size = np.clip(_MOST_CELLS // (len(gapped) * len(columns)), 300, 50_000)
    values = values[np.random.default_rng(0).choice(len(values), min(size, len(values)), replace=False)]
    levels, found = [2 * _levels(column, cells) + 2 for column, cells in zip(columns, values.T, strict=True)], []
    for place in gapped:
        missing, best = np.isnan(values[:, place]), (_EXPLAINED, -1)
        for other, own in enumerate(levels):
            table = np.bincount(own + missing, minlength=2 * _MOST_LEVELS + 2)[2:].reshape(-1, 2).astype(float)
            whole, freedom = _entropy(table.sum(axis=0)), np.count_nonzero(table.sum(axis=1)) - 1
            information = whole + _entropy(table.sum(axis=1)) - _entropy(table)
            if freedom > 0 and whole and chdtrc(freedom, 2 * information) < _CHANCE / (len(gapped) * len(columns)):
                best = max(best, (information / whole, other))
        if best[1] >= 0:
            found.append((columns[place].name, columns[best[1]].name))
    return found
