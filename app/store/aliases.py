"""Names for models. Whoever changes one, or deletes a model, first waits for the others who do."""

import re

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.core.errors import Caveat, Conflict, NotFound
from app.store.database import fetch, new_id, now, take_turns
from app.store.schema import AliasRow, ModelRow
from app.store.store import Store

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
LONGEST_HISTORY = 100
_TURN = 7565423


def no_such_alias(name: str) -> NotFound:
    return NotFound("alias_not_found", f"There is no alias named {name[:80]!r}.")


def model_in_use(names: list[str]) -> Conflict:
    shown = ", ".join(f"@{name}" for name in names[:10]) + (" and others" if len(names) > 10 else "")
    return Conflict("model_in_use", f"The model is in use as {shown}. Move or delete each such alias first.")


def _find(session: Session, name: str) -> AliasRow | None:
    return session.scalar(select(AliasRow).where(AliasRow.name == name)) if NAME.fullmatch(name) else None


def fetch_alias(session: Session, name: str) -> AliasRow:
    if (row := _find(session, name)) is None:
        raise no_such_alias(name)
    return row


def _point(session: Session, name: str, model_id: str) -> AliasRow:
    row, time = _find(session, name), now(session)
    if row is None:
        row = AliasRow(id=new_id(), created_at=time, name=name, model_id=model_id, updated_at=time, history=[])
        session.add(row)
    elif row.model_id != model_id:  # so that a repeated request changes nothing
        replaced = {"model_id": row.model_id, "set_at": row.updated_at, "replaced_at": time}
        row.model_id, row.updated_at, row.history = model_id, time, [replaced, *row.history][:LONGEST_HISTORY]
    return row


def set_alias(store: Store, name: str, model: str) -> AliasRow:
    """`model` is an id, or `@` and another alias, whose present model is taken."""
    with store.transaction() as session:
        take_turns(session, _TURN)
        if model.startswith("@"):
            model = fetch_alias(session, model[1:]).model_id
        return _point(session, name, fetch(session, ModelRow, model).id)


def move_for_job(session: Session, name: str, model_id: str, submitted_at: float) -> Caveat | None:
    """Warns if that undoes a move which the job's submitter cannot have known of."""
    take_turns(session, _TURN)
    history = _point(session, name, model_id).history
    if not history or history[0]["set_at"] <= submitted_at:
        return None
    return Caveat(
        "alias_moved_meanwhile",
        f"The alias {name!r} was set to model {history[0]['model_id']} after this job was submitted. "
        "It now names this job's model.",
    )


def delete_alias(store: Store, name: str) -> None:
    with store.transaction() as session:
        take_turns(session, _TURN)
        session.delete(fetch_alias(session, name))


def fetch_unnamed(session: Session, model_id: str) -> ModelRow:
    """A model that no alias names, or can come to name before this transaction ends."""
    take_turns(session, _TURN)
    model = fetch(session, ModelRow, model_id)
    if names := list(session.scalars(select(AliasRow.name).where(AliasRow.model_id == model.id).order_by(AliasRow.id))):
        raise model_in_use(names)
    return model
