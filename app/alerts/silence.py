"""Silent mode: a ward is scored and its alerts are recorded, but nobody is notified."""

from collections.abc import Container

from sqlalchemy import Connection, delete, select
from sqlalchemy.dialects.postgresql import insert

from app.store.tables.alerts import silent_wards
from app.store.wards import EVERY_WARD


def silenced_wards(connection: Connection) -> set[str]:
    return set(connection.scalars(select(silent_wards.c.ward)))


def is_silent(ward: str | None, silenced: Container[str | None]) -> bool:
    return ward in silenced or EVERY_WARD in silenced


def silence(connection: Connection, ward: str, silent: bool) -> None:
    if silent:
        connection.execute(insert(silent_wards).values(ward=ward).on_conflict_do_nothing())
    else:
        connection.execute(delete(silent_wards).where(silent_wards.c.ward == ward))
