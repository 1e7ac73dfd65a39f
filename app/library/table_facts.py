"""What a job learns from its table apart from the networks: its entities, its rules and its histograms."""

import numpy as np
import polars as pl

from app.core.columns import Table, modelled
from app.core.errors import Caveat
from app.core.specs import JobSpec, RuleChanges
from app.spn.encoding.repeats import without_copies
from app.spn.facts.changes import fitted, fitted_key, identity, parsed_changes, warning_of_added
from app.spn.facts.entities import Entity, Naming, find_entities, find_keys, telling_traits, with_full_names
from app.spn.facts.facts import Facts, find_all_rules, histograms_of, with_exceptions_judged, with_share
from app.spn.facts.kinds.keys import Key
from app.spn.facts.rules import Rule, in_mending_order
from app.spn.numerics.jit import Floats
from app.spn.training.preparation import Prepared
from app.tables.identifiers import entity_identifier
from app.tables.series import typed_series


def _distinct_rows(values: Floats, prepared: Prepared, spec: JobSpec) -> Floats:
    """The table without its copies. They are looked for again only if the split left out other rows as well."""
    if not prepared.copies:
        return values
    kept = np.union1d(prepared.used, prepared.held)
    return values[kept if len(kept) + prepared.copies == len(values) else without_copies(values, spec.spn.repeats)]


def _namings(table: Table) -> dict[str, Naming]:
    """The columns that name entities: ignored ones whose values repeat, and modelled ones."""
    found = {}
    for column, cells in zip(modelled(table.columns), table.values.T, strict=True):
        if column.type in ("categorical", "integer"):
            distinct = typed_series(column, np.unique(cells[~np.isnan(cells)])).alias("").cast(pl.String)
            if identifier := entity_identifier(column, distinct):
                found[column.name] = Naming(identifier, cells)
    for column in table.columns:
        if column.identifier and column.name in table.groups:
            found[column.name] = Naming(column.identifier, table.groups[column.name])
    return with_full_names({column.name: found[column.name] for column in table.columns if column.name in found})


def _rules(
    table: Table, prepared: Prepared, spec: JobSpec, entities: list[Entity], namings: dict[str, Naming]
) -> tuple[list[Rule], list[Caveat]]:
    """The rules, and what is to be said of the user's changes."""
    columns, values = prepared.layer.columns, table.values

    def completed(rule: Rule) -> Rule | None:
        if isinstance(rule, Key):
            return fitted_key(rule, values, columns, entities, namings)
        return with_share(fitted(rule, values, columns), values, columns)

    found = find_all_rules(columns, _distinct_rows(values, prepared, spec), telling_traits(entities, values))
    found += filter(None, map(completed, find_keys(columns, values, entities, namings)))
    changes = spec.spn.rules if isinstance(spec.spn.rules, RuleChanges) else RuleChanges()
    parsed, dropped = parsed_changes(changes, prepared.layer.all_columns)
    added, known, warnings = list(map(completed, parsed)), {identity(rule, columns) for rule in found}, list[Caveat]()
    for text, own in zip(changes.add, added, strict=True):
        warnings += warning_of_added(text, own, len(values))
    for text, rule in zip(changes.drop, dropped, strict=True):
        if identity(rule, columns) not in known:
            warnings.append(Caveat("rule_not_found", f"The rule {text[:200]!r} was not found, so none is dropped."))
    replaced = {identity(rule, columns) for rule in (*filter(None, added), *dropped)}
    rules = with_exceptions_judged([own for own in found if identity(own, columns) not in replaced], values, columns)
    return in_mending_order([*filter(None, added), *rules]), warnings


def facts_and_warnings(table: Table, prepared: Prepared, spec: JobSpec) -> tuple[Facts, list[Caveat]]:
    """Rules are of all rows. Histograms count copies too, unless rows are held out, of which they must not tell."""
    if prepared.plain:
        return Facts(), []
    columns, values, namings = prepared.layer.columns, table.values, _namings(table)
    entities = find_entities(columns, values, namings)
    rules, warnings = _rules(table, prepared, spec, entities, namings) if spec.spn.rules else ([], [])
    is_whole = len(prepared.used) + prepared.copies == len(values)
    histograms = histograms_of(columns, values if is_whole else values[prepared.used])
    return Facts(rules=rules, histograms=histograms, entities=entities), warnings
