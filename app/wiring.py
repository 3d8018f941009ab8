"""Where the other parts of the service attach to ingest, scoring and the scheduler."""

from sqlalchemy import Connection

from app.alerts import tracking
from app.alerts.responses import end_snoozes
from app.runtime.jobs import Job
from app.scoring.events import Scored, StayClosed
from app.scoring.sweep import SWEEP_SECONDS, sweep
from app.webhooks.outbox import deliver_due

JOBS = (
    Job("sweep", SWEEP_SECONDS, sweep),
    Job("webhooks", 0.5, deliver_due),
    Job("snoozes", 2, end_snoozes),
)


def on_scored(connection: Connection, scored: list[Scored]) -> None:
    """Runs in the transaction that stores the assessments, with their stays locked."""
    tracking.on_scored(connection, scored)


def on_stays_closed(connection: Connection, closed: list[StayClosed]) -> None:
    """Runs in the transaction that ends the stays, with them locked."""
    tracking.on_stays_closed(connection, closed)
