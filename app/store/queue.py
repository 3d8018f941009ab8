"""Tells the workers which stays to score. A lost message only delays a score until the sweep."""

import threading
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import structlog

if TYPE_CHECKING:
    from celery import Celery

# Workers take from the first that has a task, in the order of their names.
QUEUE = "wardwatch.scoring"
BACKLOG = "wardwatch.scoring.backlog"
TASK = "wardwatch.score"
STAYS_PER_TASK = 24
# Fewer, as a new reading has to wait for the task in progress.
_STAYS_PER_BACKLOG_TASK = 8
# After a message, the next waits this long, so that under load one task takes several stays.
GATHER_SECONDS = 0.05

log = structlog.get_logger()


def celery_app(redis_url: str) -> "Celery":
    from celery import Celery

    broker = redis_url.replace("unix://", "redis+socket://", 1)
    if broker != redis_url:
        broker = broker.replace("?db=", "?virtual_host=").replace("&db=", "&virtual_host=")
    app = Celery("wardwatch", broker=broker, set_as_current=False, fixups=[])
    app.conf.update(
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={
            # The sweep redelivers, so Celery's own record of unfinished tasks is not needed.
            "ack_emulation": False,
            "queue_order_strategy": "sorted",
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "max_retries": 0,
        },
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_prefetch_multiplier=1,
        worker_redirect_stdouts=False,
    )
    return app


class ScoringQueue:
    """Sends from a thread of its own, so that a slow or absent Redis never holds up ingest."""

    def __init__(self, redis_url: str | None, name: str = QUEUE) -> None:
        self._redis_url = redis_url
        self._name = name
        self._waiting: dict[int, None] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._sender: threading.Thread | None = None

    def request(self, stay_ids: Iterable[int]) -> None:
        """Call after the commit. With no Redis configured, the stays are left to the sweep."""
        if self._redis_url is None:
            return
        with self._changed:
            self._waiting.update(dict.fromkeys(stay_ids))
            if self._sender is None:
                self._sender = threading.Thread(
                    target=self._send_until_closed, args=(self._redis_url,), daemon=True
                )
                self._sender.start()
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        if self._sender:
            self._sender.join(timeout=5)

    def _take(self) -> list[int]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            stay_ids, self._waiting = list(self._waiting), {}
        return stay_ids

    def _send_until_closed(self, redis_url: str) -> None:
        size = _STAYS_PER_BACKLOG_TASK if self._name == BACKLOG else STAYS_PER_TASK
        with celery_app(redis_url) as app:
            while stay_ids := self._take():
                try:
                    for start in range(0, len(stay_ids), size):
                        app.send_task(TASK, [stay_ids[start : start + size]], queue=self._name)
                except Exception as error:
                    log.warning("enqueue_failed", stays=len(stay_ids), error=type(error).__name__)
                    time.sleep(1)
                time.sleep(GATHER_SECONDS)
