"""Where the other parts of the service attach to ingest, scoring and the scheduler."""

from sqlalchemy import Connection

from app.alerts import tracking
from app.alerts.responses import end_snoozes
from app.runtime.jobs import Job
from app.scoring.events import Scored, StayClosed
from app.scoring.sweep import SWEEP_SECONDS, sweep
from app.services import Services
from app.store.deadlines import end_frozen_transactions
from app.webhooks.outbox import deliver_due


def _free_locks(services: Services) -> None:
    """In half the time that a statement may take, so that those who wait still succeed."""
    with services.autocommit.connect() as connection:
        end_frozen_transactions(connection, services.settings.stall_seconds / 2)


JOBS = (
    Job("sweep", SWEEP_SECONDS, sweep),
    Job("webhooks", 0.5, deliver_due),
    Job("snoozes", 2, end_snoozes),
    Job("locks", 1, _free_locks),
)


def on_scored(connection: Connection, scored: list[Scored]) -> None:
    """Runs in the transaction that stores the assessments, with their stays locked."""
    tracking.on_scored(connection, scored)


def on_stays_closed(connection: Connection, closed: list[StayClosed]) -> None:
    """Runs in the transaction that ends the stays, with them locked."""
    tracking.on_stays_closed(connection, closed)
