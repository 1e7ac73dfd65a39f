"""A job's table and spec as its network sees them. Both follow from the dataset and the spec, so all tasks agree."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.core.columns import Column, Table, modelled
from app.core.specs import JobSpec, LeafNode, Repeats, SpnSpec, TrainingSpec
from app.spn.encoding.asked import as_asked
from app.spn.encoding.axes import Axis
from app.spn.encoding.fitting import fit_axis
from app.spn.encoding.gaps import MISSING, PRESENT, gapped_columns, with_markers
from app.spn.encoding.layer import Coded, Encoding, Layer, plain_encoding
from app.spn.encoding.repeats import without_copies
from app.spn.encoding.steps import seen_range
from app.spn.encoding.tied_dates import with_ties_kept
from app.spn.encoding.training_data import Purpose, SharedResults, TrainingData, split_rows
from app.spn.engines.choice import engine_for
from app.spn.leaves.dispatch import BY_NAME
from app.spn.numerics.jit import Floats, Indices


@dataclass(frozen=True)
class Prepared:
    layer: Layer
    table: Table  # the rows to train on, in codes
    spec: JobSpec  # for those
    held_out: Coded
    log_scale: float  # the training rows' mean
    copies: int  # rows left out as such
    used: Indices  # of the dataset's rows
    held: Indices
    plain: bool
    shared: SharedResults = field(default_factory=SharedResults, init=False, compare=False)

    def data(self, index: int) -> TrainingData:
        data = TrainingData(self.table, self.spec, index)
        data.scored, data.log_scale, data.shared = self.held_out, self.log_scale, self.shared
        data.copied_share = self.copies / (self.copies + len(self.table.values))
        data.drops_idle_choices = not self.plain and any(column.missing for column in self.layer.columns)
        return data


def _coded_prior(leaf: LeafNode, column: Column, axis: Axis) -> LeafNode:
    """A user's prior is in the column's units."""
    if leaf.prior is None or leaf.prior.rate is None or leaf.family is None:
        return leaf
    size = axis.code_size
    changes = {"rate": leaf.prior.rate / size ** BY_NAME[leaf.family].rate_power}
    if leaf.prior.mean is not None:
        changes["mean"] = (leaf.prior.mean - column.offset - axis.origin) / size
    return leaf.model_copy(update={"prior": leaf.prior.model_copy(update=changes)})


def _coded_spec(spec: JobSpec, layer: Layer) -> JobSpec:
    spn = spec.spn
    by_name = {column.name: (column, axis) for column, axis in zip(layer.columns, layer.axes, strict=True)}
    if spn.nodes:
        nodes = [
            _coded_prior(node, *by_name[node.column]) if isinstance(node, LeafNode) else node for node in spn.nodes
        ]
        spn = spn.model_copy(update={"nodes": nodes})
    training = spec.training.model_copy(update={"validation_fraction": 0.0, "max_rows": None})
    return JobSpec.model_construct(spn=with_markers(spn, layer.columns), training=training, tuning=None)


def _fit_layer(table: Table, rows: Indices, spn: SpnSpec) -> Layer:
    columns, axes, cells = list[Column](), list[Axis](), iter(table.values.T)
    sharp = engine_for(spn).planner.needs_sharp_edges(spn)
    for column in table.columns:
        if column.type != "ignored":
            values, axis = next(cells)[rows], Axis(step=1.0, digits=0)
            if column.type != "categorical":
                own = [
                    node.family for node in spn.nodes or [] if isinstance(node, LeafNode) and node.column == column.name
                ]
                families = [family for family in own if family] or spn.families[column.name]
                axis, step = fit_axis(column, values[~np.isnan(values)], families, sharp)
                column = replace(column, step=step, seen=seen_range(values))
            axes.append(axis)
        columns.append(column)
    if spn.repeats is not None:  # a job that began in format version 2 has none, and keeps its chains' axes
        axes = with_ties_kept(modelled(table.columns), axes, table.values[rows[:: len(rows) // 10_000 + 1]])
    gapped = gapped_columns(modelled(table.columns), spn)
    return Layer(tuple(columns), Encoding(axes=axes, models_gaps=spn.missing == "modelled", gapped=gapped))


def _codes(layer: Layer, values: Floats, rows: Indices, rng: np.random.Generator) -> tuple[Floats, float]:
    """One code for each cell, at random if its step has several; and the mean log scale of a row."""
    codes, log_scale = np.empty((len(rows), len(layer.network_columns)), order="F"), 0.0
    for place, (column, axis) in enumerate(zip(layer.columns, layer.axes, strict=True)):
        own = codes[:, place] = axis.position(values[rows, place])
        present = ~np.isnan(own)
        if column.type == "real" or column.is_temporal:
            log_scale -= math.log(axis.step or 1) * present.mean()
        if axis.week:
            first, stop = axis.week.first_code(own), axis.week.first_code(own + 1)
            codes[:, place] = first + np.floor(rng.random(len(own)) * (stop - first))
            log_scale += np.log((stop - first)[present]).sum() / len(own)
        if axis.step:  # a value at a bound may be nearest to a step beyond it
            codes[:, place] = codes[:, place].clip(layer.support.lower[place] + 0.5, layer.support.upper[place] - 0.5)
        if place in layer.markers:
            codes[:, layer.markers[place]] = np.where(present, PRESENT, MISSING)
    return codes, float(log_scale)


class Split(NamedTuple):
    used: Indices
    held: Indices
    copies: int  # rows left out as such


def split_table(values: Floats, training: TrainingSpec, plain: bool = False, repeats: Repeats | None = None) -> Split:
    """Copies are left out first, so that none stands on the other side."""
    if plain or (kept := without_copies(values, repeats)) is None:
        return Split(*split_rows(len(values), training), 0)
    used, held = split_rows(len(kept), training)
    return Split(kept[used], kept[held], len(values) - len(kept))


def prepare_table(table: Table, spec: JobSpec, plain: bool = False) -> Prepared:
    """`spec` has its defaults filled in. A job that began in format version 1 stays `plain`, with no encoding."""
    used, held, copies = split_table(table.values, spec.training, plain, spec.spn.repeats)
    layer = Layer(table.columns, plain_encoding(table.columns)) if plain else _fit_layer(table, used, spec.spn)
    codes, log_scale = _codes(layer, table.values, used, np.random.default_rng([spec.training.seed, Purpose.CODES]))
    return Prepared(
        layer=layer,
        table=Table(layer.network_columns, codes),
        spec=_coded_spec(spec, layer),
        held_out=layer.encode(as_asked(layer.markers, table.values[held])),
        log_scale=log_scale,
        copies=copies,
        used=used,
        held=held,
        plain=plain,
    )
