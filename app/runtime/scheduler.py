"""The scheduler process, and the worker that stands in while there is none."""

import secrets
import signal
import threading

from app.runtime.jobs import Job, start_jobs, wait_for_signal
from app.runtime.process import begin
from app.runtime.schedule import JOBS
from app.services import Services
from app.settings import Settings
from app.store import heartbeat

_STAND_IN_LEASE = "wardwatch:stand-in"


def run_scheduler(settings: Settings) -> None:
    begin(settings)
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    pulse = Job("beat", heartbeat.BEAT_SECONDS, lambda s: heartbeat.beat(s.redis, "scheduler"))
    with Services(settings) as services:
        threads = start_jobs((pulse, *JOBS), services, stopping)
        wait_for_signal(stopping)
        for thread in threads:
            thread.join(timeout=2)


class StandIn:
    """While no scheduler is alive, one worker holds a lease and runs the periodic jobs."""

    def __init__(self) -> None:
        self._token = secrets.token_hex(8).encode()
        self._on_duty = False

    def start(self, services: Services, stopping: threading.Event) -> None:
        start_jobs([Job("stand_in", heartbeat.BEAT_SECONDS, self._check)], services, stopping)
        start_jobs(JOBS, services, stopping, lambda: self._on_duty)

    def _check(self, services: Services) -> None:
        """While Redis is away this raises, and whoever is on duty stays so."""
        redis, expiry = services.redis, heartbeat.EXPIRY_SECONDS
        if heartbeat.is_alive(redis, "scheduler"):
            self._on_duty = False
            return
        redis.set(_STAND_IN_LEASE, self._token, nx=True, ex=expiry)
        self._on_duty = redis.get(_STAND_IN_LEASE) == self._token
        if self._on_duty:
            redis.expire(_STAND_IN_LEASE, expiry)
