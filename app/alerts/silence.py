"""Silent mode: a ward is scored and its alerts are recorded, but nobody is notified."""

from collections.abc import Container

from sqlalchemy import Connection, delete, select
from sqlalchemy.dialects.postgresql import insert

from app.access import audit
from app.access.principal import Principal
from app.services import Services
from app.store.patients import text_problem
from app.store.tables.alerts import silent_wards
from model.errors import InputError

# Stands for every patient, those without a ward included.
EVERY_WARD = "*"


def silenced_wards(connection: Connection) -> set[str]:
    return set(connection.scalars(select(silent_wards.c.ward)))


def is_silent(ward: str | None, silenced: Container[str | None]) -> bool:
    return ward in silenced or EVERY_WARD in silenced


def set_silent(services: Services, caller: Principal, ward: str, silent: bool) -> bool:
    """Returns whether the ward is silent now, which EVERY_WARD may still make it."""
    if problem := text_problem("ward", ward):
        raise InputError(problem)
    with services.engine.begin() as connection:
        if silent:
            connection.execute(insert(silent_wards).values(ward=ward).on_conflict_do_nothing())
        else:
            connection.execute(delete(silent_wards).where(silent_wards.c.ward == ward))
        caller.action = f"{caller.action} (silent mode {'on' if silent else 'off'}: {ward})"
        audit.record(connection, caller)
        return is_silent(ward, silenced_wards(connection))
