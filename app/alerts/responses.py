"""What people do about an alert, and the end of a snooze."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, select, update
from starlette.exceptions import HTTPException

from app.access import audit
from app.access.principal import Principal
from app.alerts import lifecycle
from app.alerts.calls import call_columns
from app.alerts.events import record
from app.alerts.lifecycle import Action
from app.alerts.records import Alert, Happening
from app.alerts.silence import is_silent, silenced_wards
from app.services import Services
from app.store.tables.alerts import alerts
from app.store.tables.core import stays
from app.store.times import utc_now
from model.errors import InputError

DEFAULT_SNOOZE_MINUTES = 60
LONGEST_SNOOZE_MINUTES = 24 * 60
LONGEST_REASON = 1000
LONGEST_NOTE = 4000

_DONE: dict[Action, Happening] = {
    "acknowledge": "acknowledged",
    "treating": "treating",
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
        row = _lock(connection, alert_id)
        status = lifecycle.respond(row.status, row.verdict, action)
        if status is None:
            raise HTTPException(
                409, f"This alert has closed ({row.closed_reason}). It can still take a verdict."
            )
        now = now or utc_now()
        change = update(alerts).values(
            status=status,
            verdict=lifecycle.verdict_after(row.verdict, action),
            responded_at=now,
            waiting_since=None,
            escalated_at=None,
            snoozed_until=now + timedelta(minutes=minutes) if action == "snooze" else None,
        )
        connection.execute(change.where(alerts.c.id == alert_id))
        reason = (reason or "").strip() or None
        alert = record(connection, alert_id, now, _DONE[action], reason, caller.name)
        audit.record(connection, caller, [alert.patient_id])
    return alert


def add_note(services: Services, caller: Principal, alert_id: int, text: str) -> Alert:
    """A note is no response: the status stays, and an unanswered alert still escalates."""
    if not text.strip():
        raise InputError("text: empty")
    with services.engine.begin() as connection:
        _lock(connection, alert_id)
        alert = record(connection, alert_id, utc_now(), "noted", text.strip(), caller.name)
        audit.record(connection, caller, [alert.patient_id])
    return alert


def end_snoozes(services: Services, now: datetime | None = None) -> None:
    now = now or utc_now()
    with services.engine.begin() as connection:
        expired = connection.execute(
            select(alerts, stays.c.ward)
            .select_from(alerts.join(stays))
            .where(alerts.c.closed_at.is_(None), alerts.c.snoozed_until <= now)
            .with_for_update(of=alerts, key_share=True, skip_locked=True)
        )
        for alert in expired.all():
            silent = is_silent(alert.ward, silenced_wards(connection))
            call = call_columns(alert, now, urgent=alert.urgent, silent=silent)
            connection.execute(update(alerts).values(call).where(alerts.c.id == alert.id))
            record(connection, alert.id, now, "reopened", "The snooze ended.")


def _lock(connection: Connection, alert_id: int) -> Row[Any]:
    this = select(alerts).where(alerts.c.id == alert_id)
    if (row := connection.execute(this.with_for_update(key_share=True)).first()) is None:
        raise HTTPException(404, f"There is no alert {alert_id}.")
    return row
