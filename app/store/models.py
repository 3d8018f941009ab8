"""Model bundles in Postgres. One is active, and one more may run in its shadow."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from sqlalchemy import ColumnElement, Connection, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from app.store.database import NotMigrated
from app.store.patients import text_problem
from app.store.tables.core import models, stays
from model.bundles import DEFAULT_MODEL
from model.errors import InputError
from model.readings.stay import Readings, Stay

if TYPE_CHECKING:
    from model.bundles.bundle import Bundle

_CACHED_BUNDLES = 8
_ROLES = select(models.c.role, models.c.id).where(models.c.role.is_not(None))

# An id is a hash of the bundle's content, so an entry is never out of date.
_bundles: dict[str, Bundle] = {}
_factors: dict[str, list[str]] = {}
_horizons: dict[str, dict[str, float]] = {}


def register(connection: Connection, bundle: Bundle) -> str:
    """Store a bundle, once it has shown that it can assess a stay."""
    if _is_stored(connection, bundle.id):
        return bundle.id
    # Only here, as the compiled code is slow to load and an API process seldom needs it.
    from model.prediction.assess import assess_events

    try:
        trial = assess_events(bundle, Stay(Readings.from_rows([("heart_rate", 0.0, 80.0)])), 1.0)
    except ArithmeticError:
        raise InputError(f"The model {bundle.id} fails on an ordinary reading.") from None
    connection.execute(
        insert(models)
        .values(
            id=bundle.id,
            event=bundle.event,
            events=[event.name for event in bundle.events],
            factors=sorted({name for event in trial for name in event.shares}),
            bundle=bundle.to_json(),
        )
        .on_conflict_do_nothing()
    )
    return bundle.id


def lock_roles(connection: Connection) -> None:
    """Changes of role take turns. Workers, which only refer to these rows, are not held up."""
    connection.execute(text("LOCK TABLE models IN SHARE ROW EXCLUSIVE MODE"))


def activate(connection: Connection, model_id: str) -> None:
    _assign(connection, "active", model_id)


def set_shadow(connection: Connection, model_id: str | None) -> None:
    _assign(connection, "shadow", model_id)


def ensure_active(connection: Connection, name_or_path: str | None) -> str:
    """Activate the named model. With no name, keep the active one, or start with the default."""
    if name_or_path is None and (active := role_ids(connection).get("active")):
        return active
    from model.bundles.bundle import load_bundle

    model_id = register(connection, load_bundle(name_or_path or DEFAULT_MODEL))
    activate(connection, model_id)
    return model_id


def role_ids(connection: Connection) -> dict[str, str]:
    """The ids of the `active` and the `shadow` model, where there is one."""
    return {row.role: row.id for row in connection.execute(_ROLES)}


def active_bundle(connection: Connection) -> Bundle:
    if (model_id := role_ids(connection).get("active")) is None:
        raise NotMigrated
    return get_bundle(connection, model_id)


def active_outline(connection: Connection) -> tuple[str, dict[str, float]]:
    """The active model's id, and its events' horizons in hours. This loads no compiled code."""
    if (model_id := role_ids(connection).get("active")) is None:
        raise NotMigrated
    if model_id not in _horizons:
        stored = select(models.c.bundle).where(models.c.id == model_id)
        first = json.loads(connection.execute(stored).scalar_one())
        events = (first, *first.get("further_events", ()))
        _horizons[model_id] = {own["event"]: own["policy"]["horizon_hours"] for own in events}
    return model_id, _horizons[model_id]


def get_bundle(connection: Connection, model_id: str) -> Bundle:
    if (bundle := _bundles.get(model_id)) is None:
        from model.bundles.bundle import Bundle

        _require(connection, model_id)
        stored = select(models.c.bundle).where(models.c.id == model_id)
        bundle = Bundle.from_json(connection.execute(stored).scalar_one())
        if len(_bundles) >= _CACHED_BUNDLES:
            _bundles.clear()
        _bundles[model_id] = bundle
    return bundle


def factor_names(connection: Connection, model_id: str) -> list[str]:
    """The order in which the model's stored contributions are kept."""
    if model_id not in _factors:
        stored = select(models.c.factors).where(models.c.id == model_id)
        _factors[model_id] = connection.execute(stored).scalar_one()
    return _factors[model_id]


def _is_stored(connection: Connection, model_id: str) -> bool:
    return connection.scalar(select(models.c.id).where(models.c.id == model_id)) is not None


def _require(connection: Connection, model_id: str) -> None:
    if text_problem("model", model_id) or not _is_stored(connection, model_id):
        raise InputError(f"No model with the id {model_id[:80]!r} has been loaded.")


def _assign(connection: Connection, role: str, model_id: str | None) -> None:
    lock_roles(connection)
    roles = role_ids(connection)
    if roles.get(role) == model_id:
        return
    if model_id is not None:
        _require(connection, model_id)
    if role == "shadow" and model_id is not None and model_id == roles.get("active"):
        raise InputError("The active model cannot be its own shadow.")
    owe_scores(connection)
    connection.execute(update(models).where(models.c.role == role).values(role=None))
    if model_id is not None:
        since = {"activated_at": func.clock_timestamp()} if role == "active" else {}
        connection.execute(update(models).where(models.c.id == model_id).values(role=role, **since))


def owe_scores(connection: Connection, *conditions: ColumnElement[bool]) -> None:
    """Have the open stays scored again, or those of them that meet the conditions."""
    locked = select(stays.c.id).where(stays.c.status == "open", *conditions).order_by(stays.c.id)
    connection.execute(
        update(stays)
        .where(stays.c.id.in_(locked.with_for_update(key_share=True)))
        .values(
            data_version=stays.c.data_version + 1,
            owed_since=func.coalesce(stays.c.owed_since, func.now()),
        )
    )
