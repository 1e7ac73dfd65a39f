"""`spn_client` for those who have the service's libraries: answers are Polars frames and NumPy arrays, sent as tables.

It speaks only HTTP, and loads none of the mathematics.
"""

from app.client.client import Client
from app.client.model import Model
from spn_client import (
    Alias,
    Column,
    Dataset,
    Dependence,
    Job,
    Moments,
    Rule,
    ServiceError,
    ServiceWarning,
    between,
    missing,
    not_missing,
    one_of,
)

__all__ = [
    "Alias",
    "Client",
    "Column",
    "Dataset",
    "Dependence",
    "Job",
    "Model",
    "Moments",
    "Rule",
    "ServiceError",
    "ServiceWarning",
    "between",
    "missing",
    "not_missing",
    "one_of",
]
