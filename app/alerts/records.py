"""Alerts as the API, the webhooks and the pages show them."""

from collections import defaultdict
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, select
from starlette.exceptions import HTTPException

from app.alerts.lifecycle import Status, Verdict
from app.store.patients import UnknownPatient, find_patient
from app.store.reach import Reach
from app.store.tables.alerts import alert_history, alerts
from app.store.tables.core import patients, stays

ClosedReason = Literal["recovered", "lapsed", "discharged", "cancelled", "merged"]
Happening = Literal[
    "opened",
    "reopened",
    "escalated",
    "acknowledged",
    "treating",
    "confirmed",
    "dismissed",
    "snoozed",
    "noted",
    "closed",
]


class Interval(BaseModel):
    lower: float
    median: float
    upper: float


class CriticalValue(BaseModel):
    signal: str
    value: float
    unit: str
    time: datetime


class AlertingEvent(BaseModel):
    event: str
    present: bool | None
    horizon_hours: float
    risk: Interval | None


class Basis(BaseModel):
    """The assessment that opened the alert, or that last reopened it.

    `horizon_hours` and `risk` are those of the model's first event, whatever the cause.
    """

    as_of: datetime
    model: str
    horizon_hours: float
    risk: Interval = Field(description="The whole range from 0 to 1, unless `fitted`.")
    fitted: bool = Field(default=True, description="False where the model's fit failed.")
    factors: list[str] = Field(description="What lay behind the causes, in words.")
    # An alert from schema 0004 has none of these.
    event: str | None = None
    causes: list[str] = []
    reason: str | None = None
    events: list[AlertingEvent] = []
    critical: list[CriticalValue] = []
    news2: int | None = None


class HistoryEntry(BaseModel):
    at: datetime
    action: Happening
    actor: str | None = Field(description="The name of the key, or null for the service itself.")
    reason: str | None = Field(description="Why, or the text of a note.")


class Alert(BaseModel):
    id: int
    patient_id: str
    ward: str | None
    bed: str | None
    status: Status
    verdict: Verdict | None
    causes: list[str] = Field(description="Every cause that it has had, in order.")
    urgent: bool = Field(description="False where the latest call was for kidney injury alone.")
    silent: bool = Field(description="True if silent mode withheld the notification.")
    opened_at: datetime
    escalated_at: datetime | None = Field(description="Null again once someone responds.")
    snoozed_until: datetime | None
    closed_at: datetime | None
    closed_reason: ClosedReason | None
    basis: Basis
    history: list[HistoryEntry]


class AlertPage(BaseModel):
    alerts: list[Alert]
    next: str | None = Field(description="The cursor of the next page, or null on the last.")


def find_alerts(
    connection: Connection, *conditions: ColumnElement[bool], limit: int | None = None
) -> list[Alert]:
    """Newest first."""
    rows = connection.execute(
        select(alerts, patients.c.id.label("patient_id"), stays.c.ward, stays.c.bed)
        .select_from(alerts.join(stays).join(patients))
        .where(*conditions)
        .order_by(alerts.c.id.desc())
        .limit(limit)
    ).all()
    history = defaultdict(list)
    for entry in connection.execute(
        select(alert_history)
        .where(alert_history.c.alert_id.in_([row.id for row in rows]))
        .order_by(alert_history.c.id)
    ):
        history[entry.alert_id].append(HistoryEntry(**entry._asdict()))
    return [Alert(**row._asdict(), history=history[row.id]) for row in rows]


def get_alert(connection: Connection, alert_id: int) -> Alert:
    if not (found := find_alerts(connection, alerts.c.id == alert_id)):
        raise HTTPException(404, f"There is no alert {alert_id}.")
    return found[0]


def list_alerts(
    connection: Connection,
    reach: Reach,
    *,
    patient_id: str | None = None,
    ward: str | None = None,
    status: Status | None = None,
    cursor: str | None = None,
    limit: int = 100,
) -> AlertPage:
    filters = [(stays.c.ward, ward), (alerts.c.status, status)]
    conditions = [column == value for column, value in filters if value]
    if patient_id:
        try:
            conditions.append(stays.c.patient_key == find_patient(connection, patient_id).key)
        except UnknownPatient:
            return AlertPage(alerts=[], next=None)
    if cursor:
        conditions.append(alerts.c.id < int(cursor))
    found = find_alerts(connection, reach.condition, *conditions, limit=limit + 1)
    more = len(found) > limit
    return AlertPage(alerts=found[:limit], next=str(found[limit - 1].id) if more else None)
