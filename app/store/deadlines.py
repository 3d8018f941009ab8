"""Keeps the service and Postgres from waiting for ever on each other.

TCP notices a peer that has vanished, but not one that is frozen with its connections open.
"""

import time
from typing import Any

import psycopg
import structlog
from sqlalchemy import Connection, text

APPLICATION = "wardwatch-service"

# Postgres's own idle_in_transaction_session_timeout misses a client that freezes in mid-pipeline.
_END_BLOCKERS = text("""
    SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity
    WHERE application_name = :application AND datname = current_database() AND usename = user
      AND wait_event_type = 'Client' AND state_change < now() - make_interval(secs => :seconds)
      AND pid IN (
          SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock')
""")

log = structlog.get_logger()


class ImpatientConnection(psycopg.Connection):
    patience: float | None = None

    def wait(self, *arguments: Any, **options: Any) -> Any:
        if self.patience is None or "timeout" in options:
            return super().wait(*arguments, **options)
        deadline = time.monotonic() + self.patience
        options["timeout"] = self.patience
        try:
            return super().wait(*arguments, **options)
        except Exception:
            if time.monotonic() < deadline:
                raise
            # The reply may yet come, and must not be taken for the next statement's.
            self.pgconn.finish()
            raise psycopg.OperationalError("Postgres did not answer in time.") from None

    def rollback(self) -> None:
        """The pool asks this of one that was given up, unaware. It replaces it at the next use."""
        if not self.closed:
            super().rollback()


def end_frozen_transactions(connection: Connection, seconds: float) -> None:
    """Roll back the service's own sessions that have been silent this long and hold others up."""
    if ended := connection.scalar(_END_BLOCKERS, {"application": APPLICATION, "seconds": seconds}):
        log.warning("frozen_transactions_ended", sessions=ended)
