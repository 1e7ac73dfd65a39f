"""A model's columns and training, described as the API describes them."""

from typing import Any

import numpy as np

from app.core.columns import Column, modelled
from app.spn.facts.rules import described
from app.store.formats import StoredModel
from app.tables.cells import CellCodec

Json = dict[str, Any]


def describe_column(column: Column) -> Json:
    """In the user's values, where a `Column` has its range, and a datetime its bounds, as cells are held."""
    about: Json = {"name": column.name, "type": column.type, "missing": column.missing}
    if column.type == "ignored":
        return about
    if column.type == "categorical":
        return about | {"categories": list(column.categories)}
    decode, step = CellCodec(column).decode, column.step
    about["seen"] = column.seen and decode(np.array(column.seen))
    about["step"] = int(step) if step and column.type != "real" and step % 1 == 0 else step
    if not column.is_temporal:
        return about | {"min": column.min, "max": column.max}
    low, high = decode(np.array([column.min, column.max], float))
    return (
        about | {"min": low, "max": high, "spelling": column.spelling} | ({"unit": column.unit} if column.unit else {})
    )


def describe_model(model: StoredModel) -> Json:
    """Its columns, rules, spec, diagnostics, warnings and evaluation."""
    return {
        **model.provenance.model_dump(mode="json"),
        "columns": list(map(describe_column, model.columns)),
        "pooling": model.pooling,
        "rules": [described(rule, modelled(model.columns)) for rule in model.facts.rules],
        "evaluation": model.evaluation and model.evaluation.model_dump(mode="json"),
    }
