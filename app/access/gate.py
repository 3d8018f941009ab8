"""Stops a request that names a patient, or an alert, beyond the caller's reach."""

from dataclasses import replace
from datetime import datetime
from typing import Any

from fastapi import HTTPException
from sqlalchemy import Select, bindparam, func, select

from app.access.principal import Opening, Principal
from app.services import Services
from app.store.loop_connection import LoopConnection
from app.store.patients import NAMED_PATIENT, UnknownPatient, named
from app.store.reach import IN_REACH, Reach
from app.store.tables.access import emergency_accesses
from app.store.tables.alerts import alerts
from app.store.tables.core import patients, stays

_LARGEST_ID = 2**63 - 1
_PATIENT = select(stays.c.id).where(stays.c.patient_key == NAMED_PATIENT, IN_REACH).limit(1)
_ALERT = select(alerts.c.id).join(stays).where(alerts.c.id == bindparam("alert_id"), IN_REACH)
_merged = patients.alias("merged")
_IDS = select(func.array_agg(_merged.c.id)).where(_merged.c.merged_into == patients.c.key)
_OPENED = (
    select(
        *patients.c["key", "id"],
        _IDS.scalar_subquery().label("merged_ids"),
        func.max(emergency_accesses.c.expires_at).label("expires_at"),
    )
    .join_from(emergency_accesses, patients)
    .where(emergency_accesses.c.key_id == bindparam("key_id"))
    .where(emergency_accesses.c.expires_at > func.now())
    .group_by(patients.c.key)
    .subquery()
)
_OPENINGS = select(func.json_agg(_OPENED.table_valued()))


class Gate:
    """Its refusals are word for word those for a patient or an alert that does not exist."""

    def __init__(self, services: Services) -> None:
        self._connection = LoopConnection(services.settings)
        self._allows_emergencies = services.settings.emergency_minutes > 0
        queries = (_PATIENT, _ALERT, _OPENINGS)
        compiled = {query: query.compile(services.autocommit) for query in queries}
        self._statements = {query: (str(each), each.params) for query, each in compiled.items()}

    async def add_openings(self, caller: Principal) -> None:
        """Widen a clinician's reach by the patients whom they have open in an emergency."""
        if self._allows_emergencies and caller.is_limited_clinician:
            (found,) = await self._first(_OPENINGS, {"key_id": caller.key_id})
            caller.openings = tuple(sorted(map(_opening, found or ())))
            opened = frozenset(each.patient_key for each in caller.openings)
            caller.reach = replace(caller.reach, opened=opened)

    async def require_patient(self, reach: Reach, patient_id: str) -> None:
        if not await self._first(_PATIENT, reach.parameters | named(patient_id)):
            raise UnknownPatient

    async def require_alert(self, reach: Reach, alert_id: int) -> None:
        wanted = {"alert_id": min(alert_id, _LARGEST_ID)}
        if not await self._first(_ALERT, reach.parameters | wanted):
            raise HTTPException(404, f"There is no alert {alert_id}.")

    async def close(self) -> None:
        await self._connection.close()

    async def _first(self, query: Select[Any], parameters: dict[str, Any]) -> Any:
        statement, constants = self._statements[query]
        return await self._connection.run(statement, {**constants, **parameters})


def _opening(row: dict[str, Any]) -> Opening:
    ids = frozenset([row["id"], *(row["merged_ids"] or ())])
    return Opening(row["key"], row["id"], ids, datetime.fromisoformat(row["expires_at"]))
