"""Learn the joint distribution of a table and ask it questions, in this process and with no server.

model = spn_service.fit(frame)
model.density(frame), model.fill(frame), model.sample(100)
"""

from spn_service import _app  # noqa: F401

# isort: split
from app.library.fitting import fit
from app.library.model import Model, load
from spn_client import (
    Column,
    Dependence,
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
    "Column",
    "Dependence",
    "Model",
    "Moments",
    "Rule",
    "ServiceError",
    "ServiceWarning",
    "between",
    "fit",
    "load",
    "missing",
    "not_missing",
    "one_of",
]
