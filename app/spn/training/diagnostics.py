"""From chains and the finished model to reports, with warnings in plain words."""

from collections.abc import Collection, Sequence

import numpy as np

from app.core.columns import Table, modelled
from app.core.errors import Caveat
from app.core.reports import ChainReport, Diagnostics
from app.core.specs import JobSpec
from app.spn.encoding.evidence import evidence_from
from app.spn.encoding.gaps import predictable_gaps
from app.spn.encoding.layer import Coded
from app.spn.engines.base import Model
from app.spn.engines.chain import mean_of_possible
from app.spn.engines.choice import AnyChain, engine_for
from app.spn.leaves.dispatch import FAMILIES
from app.spn.numerics.jit import Floats
from app.spn.training.convergence import effective_sample_size, split_r_hat

_MOST_NAMED = 5


def _after_burn_in(report: ChainReport) -> Floats:
    return np.array(report.log_likelihood)[np.array(report.sweep) > report.burn_in]


def _mean(values: Sequence[float | None]) -> float | None:
    present = [value for value in values if value is not None]
    return float(np.mean(present)) if present else None


def chain_report(chain: AnyChain) -> ChainReport:
    progress = chain.progress
    kept = [fit for sweep, _, fit, _ in progress.trace if sweep > progress.burn_in and chain.is_sampler]
    return ChainReport(
        chain=chain.data.index,
        sweeps=progress.sweep,
        burn_in=progress.burn_in,
        seconds_per_sweep=progress.sampler_seconds / max(progress.sweep, 1),
        effective_sample_size=effective_sample_size(np.array([kept])),
        split_r_hat=split_r_hat(np.array([kept])),
        acceptance_by_depth=[accepted / tried if tried else None for tried, accepted in chain.moves.tolist()],
        sweep=[point[0] for point in progress.trace],
        seconds=[point[1] for point in progress.trace],
        log_likelihood=[point[2] for point in progress.trace],
        held_out_log_likelihood=[point[3] for point in progress.trace],
    )


def diagnose(model: Model, spec: JobSpec, chains: list[ChainReport], held_out: Floats | Coded) -> Diagnostics:
    kept = [_after_burn_in(chain) for chain in chains]
    ensemble = spec.spn.structure != "graph" and len(chains) > 1
    comparable = (
        not ensemble
        and engine_for(spec.spn).planner.is_sampler(spec.training)
        and len({len(series) for series in kept}) == 1
    )
    depths = range(max(len(chain.acceptance_by_depth) for chain in chains))
    if isinstance(held_out, Coded):
        fit = model.log_density(held_out.evidence) + held_out.log_scale
    else:
        fit = model.log_density(evidence_from(model.support, held_out)) if len(held_out) else np.empty(0)
    return Diagnostics(
        seconds_per_sweep=float(np.mean([chain.seconds_per_sweep for chain in chains])),
        log_likelihood=_mean([series.mean() for series in kept if len(series)]),
        held_out_log_likelihood=mean_of_possible(fit),
        held_out_impossible_rows=int(np.isinf(fit).sum()),
        acceptance_by_depth=[_mean([a for c in chains for a in c.acceptance_by_depth[d : d + 1]]) for d in depths],
        ensemble=ensemble,
        split_r_hat=split_r_hat(np.array(kept)) if comparable else None,
        family_weights={
            column.name: {family: weight for family, weight in zip(FAMILIES, weights, strict=True) if weight}
            for column, weights in zip(model.columns, model.family_weights().tolist(), strict=True)
            if column.name in spec.spn.families  # and so is no marker of gaps
        },
        chains=chains,
    )


def table_warnings(table: Table, spec: JobSpec, copies: int, explained: Collection[str] = ()) -> list[Caveat]:
    """Rules say where the gaps of the `explained` columns are, so modelling those gaps would add little."""
    warnings = []
    if copies and spec.spn.repeats != "drop":
        detail = (
            f"{copies:,} of the {len(table.values):,} rows repeat another in every modelled column, and were left "
            "out, since copies would invent dependence and make fresh rows look odd. If they are separate events, set "
            'spn.repeats to "keep".'
        )
        warnings.append(Caveat("repeated_rows", detail))
    pairs = predictable_gaps(modelled(table.columns), table.values) if spec.spn.missing == "ignored" else []
    if pairs := [pair for pair in pairs if pair[0] not in explained]:
        named = "; ".join(f"{gapped!r} from {other!r}" for gapped, other in pairs[:_MOST_NAMED])
        more = f"; and {len(pairs) - _MOST_NAMED} more" if len(pairs) > _MOST_NAMED else ""
        detail = (
            f"Whether a cell is missing can be predicted: {named}{more}. The model takes a gap to say nothing. "
            'Set spn.missing to "modelled" to learn from gaps, and to have them in samples.'
        )
        warnings.append(Caveat("missing_is_informative", detail))
    return warnings


def held_out_warnings(diagnostics: Diagnostics) -> list[Caveat]:
    detail = (
        f"The model gives probability zero to {diagnostics.held_out_impossible_rows:,} of the validation rows, and "
        "held_out_log_likelihood leaves them out. Categorical leaves alone allow no value beyond their bins."
    )
    return [Caveat("impossible_validation_rows", detail)] if diagnostics.held_out_impossible_rows else []


def run_warnings(spec: JobSpec, chains: list[ChainReport], n_columns: int, n_rows: int) -> list[Caveat]:
    warnings = []
    if n_rows == spec.training.max_rows:
        detail = f"Only {n_rows:,} random rows were used, as training.max_rows says; a short max_seconds sets it."
        warnings.append(Caveat("row_limit", detail))
    shortest = min(chain.sweeps for chain in chains)
    if len(chains) != spec.training.chains or shortest != spec.training.sweeps:
        detail = (
            f"max_seconds ended the job early: {len(chains)} of {spec.training.chains} chains ran, the shortest for "
            f"{shortest} of {spec.training.sweeps} sweeps. The model is usable; more time would improve it."
        )
        warnings.append(Caveat("time_limit", detail))
    planner, advice = engine_for(spec.spn).planner, "Raise training.sweeps, or resume the job."
    kept = [_after_burn_in(chain) for chain in chains]
    if (fewest := min(map(len, kept))) < planner.fewest_kept_sweeps:
        detail = f"The run was too short to judge: only {fewest} sweeps followed the burn-in. {advice}"
        return [*warnings, Caveat("run_too_short", detail)]
    drift = np.mean([series[len(series) // 2 :].mean() - series[: len(series) // 2].mean() for series in kept])
    noise = np.mean([np.diff(series).std() for series in kept]) / np.sqrt(len(kept))
    if drift > max(planner.most_drift * n_columns, 2 * noise):
        detail = f"The run was too short: the fit still rose by {drift:.2f} nats a row after the burn-in. {advice}"
        warnings.append(Caveat("run_too_short", detail))
    return warnings
