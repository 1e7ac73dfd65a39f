"""A user's own network: checked to be an acyclic, complete and decomposable SPN, then built."""

from graphlib import CycleError, TopologicalSorter

import numpy as np

from app.core.columns import Column, unknown_column
from app.core.errors import Invalid
from app.core.specs import GraphNode, LeafNode, SpnSpec, SumNode
from app.spn.engines.sizes import Size
from app.spn.engines.univariate.builder import Builder, Built
from app.spn.engines.univariate.structure.priors import PriorModel
from app.spn.leaves.dispatch import BY_NAME, CATEGORICAL
from app.spn.leaves.suitability import check_family


def _children(node: GraphNode) -> list[str]:
    return [] if isinstance(node, LeafNode) else node.children


def ordered_nodes(spec: SpnSpec) -> list[GraphNode]:
    """Children first, the root last."""
    if not spec.nodes or spec.root is None:
        raise Invalid("invalid_graph", "Structure 'graph' needs spn.root and spn.nodes.")
    by_id: dict[str, GraphNode] = {}
    for node in spec.nodes:
        if by_id.setdefault(node.id, node) is not node:
            raise Invalid("invalid_graph", f"Node {node.id!r} is defined twice.")
    if spec.root not in by_id:
        raise Invalid("invalid_graph", f"The root {spec.root!r} is not among the nodes.")
    for node in spec.nodes:
        if not isinstance(node, LeafNode) and not node.children:
            raise Invalid("invalid_graph", f"Node {node.id!r} has no children.")
        for child in _children(node):
            if child not in by_id:
                raise Invalid("invalid_graph", f"Node {node.id!r} has a child {child!r} that is not defined.")
    try:
        order = list(TopologicalSorter({node.id: _children(node) for node in spec.nodes}).static_order())
    except CycleError as error:
        loop = " -> ".join(map(repr, error.args[1][::-1][:20]))
        raise Invalid("cyclic_graph", f"The graph has a cycle: {loop}.") from None
    reached = {spec.root}
    for name in reversed(order):
        if name in reached:
            reached.update(_children(by_id[name]))
    for name in reversed(order):
        if name not in reached:
            raise Invalid("invalid_graph", f"Node {name!r} cannot be reached from the root {spec.root!r}.")
    return [by_id[name] for name in order]


def _check_leaf(leaf: LeafNode, column: Column, largest: float) -> None:
    assert leaf.family is not None
    check_family(column, leaf.family, largest, f"Leaf {leaf.id!r}")
    if leaf.prior is None:
        return
    needed = BY_NAME[leaf.family].prior_fields
    if set(leaf.prior.model_dump(exclude_none=True)) != set(needed):
        raise Invalid("invalid_prior", f"Leaf {leaf.id!r}: a {leaf.family} prior takes exactly {', '.join(needed)}.")
    if isinstance(leaf.prior.concentration, list) and len(leaf.prior.concentration) != len(column.categories):
        detail = f"Leaf {leaf.id!r}: give one concentration, or one for each of {len(column.categories)} categories."
        raise Invalid("invalid_prior", detail)


def with_families(nodes: list[GraphNode], spec: SpnSpec) -> list[GraphNode]:
    """The nodes, with each leaf that names no family given its column's first."""
    filled = []
    for node in nodes:
        if isinstance(node, LeafNode):
            if node.column not in spec.families:
                error = unknown_column(node.column, spec.families)
                raise Invalid(error.code, f"Leaf {node.id!r}: {error.detail}")
            node = node.model_copy(update={"family": node.family or spec.families[node.column][0]})
        filled.append(node)
    return filled


def check_graph(spec: SpnSpec, columns: tuple[Column, ...], largest: list[float], bins: list[int]) -> Size:
    index = {column.name: place for place, column in enumerate(columns)}
    scopes: dict[str, int] = {}  # bit sets of columns
    widths: dict[str, int] = {}
    table = 0

    def name_of(scope: int) -> str:
        return repr(columns[scope.bit_length() - 1].name)

    nodes = ordered_nodes(spec)
    for node in nodes:
        if isinstance(node, LeafNode):
            place = index[node.column]
            _check_leaf(node, columns[place], largest[place])
            scopes[node.id], widths[node.id] = 1 << place, 0
            table += bins[place] * (node.family == "categorical")
            continue
        scope = scopes[node.children[0]]
        for child in node.children[1:]:
            if isinstance(node, SumNode) and scopes[child] != scope:
                detail = f"Sum node {node.id!r} is incomplete: of its children {node.children[0]!r} and {child!r}"
                raise Invalid("incomplete_graph", f"{detail}, only one covers column {name_of(scope ^ scopes[child])}.")
            if not isinstance(node, SumNode) and scopes[child] & scope:
                detail = f"Product node {node.id!r} is not decomposable: its child {child!r} covers column"
                raise Invalid("non_decomposable_graph", f"{detail} {name_of(scope & scopes[child])} a second time.")
            scope |= scopes[child]
        below = [widths[child] for child in node.children]
        scopes[node.id], widths[node.id] = scope, 1 + max(below) if isinstance(node, SumNode) else sum(below)
    root = nodes[-1].id
    if absent := scopes[root] ^ (2 ** len(columns) - 1):
        detail = f"The root {root!r} does not cover column {name_of(absent)}."
        raise Invalid("incomplete_graph", f"{detail} Add a leaf for it, or upload it with the type 'ignored'.")
    sums, products, leaves = (sum(node.type == kind for node in nodes) for kind in ("sum", "product", "leaf"))
    return Size(sums, products, leaves, len(nodes), sum(len(_children(node)) for node in nodes), widths[root], table)


def build_graph(nodes: list[GraphNode], columns: tuple[Column, ...]) -> Builder:
    index = {column.name: place for place, column in enumerate(columns)}
    builder, made = Builder(), dict[str, int]()
    for node in nodes:
        if isinstance(node, LeafNode):
            assert node.family is not None
            made[node.id] = builder.leaf(index[node.column], BY_NAME[node.family].code)
        else:
            add = builder.sum if isinstance(node, SumNode) else builder.product
            made[node.id] = add([made[child] for child in node.children])
    return builder


def apply_given_priors(priors: PriorModel, nodes: list[GraphNode], built: Built, columns: tuple[Column, ...]) -> None:
    net = built.network
    alphas = [getattr(node, "alpha", None) or np.nan for node in nodes for _ in _children(node)]
    given = np.array(alphas, dtype=float)[built.edge_order]
    priors.alpha = np.where(np.isnan(given), priors.alpha, given)
    leaves = [node for node in nodes if isinstance(node, LeafNode)]
    for leaf, place in enumerate(built.leaf_order):
        prior, column = leaves[place].prior, int(net.column[leaf])
        if prior is None:
            continue
        priors.learned[leaf] = False
        if net.family[leaf] == CATEGORICAL:
            net.block(priors.given_table, column)[:, leaf - net.leaves(column, CATEGORICAL).start] = prior.concentration
        else:
            mean = (prior.mean or 0.0) - columns[column].offset
            priors.given[leaf] = mean, prior.strength or 1.0, prior.shape, prior.rate
