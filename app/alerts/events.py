"""Recording what happens to an alert, and telling those who listen, in one transaction."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, insert

from app.alerts.records import Alert, Happening, get_alert
from app.alerts.silence import is_silent, silenced_wards
from app.alerts.webhooks.outbox import enqueue
from app.store.tables.alerts import alert_history


def record(
    connection: Connection,
    alert_id: int,
    at: datetime,
    action: Happening,
    reason: str | None = None,
    actor: str | None = None,
    causes: Sequence[str] = (),
) -> Alert:
    """Call it once the alert's row has been changed.

    `causes` are those that this is about, if not all of the alert's.
    """
    entry = {"alert_id": alert_id, "at": at, "action": action, "reason": reason, "actor": actor}
    connection.execute(insert(alert_history), entry)
    alert = get_alert(connection, alert_id)
    # A call has had silent mode settled in `alert.silent`, which must not be overruled here.
    is_call = action in ("opened", "reopened")
    if not alert.silent and (is_call or not is_silent(alert.ward, silenced_wards(connection))):
        enqueue(connection, f"alert.{action}", at, alert, causes or alert.causes)
    return alert
