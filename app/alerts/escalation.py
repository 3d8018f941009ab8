"""An urgent call that nobody answers in time is passed on, once.

The time of the call is in Postgres, so a restart delays this only for as long as it lasts.
"""

from datetime import datetime, timedelta

from sqlalchemy import bindparam, select, update

from app.alerts.events import record
from app.alerts.silence import is_silent, silenced_wards
from app.services import Services
from app.store.tables.alerts import alerts
from app.store.tables.core import Timestamp, stays
from app.store.times import utc_now
from app.store.wards import ward_setting

_MINUTES = ward_setting("escalation_minutes", stays.c.ward)
_OVERDUE = (
    select(alerts.c.id, stays.c.ward, _MINUTES)
    .select_from(alerts.join(stays))
    .where(alerts.c.closed_at.is_(None), alerts.c.escalated_at.is_(None))
    .where(
        alerts.c.waiting_since + _MINUTES * timedelta(minutes=1)
        <= bindparam("now", type_=Timestamp)
    )
    .with_for_update(of=alerts, key_share=True, skip_locked=True)
)


def escalate_unanswered(services: Services, now: datetime | None = None) -> None:
    now = now or utc_now()
    with services.engine.begin() as connection:
        rows = connection.execute(_OVERDUE, {"now": now}).all()
        silenced = silenced_wards(connection) if rows else set()
        for alert_id, ward, minutes in rows:
            if not is_silent(ward, silenced):
                connection.execute(
                    update(alerts).where(alerts.c.id == alert_id).values(escalated_at=now)
                )
                reason = f"Nobody responded within {minutes:g} min."
                record(connection, alert_id, now, "escalated", reason)
