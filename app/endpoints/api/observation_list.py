"""A patient's current values over all stays, oldest first."""

from typing import Annotated, Any

from pydantic import AfterValidator, AwareDatetime, Field, FiniteFloat, TypeAdapter
from sqlalchemy import Connection, Row, select, tuple_
from sqlalchemy.dialects.postgresql import distinct_on

from app.endpoints.api.paging import from_cursor, to_cursor
from app.ingest.records import Flag
from app.store.patients import find_patient
from app.store.tables.core import models, observations
from app.store.times import EARLIEST, LATEST, rfc3339
from model.readings.signals import ACVPU, CATALOGUE, with_sources

_ORDER = observations.c["time", "signal", "value"]
_CURSOR = TypeAdapter(
    tuple[
        Annotated[AwareDatetime, AfterValidator(lambda time: min(max(time, EARLIEST), LATEST))],
        Annotated[str, Field(pattern=r"^\w+$")],
        FiniteFloat,
    ]
)


def list_observations(
    connection: Connection, patient_id: str, limit: int, cursor: str | None = None
) -> dict[str, Any]:
    stored = observations.c
    query = (
        select(*_ORDER, *stored["available_at", "identity", "flags"])
        .where(stored.patient_key == find_patient(connection, patient_id).key)
        .where(stored.value.is_not(None), stored.superseded_at.is_(None))
        # The same signal, time and value under two identities is one measurement.
        .ext(distinct_on(*_ORDER))
        .order_by(*_ORDER, stored.id)
        .limit(limit + 1)
    )
    if cursor:
        after = from_cursor(cursor, _CURSOR)
        query = query.where(stored.time >= after[0], tuple_(*_ORDER) > tuple_(*after))
    rows = connection.execute(query).all()
    used = _used_signals(connection)
    return {
        "observations": [_entry(row, used) for row in rows[:limit]],
        "next": to_cursor(*rows[limit - 1][:3]) if len(rows) > limit else None,
    }


def _used_signals(connection: Connection) -> set[str]:
    factors = connection.scalar(select(models.c.factors).where(models.c.role == "active")) or []
    return with_sources(factors)


def _entry(row: Row, used: set[str]) -> dict[str, Any]:
    flags = [str(flag.name).lower() for flag in Flag(row.flags)] if row.flags else []
    if row.value < CATALOGUE[row.signal].low:
        flags.append("extreme")
    entry = {
        "signal": row.signal,
        "value": row.value,
        "unit": CATALOGUE[row.signal].unit,
        "time": rfc3339(row.time),
        "available_at": row.available_at and rfc3339(row.available_at),
        "id": row.identity,
        "flags": flags,
        "unused": row.signal not in used,
    }
    if row.signal == "consciousness":
        entry["text"] = ACVPU[int(row.value)]
    return entry
