"""A job's defaults, its size and its checks, all from a summary of the table and without building anything."""

from dataclasses import dataclass

import numpy as np

from app.core.errors import Invalid
from app.core.limits import Limits
from app.core.specs import FamilyName, JobSpec, SpnSpec, TrainingSpec
from app.spn.encoding.gaps import gapped_columns, marker_columns, with_markers
from app.spn.engines.base import Planner
from app.spn.engines.choice import engine_for, with_engine_chosen
from app.spn.engines.sizes import Size, TableSummary
from app.spn.leaves.suitability import check_family, default_families

_PROCESS_BYTES = 300 * 2**20


@dataclass(frozen=True)
class Plan:
    spec: JobSpec
    size: Size
    memory_bytes: int


def _families(spn: SpnSpec, table: TableSummary) -> tuple[dict[str, list[FamilyName]], bool]:
    """Each column's leaf families, and whether they are all its default ones."""
    table.check_names(spn.families)
    families, are_default = {}, True
    for column, largest in zip(table.columns, table.largest, strict=True):
        if column.type == "real" and column.min is not None and column.min == column.max:
            raise Invalid(
                "invalid_spec", f"Column {column.name!r} is real and its min equals its max: it has no density."
            )
        usual = default_families(column, spn.structure == "learned", largest)
        families[column.name] = spn.families.get(column.name) or usual
        are_default &= families[column.name] == usual
        for family in families[column.name]:
            check_family(column, family, largest, "spn.families")
    return families, are_default


def _fill_training(training: TrainingSpec, table: TableSummary, spn: SpnSpec, planner: Planner) -> TrainingSpec:
    max_rows = training.max_rows
    if max_rows is None and training.max_seconds:
        affordable = max(1000, int(planner.affordable_cells(training.max_seconds) / len(table.columns)))
        max_rows = affordable if affordable < table.n_rows else None
    usual = planner.schedule(
        spn, table, min(table.n_rows, max_rows or table.n_rows) * len(table.columns), training.effort
    )
    chains = training.chains or min(usual.chains, training.draws or usual.chains)
    draws = training.draws or max(usual.draws, chains)
    if draws < chains:
        raise Invalid("invalid_spec", f"training.draws ({draws}) is a total, so it must be at least chains ({chains}).")
    sweeps = training.sweeps or max(usual.sweeps, 2 * (training.burn_in or 0))
    longest = max(sweeps - planner.fewest_kept_sweeps, sweeps // 2)  # so that a short run keeps some
    burn_in = min(int(sweeps * usual.burn_in_share), longest) if training.burn_in is None else training.burn_in
    if burn_in >= sweeps:
        raise Invalid(
            "invalid_spec", f"training.burn_in ({burn_in}) must be below sweeps ({sweeps}), which includes it."
        )
    if training.validation_fraction and table.n_rows < 2:
        raise Invalid("invalid_spec", "A table of one row has none to spare for training.validation_fraction.")
    filled = {"chains": chains, "draws": draws, "sweeps": sweeps, "burn_in": burn_in, "max_rows": max_rows}
    if usual.adapts and training.adaptation is None:  # not by `burn_in`, which resuming moves
        filled["adaptation"] = int(usual.sweeps * usual.burn_in_share)
    return training.model_copy(update=filled)


def plan_job(spec: JobSpec, table: TableSummary) -> Plan:
    """The spec with its engine chosen and every default filled in, and what the job will need."""
    if spec.spn.structure != "graph" and (spec.spn.nodes is not None or spec.spn.root is not None):
        raise Invalid("invalid_graph", "spn.root and spn.nodes need spn.structure 'graph'.")
    families, are_default = _families(spec.spn, table)
    spn = with_engine_chosen(spec, are_default)
    spn = spn.model_copy(update={"families": families, "repeats": spn.repeats or "auto"})
    table.check_names(spn.targets)
    planner = engine_for(spn).planner
    spn = planner.fill_spn(spn, table, spec.training.max_seconds or np.inf, spec.training.effort)
    training = _fill_training(spec.training, table, spn, planner)
    if spec.tuning and table.n_rows < 2:
        raise Invalid("invalid_spec", "Tuning needs a validation row, and the table has only one row.")
    markers = marker_columns(table.columns, gapped_columns(table.columns, spn))
    if markers and spn.structure == "graph":
        planner.size(spn, table)  # so that a fault is named by the user's own nodes
    marked = TableSummary(table.all_columns + markers, table.n_rows, table.largest + [1.0] * len(markers))
    size = planner.size(with_markers(spn, table.columns), marked)
    memory = _PROCESS_BYTES + planner.memory_bytes(size, marked, training)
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
