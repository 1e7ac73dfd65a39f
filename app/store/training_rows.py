"""The rows that a model was trained on, for as long as its dataset exists."""

from app.core.errors import Damaged, NotFound, Unavailable
from app.core.specs import JobSpec
from app.spn.numerics.jit import Floats
from app.spn.training.preparation import split_table
from app.store.database import fetch
from app.store.datasets import load_table
from app.store.schema import ModelRow
from app.store.store import Store


def training_rows(store: Store, model_id: str, plain: bool) -> Floats | None:
    """None also while the stores are away, since a loaded model goes on answering."""
    try:
        with store.transaction(read_only=True) as session:
            row = fetch(session, ModelRow, model_id)
        values = load_table(store, row.dataset_id).values if row.dataset_id else None
    except (NotFound, Unavailable, Damaged):
        return None
    spec = JobSpec.model_validate(row.description["spec"])
    return None if values is None else values[split_table(values, spec.training, plain, spec.spn.repeats).used]
