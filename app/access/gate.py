"""Stops a request that names a patient, or an alert, beyond the caller's reach."""

from typing import Any

from fastapi import HTTPException
from sqlalchemy import Select, bindparam, select

from app.services import Services
from app.store.loop_connection import LoopConnection
from app.store.patients import NAMED_PATIENT, UnknownPatient, named
from app.store.reach import IN_REACH, Reach
from app.store.tables.alerts import alerts
from app.store.tables.core import stays

_LARGEST_ID = 2**63 - 1
_PATIENT = select(stays.c.id).where(stays.c.patient_key == NAMED_PATIENT, IN_REACH).limit(1)
_ALERT = select(alerts.c.id).join(stays).where(alerts.c.id == bindparam("alert_id"), IN_REACH)


class Gate:
    """Its refusals are word for word those for a patient or an alert that does not exist."""

    def __init__(self, services: Services) -> None:
        self._connection = LoopConnection(services.settings)
        compiled = {query: query.compile(services.autocommit) for query in (_PATIENT, _ALERT)}
        self._statements = {
            query: (str(each), each.construct_params({"patient_id": "", "alert_id": 0}))
            for query, each in compiled.items()
        }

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
