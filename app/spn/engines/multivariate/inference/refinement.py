"""Recomputes by Genz's lattice rule the leaves whose moment-matched probabilities of a box are too rough."""

import math

from app.spn.engines.multivariate.inference.effects import (
    read_component,
)
from app.spn.engines.multivariate.inference.genz import box_mass, prepare_box
from app.spn.engines.multivariate.inference.matching import (
    match_gaussians,
    plan_messages,
    send_messages,
)
from app.spn.engines.multivariate.inference.messages import (
    pass_up,
)
from app.spn.engines.multivariate.inference.packing import PackedEnsemble
from app.spn.engines.multivariate.inference.responsibilities import DEEP, Workspace, responsibilities
from app.spn.engines.multivariate.inference.row_evidence import RowEvidence
from app.spn.numerics import lane_special
from app.spn.numerics.jit import kernel, wide
from app.spn.numerics.lanes import (
    LANES,
    larger,
    load,
    store,
    total,
)
from app.spn.numerics.special import log

ERROR_TOLERANCE = 2e-3  # of a row's probability
_WORTH_REFINING = 3e-6  # a leaf's share times its error estimate
_POINTS, _POINTS_IF_DEEP = 2048, 16_384  # for all leaves together; each gets at least a lane's worth
_LEAST_TRUSTED = 1e-12  # further out a lattice misses the mass, and moment matching does better
_SAMPLED_COMPONENTS, _SAMPLED_LANES = 100, 4  # of each, where unknown labels make too many to refine them all


@kernel
def lattice_log_probability(
    gaussians: PackedEnsemble, tree: int, leaf: int, cells: RowEvidence, effort: tuple[int, int], work: Workspace
) -> float:
    """The known numbers' log probability under one leaf, by Genz's method; NaN too far out in a tail.

    `effort` is the lattice's shift, and its rounds for each cell after the first.
    """
    found = 0.0
    for block in range(gaussians.first_block[tree], gaussians.first_block[tree + 1]):
        narrow, known, _ = prepare_box(gaussians, block, leaf, cells, leaf < 0, work.box)
        rounds = 1 + effort[1] * max(known - 1, 0)
        mass = box_mass(gaussians, cells, known, effort[0], rounds, work.box, work.weights) if known else 1.0
        found += narrow + (log(mass) if mass > _LEAST_TRUSTED or known == 1 else math.nan)
    return found


@kernel
def _refine_component(
    packed: PackedEnsemble, component: int, least: float, taken: float, cells: RowEvidence, work: Workspace
) -> tuple[float, float]:
    """Refines a systematic sample of its lanes, with a chance of one for those whose share times error is `least`.

    `taken` was the component's own chance. Returns the change of share, and the error estimate, of the leaves left out
    for which these stand.
    """
    components, points = work.components, _POINTS_IF_DEEP if work.depth[0] >= DEEP else _POINTS
    chunk, code = components.chunk[component], components.code[component]
    tree, waiting, change, seen = packed.tree[chunk], 0.5, 0.0, 0.0
    read_component(packed, tree, components.summed[tree, : components.n_summed[tree]], code, cells, work.labels)
    if components.is_matched[tree]:
        plan_messages(packed, tree, wide(-1), cells, work.slot, work.labels, work.matching)
        pass_up(packed, tree, chunk, work.labels, False)
        send_messages(packed, tree, chunk, work.labels, work.matching)
        match_gaussians(packed, tree, chunk, wide(-1), wide(0), work.matching)
    for lane in range(LANES):
        share, error, leaf = work.share[component, lane], work.error[component, lane], chunk * LANES + lane
        if share * error < _WORTH_REFINING * (least == 0.0) or error < ERROR_TOLERANCE or share == 0.0:
            continue
        chance = min(share * error / max(least, 1e-300), 1.0)
        waiting += chance
        if waiting < 1.0:
            continue
        waiting, effort = waiting - 1.0, (leaf + code * packed.log_weight.size, int(share * points / LANES))
        if components.is_matched[tree]:
            found = lattice_log_probability(work.matching.ensemble, wide(0), lane, cells, effort, work)
        else:
            found = lattice_log_probability(packed, tree, leaf, cells, effort, work)
        if not math.isnan(found):
            found, others = found + work.log_labels[component, lane], 1 / (taken * chance) - 1
            change += share * math.expm1(min(found - work.log_joint[component, lane], 2.0)) * others
            seen += share * error * others
            work.log_joint[component, lane], work.error[component, lane] = found, 0.0
    return change, seen


@kernel
def refine(packed: PackedEnsemble, cells: RowEvidence, work: Workspace) -> bool:
    """Recomputes the leaves whose error estimates matter, and returns whether there were any.

    Where labels are summed over or matched, it takes a systematic sample in proportion to those estimates, and corrects
    the other leaves by a ratio estimate: the sample's change for each unit of estimated error.
    """
    whole = responsibilities(work)[1]
    if whole <= ERROR_TOLERANCE:
        return False
    components, is_sampled = work.components, False
    for tree in range(len(packed.is_fallback)):
        is_sampled |= components.is_matched[tree] or components.n_summed[tree] > 0
    waiting, change, seen = 0.5, 0.0, 0.0
    for component in range(components.first[-1]):
        error = total(load(work.share, component) * load(work.error, component))
        chance = min(_SAMPLED_COMPONENTS * error / whole, 1.0) if is_sampled else 1.0 * (error > _WORTH_REFINING)
        waiting += chance
        if waiting >= 1.0:
            own = _refine_component(packed, component, is_sampled * error / _SAMPLED_LANES, chance, cells, work)
            waiting, change, seen = waiting - 1.0, change + own[0], seen + own[1]
    for component in range(components.first[-1] if seen > 0.0 else 0):
        factor = larger(1.0 + change / seen * load(work.error, component), 0.05)
        store(work.log_joint, component, load(work.log_joint, component) + lane_special.log(factor))
    return True
