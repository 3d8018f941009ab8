"""Loading, shadowing, promoting and rolling back. Workers pick each change up by themselves."""

from datetime import datetime
from typing import Literal

from fastapi import HTTPException
from pydantic import BaseModel
from sqlalchemy import Connection, select, update

from app.access import audit
from app.access.principal import Principal
from app.services import Services
from app.store import models as store
from app.store.tables.core import models

Change = Literal["shadow", "unshadow", "promote"]


class Model(BaseModel):
    id: str
    event: str
    events: list[str]
    role: Literal["active", "shadow"] | None
    created_at: datetime
    activated_at: datetime | None


def list_models(connection: Connection) -> list[Model]:
    listed = select(*models.c[tuple(Model.model_fields)])
    rows = connection.execute(listed.order_by(models.c.role, models.c.created_at.desc()))
    return [Model(**row._asdict()) for row in rows]


def load(services: Services, caller: Principal, content: bytes) -> Model:
    """Store a bundle's file, without putting it to use."""
    from model.bundles.bundle import Bundle

    bundle = Bundle.from_json(content)
    with services.engine.begin() as connection:
        return _audited(connection, caller, store.register(connection, bundle))


def change(services: Services, caller: Principal, model_id: str, how: Change) -> Model:
    with services.engine.begin() as connection:
        model = next((each for each in _locked(connection) if each.id == model_id), None)
        if model is None:
            raise HTTPException(404, "No model with this id has been loaded.")
        if how == "promote":
            store.activate(connection, model_id)
        elif how == "shadow":
            store.set_shadow(connection, model_id)
        elif model.role == "shadow":
            store.set_shadow(connection, None)
        return _audited(connection, caller, model_id)


def roll_back(services: Services, caller: Principal) -> Model:
    with services.engine.begin() as connection:
        earlier = predecessor(_locked(connection))
        if earlier is None:
            raise HTTPException(409, "No other model was active before this one.")
        # Forgetting its turn lets a second rollback go further back, rather than return to it.
        active = update(models).where(models.c.role == "active")
        connection.execute(active.values(activated_at=None))
        store.activate(connection, earlier.id)
        return _audited(connection, caller, earlier.id)


def predecessor(loaded: list[Model]) -> Model | None:
    """The model that a rollback would restore."""
    turns = {m.activated_at: m for m in loaded if m.activated_at and m.role != "active"}
    return turns[max(turns)] if turns else None


def _locked(connection: Connection) -> list[Model]:
    store.lock_roles(connection)
    return list_models(connection)


def _audited(connection: Connection, caller: Principal, model_id: str) -> Model:
    caller.action = f"{caller.action} ({model_id})"
    audit.record(connection, caller)
    return next(model for model in list_models(connection) if model.id == model_id)
