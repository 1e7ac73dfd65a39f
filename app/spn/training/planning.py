"""A job's defaults, its size and its checks, all from a summary of the table and without building anything."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from app.core.columns import Column, modelled, unknown_column
from app.core.errors import Invalid
from app.core.limits import Limits
from app.core.specs import JobSpec, SpnSpec, TrainingSpec
from app.spn.circuit.sizes import Size
from app.spn.encoding.bins import MOST_BINS
from app.spn.encoding.gaps import gapped_columns, marker_columns, with_markers
from app.spn.structure.families import check_family, default_families
from app.spn.structure.graph import check_graph, ordered_nodes, with_families
from app.spn.structure.learned.budget import learned_size, least_budget
from app.spn.structure.linked.budget import default_budget, default_effort, linked_size, rows_of_tree
from app.spn.structure.trees import tree_size

# A chain's start cannot be cut short, so under max_seconds it is kept to about half of that on a slow core.
_START_CELLS_A_SECOND = 60_000
_START_NODES_A_SECOND = 1_200
_PROCESS_BYTES = 300 * 2**20


@dataclass(frozen=True)
class TableSummary:
    all_columns: tuple[Column, ...]
    n_rows: int
    largest: list[float]  # of each modelled column

    @property
    def columns(self) -> tuple[Column, ...]:
        return modelled(self.all_columns)

    @property
    def n_numbers(self) -> int:
        """Those that are more than a yes or a no."""
        pairs = zip(self.columns, self.largest, strict=True)
        return sum(column.type != "categorical" and (column.type != "integer" or top > 1) for column, top in pairs)


@dataclass(frozen=True)
class Plan:
    spec: JobSpec
    size: Size
    memory_bytes: int


def _check_names(names: Iterable[str], table: TableSummary) -> None:
    types = {column.name: column.type for column in table.all_columns}
    for name in names:
        if name not in types:
            raise unknown_column(name, types)
        if types[name] == "ignored":
            raise Invalid("ignored_column", f"Column {name!r} is ignored, so the spec cannot refer to it.")


def _default_budget(n_rows: int, n_columns: int, seconds: float) -> int:
    """A query's cost follows the budget, and more nodes gain less and less, so it stops growing."""
    return int(
        min(max(np.clip(n_rows * n_columns / 12, 3000, 20_000), 100 * n_columns), _START_NODES_A_SECOND * seconds)
    )


def _fill_spn(spn: SpnSpec, table: TableSummary, seconds: float) -> SpnSpec:
    learned, filled = spn.structure == "learned", dict[str, object]()
    if spn.structure != "graph" and (spn.nodes is not None or spn.root is not None):
        raise Invalid("invalid_graph", "spn.root and spn.nodes need spn.structure 'graph'.")
    _check_names(spn.families, table)
    families, linked = {}, spn.linked
    for column, largest in zip(table.columns, table.largest, strict=True):
        if column.type == "real" and column.min is not None and column.min == column.max:
            raise Invalid(
                "invalid_spec", f"Column {column.name!r} is real and its min equals its max: it has no density."
            )
        usual = default_families(column, learned, largest)
        families[column.name] = spn.families.get(column.name) or usual
        linked = linked and families[column.name] == usual
        for family in families[column.name]:
            check_family(column, family, largest, "spn.families")
    if isinstance(ratio := spn.subsample_ratio, dict):
        _check_names(ratio, table)
        filled["subsample_ratio"] = {name: ratio.get(name, 1.0) for name in families}
    if spn.structure != "graph":
        filled["sum_children"] = spn.sum_children or (3 if learned else 4)
    if learned:
        least = least_budget(
            [len(names) for names in families.values()] + [1] * len(gapped_columns(table.columns, spn))
        )
        filled["node_budget"] = budget = spn.node_budget or max(
            default_budget(table.n_rows, table.n_numbers)
            if linked
            else _default_budget(table.n_rows, len(families), seconds),
            least,
        )
        if budget < least:
            raise Invalid("invalid_spec", f"spn.node_budget must be at least {least} for these columns.")
    spn = spn.model_copy(
        update={**filled, "families": families, "linked": linked, "alpha": spn.alpha or (1.0 if learned else 0.5)}
    )
    if spn.structure == "graph":
        spn.nodes = with_families(spn.nodes or [], spn)
        ordered_nodes(spn)
    return spn


def _fill_training(training: TrainingSpec, table: TableSummary, spn: SpnSpec) -> TrainingSpec:
    max_rows, learned = training.max_rows, spn.structure == "learned"
    if max_rows is None and training.max_seconds:
        affordable = max(1000, int(_START_CELLS_A_SECOND * training.max_seconds / len(table.columns)))
        max_rows = affordable if affordable < table.n_rows else None
    cells = min(table.n_rows, max_rows or table.n_rows) * len(table.columns)
    # Chains gain more than sweeps or draws do, and a small table can afford many.
    plenty = 4 if spn.linked else 16 if learned and cells <= 25_000 else 8 if cells <= 4_000_000 else 4
    chains = training.chains or min(plenty, training.draws or plenty)
    trees, linked_sweeps = default_effort(cells, table.n_numbers)
    draws = training.draws or max(trees if spn.linked else max(32, 4 * plenty), chains)
    if draws < chains:
        raise Invalid("invalid_spec", f"training.draws ({draws}) is a total, so it must be at least chains ({chains}).")
    sweeps = int(np.clip(round(3e6 / cells, -1), 20, 100)) if learned else 200
    sweeps = training.sweeps or max(linked_sweeps if spn.linked else sweeps, 2 * (training.burn_in or 0))
    burn_in = sweeps // (3 if spn.linked else 2) if training.burn_in is None else training.burn_in
    if burn_in >= sweeps:
        raise Invalid(
            "invalid_spec", f"training.burn_in ({burn_in}) must be below sweeps ({sweeps}), which includes it."
        )
    if training.validation_fraction and table.n_rows < 2:
        raise Invalid("invalid_spec", "A table of one row has none to spare for training.validation_fraction.")
    filled = {"chains": chains, "draws": draws, "sweeps": sweeps, "burn_in": burn_in, "max_rows": max_rows}
    return training.model_copy(update=filled)


def _size(spn: SpnSpec, table: TableSummary) -> Size:
    bins = [len(column.categories) or min(MOST_BINS, 2 * table.n_rows + 32) for column in table.columns]
    if spn.structure == "graph":
        return check_graph(spn, table.columns, table.largest, bins)
    assert spn.sum_children is not None
    if spn.structure == "learned":
        assert spn.node_budget is not None
        return (linked_size if spn.linked else learned_size)(
            spn.node_budget, [len(column.categories) for column in table.columns]
        )
    size = tree_size(len(bins), spn.sum_children, spn.product_children, spn.structure == "skewed")
    tabled = sum(count for count, names in zip(bins, spn.families.values(), strict=True) if "categorical" in names)
    return replace(size, table=size.leaves * tabled // len(bins))


def _memory_bytes(size: Size, table: TableSummary, training: TrainingSpec) -> int:
    """A worker's peak: while it samples one chain, or while it publishes the draws of all."""
    assert training.draws is not None and training.chains is not None
    draw = 8 * (size.edges + 3 * size.leaves + size.table)
    used = min(table.n_rows, training.max_rows or table.n_rows)
    rows = (8 * table.n_rows + 42 * used) * len(table.columns) + 8 * used * size.slots
    sampling = (
        rows
        + (1000 if training.sampler == "collapsed_variational" else 500) * size.nodes
        + 50 * size.table
        + 2 * draw * (training.draws // training.chains + 1)
    )
    return _PROCESS_BYTES + max(sampling, 2 * draw * training.draws + 40 * size.nodes * training.chains)


def _linked_memory_bytes(size: Size, table: TableSummary, training: TrainingSpec) -> int:
    """The kernels pad each block of a row, and of a covariance, to sixteen numbers."""
    assert training.draws is not None and training.chains is not None
    used, columns = min(table.n_rows, training.max_rows or table.n_rows), len(table.columns)
    tree = rows_of_tree(used, columns) * (45 * columns + 500) + 80 * size.table
    sampling = (8 * table.n_rows + 42 * used) * columns + (training.draws // training.chains + 6) * tree
    return _PROCESS_BYTES + max(sampling, 24 * size.table * (training.draws + 3))


def linked_by_default(request: JobSpec) -> JobSpec:
    """For a new job. `plan_job` leaves a spec that says nothing of it unlinked, as those of format version 1 are."""
    linked = not request.spn.families if request.spn.linked is None else request.spn.linked
    return request.model_copy(update={"spn": request.spn.model_copy(update={"linked": linked})})


def _allows_linking(spec: JobSpec) -> bool:
    """A cluster's sum has three children: its own leaf, and two halves."""
    spn = spec.spn
    usual = spn.structure == "learned" and spn.subsample_ratio is None and spn.sum_children in (None, 3)
    return usual and spec.training.sampler == "top_down"


def plan_job(spec: JobSpec, table: TableSummary) -> Plan:
    spn = spec.spn.model_copy(update={"linked": spec.spn.linked and _allows_linking(spec)})
    spn = _fill_spn(spn, table, spec.training.max_seconds or np.inf)
    training = _fill_training(spec.training, table, spn)
    if spec.tuning and table.n_rows < 2:
        raise Invalid("invalid_spec", "Tuning needs a validation row, and the table has only one row.")
    markers = marker_columns(table.columns, gapped_columns(table.columns, spn))
    if markers and spn.structure == "graph":
        _size(spn, table)  # so that a fault is named by the user's own nodes
    spn_of_network = with_markers(spn, table.columns)
    table = TableSummary(table.all_columns + markers, table.n_rows, table.largest + [1.0] * len(markers))
    size = _size(spn_of_network, table)
    memory = (_linked_memory_bytes if spn.linked else _memory_bytes)(size, table, training)
    return Plan(JobSpec(spn=spn, training=training, tuning=spec.tuning), size, memory)


def check_limits(plan: Plan, limits: Limits) -> None:
    smaller = {"learned": "Lower spn.node_budget", "graph": "Use a smaller graph"}.get(
        plan.spec.spn.structure, "Lower spn.sum_children, raise spn.product_children, or use structure 'learned'"
    )
    limits.check("max_nodes", plan.size.nodes, "nodes in a chain's network", f"{smaller}.")
    limits.check("max_draws", plan.spec.training.draws or 0, "draws", "Lower training.draws.")
    limits.check(
        "max_job_bytes",
        plan.memory_bytes,
        "bytes of memory for the job",
        f"{smaller}; or lower training.draws or training.max_rows.",
    )
    if plan.size.table >= 2**31:  # kernels index tables with 32 bits
        raise Invalid("limit_exceeded", f"The categorical leaves would hold over 2^31 probabilities. {smaller}.")
