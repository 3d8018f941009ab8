"""The worker process: a Celery consumer that scores one batch at a time, on one core."""

import threading
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import structlog
from celery import signals
from celery.apps.worker import install_worker_term_handler
from celery.exceptions import SecurityWarning
from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from redis import RedisError
from sqlalchemy.exc import ProgrammingError

from app.runtime.jobs import Job, start_jobs
from app.runtime.process import begin, settle_heap
from app.runtime.scheduler import Duty, Rank
from app.runtime.shift import work
from app.runtime.watchdog import Watchdog
from app.scoring.sweep import SWEEP_SECONDS, sweep_in_turn
from app.scoring.verdicts import judge
from app.services import Services
from app.settings import Settings
from app.store import heartbeat
from app.store.database import UNAVAILABLE, NotMigrated
from app.store.models import active_bundle
from app.store.queue import BELLS, TASK, celery_app
from app.store.times import to_hours, utc_now
from model.readings.stay import Readings, Stay

log = structlog.get_logger()


class _PromptConsumer(Consumer):
    """Celery backs off to half a minute between attempts to reconnect. Scores cannot wait so."""

    def ensure_connected(self, conn: Any) -> Any:
        def report(error: Exception, pause: float) -> None:
            if pause < 2:
                log.warning("waiting_for_redis", error=type(error).__name__)

        return conn.ensure_connection(
            report, max_retries=None, interval_start=1, interval_max=2, callback=maybe_shutdown
        )


def run_worker(settings: Settings) -> None:
    begin(settings)
    # Celery warns root about messages that can run code. These are JSON.
    warnings.simplefilter("ignore", SecurityWarning)
    stopping, watchdog = threading.Event(), Watchdog()
    with Services(settings) as services, celery_app(settings.required("redis_url")) as app:
        _warm_up(services)

        def score(is_over: Callable[[], bool]) -> None:
            work(services, watchdog, lambda: stopping.is_set() or is_over())

        # A task from an earlier release names stays. They are still owed, so the sweep finds them.
        @app.task(name=TASK)
        def bell(*_: object) -> None:
            score(lambda: False)

        def announce(sender: Consumer, **_: object) -> None:
            settle_heap()
            log.info("worker_ready")
            install_worker_term_handler(sender.controller, verbose=False)
            pulse = Job("beat", heartbeat.BEAT_SECONDS, lambda s: heartbeat.beat(s.redis, "worker"))
            start_jobs([pulse, Job("sweep", SWEEP_SECONDS, sweep_in_turn)], services, stopping)
            watchdog.start(services, stopping, score)
            Duty(Rank.WORKER).start(services, stopping)
            with suppress(RedisError):  # The last worker may have died with the bell in hand.
                services.queue.ring()

        # Having a receiver is what stops Celery from setting up logging its own way.
        signals.setup_logging.connect(lambda **_: None, weak=False)
        signals.worker_ready.connect(announce, weak=False)
        signals.worker_shutting_down.connect(lambda **_: stopping.set(), weak=False)
        app.Worker(
            queues=[BELLS],
            pool_cls="solo",
            concurrency=1,
            consumer_cls=_PromptConsumer,
            without_gossip=True,
            without_mingle=True,
            without_heartbeat=True,
            quiet=True,
        ).start()
        stopping.set()


def _warm_up(services: Services) -> None:
    """Wait for the database, and load the compiled model before any stay has to wait for it."""
    while True:
        try:
            with services.autocommit.connect() as connection:
                bundle = active_bundle(connection)
            break
        except (*UNAVAILABLE, ProgrammingError, NotMigrated) as error:
            log.warning("waiting_for_migrated_database", error=type(error).__name__)
            time.sleep(2)
    now = utc_now()
    rows = [("heart_rate", to_hours(now) - hour, 80.0) for hour in range(6)]
    stay = Stay(Readings.from_rows(rows))
    judge(bundle, 0, stay, now, judge(bundle, 0, stay, now).checkpoint)
