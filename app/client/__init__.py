"""A Python client of the service. It speaks only HTTP, and loads none of the mathematics."""

from app.client.cells import between, missing, not_missing, one_of
from app.client.client import Client
from app.client.errors import ServiceError, ServiceWarning
from app.client.model import Model
from app.client.records import Column, Dataset, Dependence, Job, Moments

__all__ = [
    "Client",
    "Column",
    "Dataset",
    "Dependence",
    "Job",
    "Model",
    "Moments",
    "ServiceError",
    "ServiceWarning",
    "between",
    "missing",
    "not_missing",
    "one_of",
]
