"""The scheduler process, and the worker or API process that stands in while there is none."""

import secrets
import signal
import threading
from datetime import timedelta
from enum import IntEnum

from sqlalchemy import func
from sqlalchemy.dialects.postgresql import insert

from app.runtime.jobs import Job, start_jobs, wait_for_signal
from app.runtime.process import begin
from app.runtime.schedule import periodic_jobs
from app.services import Services
from app.settings import Settings
from app.store import heartbeat
from app.store.tables.leases import leases

_RENEW_SECONDS = 2.0
_LEASE = timedelta(seconds=8)


class Rank(IntEnum):
    """An API process comes last, as requests would wait for its jobs."""

    API = 0
    WORKER = 1
    SCHEDULER = 2


def run_scheduler(settings: Settings) -> None:
    begin(settings)
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    pulse = Job("beat", heartbeat.BEAT_SECONDS, lambda s: heartbeat.beat(s.redis, "scheduler"))
    with Services(settings) as services:
        threads = start_jobs([pulse], services, stopping)
        threads += Duty(Rank.SCHEDULER).start(services, stopping)
        wait_for_signal(stopping)
        for thread in threads:
            thread.join(timeout=2)


class Duty:
    """A scheduler always runs the periodic jobs. Any other process does while it holds the lease.

    The lease is in Postgres, as the jobs need nothing else. It only saves work: each job is safe
    in two processes at once, so a holder that was cut off does no harm when it returns.
    """

    def __init__(self, rank: Rank) -> None:
        self._is_scheduler, self._has_lease = rank is Rank.SCHEDULER, False
        holder = secrets.token_hex(8)
        terms = {"holder": holder, "rank": rank.value, "expires_at": func.now() + _LEASE}
        is_free = (leases.c.expires_at < func.now()) | (leases.c.rank < rank.value)
        self._claim = (
            insert(leases)
            .values(name="periodic jobs", **terms)
            .on_conflict_do_update(
                index_elements=["name"], set_=terms, where=is_free | (leases.c.holder == holder)
            )
            .returning(leases.c.name)
        )

    def start(self, services: Services, stopping: threading.Event) -> list[threading.Thread]:
        renewal = start_jobs([Job("lease", _RENEW_SECONDS, self._renew)], services, stopping)
        return renewal + start_jobs(periodic_jobs(), services, stopping, self.is_on)

    def is_on(self) -> bool:
        return self._is_scheduler or self._has_lease

    def _renew(self, services: Services) -> None:
        """While Postgres is away this raises, and whoever is on duty stays so."""
        with services.autocommit.connect() as connection:
            self._has_lease = connection.scalar(self._claim) is not None
