"""Where the other parts of the service attach to ingest, scoring and the scheduler."""

from sqlalchemy import Connection

from app.runtime.jobs import Job
from app.scoring.events import Scored, StayClosed
from app.scoring.sweep import SWEEP_SECONDS, sweep

JOBS = (Job("sweep", SWEEP_SECONDS, sweep),)


def on_scored(connection: Connection, scored: list[Scored]) -> None:
    """Runs in the transaction that stores the assessments, with their stays locked."""


def on_stays_closed(connection: Connection, closed: list[StayClosed]) -> None:
    """Runs in the transaction that ends the stays, with them locked."""
