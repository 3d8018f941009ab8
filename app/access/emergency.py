"""Emergency access: a clinician opens one patient outside their wards, for a while."""

from datetime import datetime, timedelta

from fastapi import HTTPException
from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, insert, select

from app.access import audit
from app.access.principal import Opening, Principal
from app.services import Services
from app.store.patients import find_stay, merged_ids
from app.store.reach import within
from app.store.tables.access import emergency_accesses
from app.store.tables.core import patients
from model.errors import InputError

LONGEST_REASON = 1000


class EmergencyAccess(BaseModel):
    id: int
    patient_id: str
    ward: str | None = Field(description="Where the patient was at the time.")
    actor: str
    key_id: str
    reason: str
    opened_at: datetime
    expires_at: datetime


class EmergencyAccesses(BaseModel):
    accesses: list[EmergencyAccess]
    next: str | None


class NotNeeded(HTTPException):
    def __init__(self) -> None:
        super().__init__(
            409, "This patient is on one of your wards, and needs no emergency access."
        )


def open_patient(
    services: Services, caller: Principal, patient_id: str, reason: str
) -> EmergencyAccess:
    # Also an attempt that fails is audited, since it could be a way to try ids.
    caller.touched([patient_id])
    if not (minutes := services.settings.emergency_minutes):
        raise HTTPException(403, "Emergency access is turned off at this site.")
    if not reason.strip():
        raise InputError("reason: say why this patient must be opened")
    with services.engine.begin() as connection:
        stay = find_stay(connection, patient_id)
        if within(connection, caller.reach.wards_alone, [patient_id]):
            raise NotNeeded
        row = insert(emergency_accesses).values(
            patient_key=stay.patient_key,
            ward=stay.ward,
            actor=caller.name,
            key_id=caller.key_id,
            reason=reason.strip(),
            expires_at=func.now() + timedelta(minutes=minutes),
        )
        access_id = connection.scalar(row.returning(emergency_accesses.c.id))
        (access,) = _find(connection, 1, emergency_accesses.c.id == access_id)
        ids = frozenset(merged_ids(connection, stay.patient_key))
        caller.openings += (Opening(stay.patient_key, stay.patient_id, ids, access.expires_at),)
        audit.record(connection, caller, {patient_id, stay.patient_id})
    return access


def list_accesses(connection: Connection, limit: int, cursor: str | None) -> EmergencyAccesses:
    """Newest first."""
    older = [emergency_accesses.c.id < int(cursor)] if cursor else []
    found = _find(connection, limit + 1, *older)
    more = len(found) > limit
    return EmergencyAccesses(
        accesses=found[:limit], next=str(found[limit - 1].id) if more else None
    )


def _find(
    connection: Connection, limit: int, *conditions: ColumnElement[bool]
) -> list[EmergencyAccess]:
    rows = connection.execute(
        select(emergency_accesses, patients.c.id.label("patient_id"))
        .join_from(emergency_accesses, patients)
        .where(*conditions)
        .order_by(emergency_accesses.c.id.desc())
        .limit(limit)
    )
    return [EmergencyAccess(**row._asdict()) for row in rows]
