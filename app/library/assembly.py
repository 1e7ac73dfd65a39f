"""Joining trained chains into a model."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from app.core.columns import Table
from app.core.reports import ChainReport, Provenance
from app.core.specs import JobSpec
from app.library.appraisal import evaluation_of
from app.library.table_facts import facts_and_warnings
from app.spn.engines.choice import TrainedChain, model_of
from app.spn.facts.rules import about_gaps
from app.spn.facts.serial import serial_warnings
from app.spn.inference.held_out_score import calibrate
from app.spn.inference.microaggregation import microaggregate
from app.spn.inference.model import TableModel
from app.spn.training.diagnostics import diagnose, held_out_warnings, run_warnings, table_warnings
from app.spn.training.folds import train_folds
from app.spn.training.preparation import Prepared
from app.store.formats import StoredModel


def assemble(
    table: Table, prepared: Prepared, spec: JobSpec, chains: list[TrainedChain], reports: list[ChainReport]
) -> StoredModel:
    """The chains' mixture, with the table's rules, the models of its folds, the diagnostics and the evaluation."""
    layer, n_rows = prepared.layer, len(prepared.table.values)
    with ThreadPoolExecutor(1) as beside:  # the search for rules keeps only one core busy
        training = beside.submit(copy_context().run, train_folds, table, prepared)
        facts, of_rules = facts_and_warnings(table, prepared, spec)
        folds = training.result()
    centroids = microaggregate(layer.columns, table.values, prepared.used, len(folds)) if folds else None
    model = TableModel(layer, model_of(layer.network_columns, chains), facts, folds, centroids)
    if folds:
        facts = facts.model_copy(update={"calibration": calibrate(model, table.values, prepared.used)})
    diagnostics = diagnose(model.network, spec, reports, prepared.held_out)
    evaluation = evaluation_of(table, prepared, model)
    warnings = run_warnings(spec, reports, len(layer.network_columns), n_rows) + held_out_warnings(diagnostics)
    explained = {layer.columns[rule.subject].name for rule in about_gaps(facts.rules)}
    warnings += table_warnings(table, spec, prepared.copies, explained) + of_rules
    warnings += serial_warnings(layer.columns, table.values, facts.entities or [])
    provenance = Provenance(n_rows=n_rows, spec=spec, diagnostics=diagnostics, warnings=warnings)
    encoding = None if prepared.plain else layer.encoding
    return StoredModel(layer.all_columns, provenance, chains, encoding, facts, evaluation, folds, centroids)
