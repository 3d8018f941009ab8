"""What people do about an alert, and the end of a snooze."""

from datetime import datetime, timedelta

from fastapi import HTTPException
from sqlalchemy import Connection, select, update

from app.access import audit
from app.access.principal import Principal
from app.alerts import lifecycle
from app.alerts.events import record
from app.alerts.lifecycle import Action
from app.alerts.records import Alert, Happening
from app.alerts.silence import is_silent, silenced_wards
from app.services import Services
from app.store.tables.alerts import alerts
from app.store.tables.core import stays
from app.store.times import utc_now

DEFAULT_SNOOZE_MINUTES = 60
LONGEST_SNOOZE_MINUTES = 24 * 60
LONGEST_REASON = 1000

_DONE: dict[Action, Happening] = {
    "acknowledge": "acknowledged",
    "confirm": "confirmed",
    "dismiss": "dismissed",
    "snooze": "snoozed",
}


def respond(
    services: Services,
    caller: Principal,
    alert_id: int,
    action: Action,
    reason: str | None = None,
    minutes: float = DEFAULT_SNOOZE_MINUTES,
    now: datetime | None = None,
) -> Alert:
    with services.engine.begin() as connection:
        this = alerts.c.id == alert_id
        row = connection.execute(select(alerts).where(this).with_for_update(key_share=True)).first()
        if row is None:
            raise HTTPException(404, f"There is no alert {alert_id}.")
        status = lifecycle.respond(row.status, row.verdict, action)
        if status is None:
            raise HTTPException(
                409, f"This alert has closed ({row.closed_reason}). It can still take a verdict."
            )
        now = now or utc_now()
        change = update(alerts).values(
            status=status,
            verdict=lifecycle.verdict_of(action) or row.verdict,
            responded_at=now,
            snoozed_until=now + timedelta(minutes=minutes) if action == "snooze" else None,
        )
        connection.execute(change.where(this))
        reason = (reason or "").strip() or None
        alert = record(connection, alert_id, now, _DONE[action], reason, caller.name)
        audit.record(connection, caller, [alert.patient_id])
    return alert


def end_snoozes(services: Services, now: datetime | None = None) -> None:
    now = now or utc_now()
    with services.engine.begin() as connection:
        expired = connection.execute(
            select(alerts.c.id, stays.c.ward)
            .select_from(alerts.join(stays))
            .where(alerts.c.closed_at.is_(None), alerts.c.snoozed_until <= now)
            .with_for_update(of=alerts, key_share=True, skip_locked=True)
        )
        for alert_id, ward in expired.all():
            _wake(connection, alert_id, ward, now)


def _wake(connection: Connection, alert_id: int, ward: str | None, now: datetime) -> None:
    silent = is_silent(ward, silenced_wards(connection))
    waking = update(alerts).values(status="open", snoozed_until=None, silent=silent)
    connection.execute(waking.where(alerts.c.id == alert_id))
    record(connection, alert_id, now, "reopened", "The snooze ended.")
