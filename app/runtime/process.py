"""What every long-running process does as it starts."""

import gc
import threading

from app.observability import metrics
from app.observability.logs import configure_logging
from app.runtime.jobs import Job, start_jobs
from app.services import Services
from app.settings import Settings
from app.store import clock
from app.store.redis_url import redis_client


def begin(settings: Settings) -> None:
    gc.freeze()  # What has been imported stays, so `settle_heap` need not look through it.
    settings.required("database_url")
    redis_url = settings.required("redis_url")
    configure_logging(settings.log_level)
    metrics.share_through(redis_client(redis_url))
    follow = Job("clock", clock.FOLLOW_SECONDS, lambda own: clock.follow(own.autocommit))
    start_jobs([follow], Services(settings), threading.Event())


def settle_heap() -> None:
    """Call once everything is loaded. Collecting across all the modules would pause for 100 ms."""
    gc.collect()
    gc.freeze()
