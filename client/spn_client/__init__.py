"""A client of spn-service. It needs only the standard library, and answers in pandas or Polars when asked in them."""

from spn_client.cells import between, missing, not_missing, one_of
from spn_client.errors import ServiceError, ServiceWarning
from spn_client.light import Client, Model
from spn_client.records import Alias, Column, Dataset, Dependence, Job, Moments, Rule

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
