"""Writing and reading the audit trail."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import Connection, Row, insert, select

from app.access.principal import Principal
from app.store.patients import MAX_ID_LENGTH, NAMED_PATIENT, merged_ids
from app.store.tables.access import audit_trail

# Those that `row_for` gives.
COLUMNS = "actor, role, key_id, address, action, outcome, patient_ids, emergency"

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")
_INSERT = insert(audit_trail).inline()


class Outcome(StrEnum):
    DONE = "done"
    DENIED = "denied"
    FAILED = "failed"


def record(connection: Connection, caller: Principal, patient_ids: Iterable[str] = ()) -> None:
    """Enter a change in that change's own transaction."""
    patient_ids = set(patient_ids)
    caller.mark_recorded(patient_ids)
    row = row_for(caller, patient_ids, Outcome.DONE)
    if not row["emergency"]:  # A backup is entered in an older schema too, which lacks the column.
        del row["emergency"]
    connection.execute(_INSERT, row)


def row_for(caller: Principal, patient_ids: Iterable[str], outcome: Outcome) -> dict[str, Any]:
    patient_ids = set(patient_ids)
    return {
        "actor": _storable(caller.name),
        "role": caller.role.value if caller.role else "none",
        "key_id": caller.key_id,
        "address": caller.address and _storable(caller.address),
        "action": _storable(caller.action),
        "outcome": outcome.value,
        "patient_ids": sorted(map(_storable, patient_ids)),
        "emergency": any(each.ids & patient_ids for each in caller.openings),
    }


def _storable(text: str) -> str:
    """No id is longer, but a request may name anything, and an index entry has a size limit."""
    return _UNSTORABLE.sub("\N{REPLACEMENT CHARACTER}", text[:MAX_ID_LENGTH])


def search(
    connection: Connection,
    *,
    limit: int,
    before_id: int | None = None,
    patient_id: str | None = None,
    actor: str | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
    emergency: bool | None = None,
) -> Sequence[Row]:
    """Entries, newest first."""
    trail = audit_trail.c
    query = select(audit_trail).order_by(trail.id.desc()).limit(limit)
    if before_id is not None:
        query = query.where(trail.id < before_id)
    if patient_id is not None:
        query = query.where(trail.patient_ids.overlap(_ids_of(connection, _storable(patient_id))))
    if actor is not None:
        actor = _storable(actor)
        # A person's id is their issuer's name, "#" and their id there.
        subject = trail.key_id.endswith(f"#{actor}", autoescape=True)
        query = query.where((trail.actor == actor) | (trail.key_id == actor) | subject)
    if emergency is not None:
        query = query.where(trail.emergency == emergency)
    if since is not None:
        query = query.where(trail.time >= since)
    if until is not None:
        query = query.where(trail.time < until)
    return connection.execute(query).all()


def _ids_of(connection: Connection, patient_id: str) -> list[str]:
    """The trail outlives its patients, so an unknown id is searched for as it is."""
    key = connection.scalar(select(NAMED_PATIENT), {"patient_id": patient_id})
    return [patient_id] if key is None else merged_ids(connection, key)
