"""The stays that await a worker, in two sorted sets in Redis, each by the time that it fell due.

A stay is in a set once however often it is asked for, and keeps its place. Celery's task is only
a bell, which has a worker take stays while they come. The sweep makes up for whatever is lost.
"""

import threading
import time
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, cast

import structlog
from redis import Redis, RedisError

from app.store.redis_url import celery_settings, redis_client
from app.store.times import utc_now

if TYPE_CHECKING:
    from celery import Celery

# Stays with new readings, and those that can wait: refits, history and scores that have aged.
NEWS, BACKLOG = "wardwatch:due:news", "wardwatch:due:backlog"
BELLS, TASK = "wardwatch.scoring", "wardwatch.score"
# Set while a bell is waiting, so that there is only ever one.
_RUNG = "wardwatch:due:rung"
# A batch costs a worker about as much as a few stays do. So while the feeds are busy, their stays
# are sent together, this far apart. The first after a lull goes at once.
_GATHER_SECONDS = 0.05
# Stays that come closer together than a score takes show that the feeds are busy, for a while.
# One sender who waits for each risk gains nothing by a pause, and is spared it.
_CROWDED_SECONDS, _BUSY_SECONDS = 0.003, 10

log = structlog.get_logger()


def celery_app(redis_url: str) -> "Celery":
    from celery import Celery

    app = Celery("wardwatch", set_as_current=False, fixups=[])
    broker = celery_settings(redis_url)
    broker["broker_transport_options"] = {
        # The sweep rings again, so Celery's own record of unfinished tasks is not needed.
        "ack_emulation": False,
        # How soon a worker gives up a connection on which Redis has fallen silent.
        "health_check_interval": 2,
        "max_retries": 0,
        **broker["broker_transport_options"],
    }
    app.conf.update(
        broker,
        task_default_queue=BELLS,
        task_ignore_result=True,
        task_publish_retry_policy={"max_retries": 1, "interval_start": 0},
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_prefetch_multiplier=1,
        worker_redirect_stdouts=False,
    )
    return app


class Taken(NamedTuple):
    """`backlog` is None if that is empty, and else holds the stay taken from it, if one was."""

    news: list[int]
    backlog: list[int] | None


class ScoringQueue:
    """`request` sends from a thread, so that a slow or absent Redis never holds up ingest."""

    def __init__(self, redis_url: str | None) -> None:
        self._redis_url = redis_url or ""
        self._waiting: dict[int, float] = {}
        self._changed = threading.Condition()
        self._closing = False
        self._asked_at = self._busy_until = 0.0
        self._sender: threading.Thread | None = None

    @cached_property
    def _redis(self) -> Redis:
        return redis_client(self._redis_url)

    @cached_property
    def _celery(self) -> "Celery":
        return celery_app(self._redis_url)

    def request(self, stay_ids: Iterable[int]) -> None:
        """Call after the commit. With no Redis configured, the stays are left to the sweep."""
        due = dict.fromkeys(stay_ids, utc_now().timestamp())
        if not (due and self._redis_url):
            return
        with self._changed:
            self._waiting.update(due)
            now = time.monotonic()
            if len(due) > 1 or now - self._asked_at < _CROWDED_SECONDS:
                self._busy_until = now + _BUSY_SECONDS
            self._asked_at = now
            if self._sender is None:
                self._sender = threading.Thread(target=self._send_until_closed, daemon=True)
                self._sender.start()
            self._changed.notify()

    def add(self, name: str, due: Mapping[int, float]) -> None:
        """Put stays in NEWS or BACKLOG, by the timestamps at which they fell due."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.zadd(name, {str(stay_id): at for stay_id, at in due.items()}, nx=True)
        pipeline.set(_RUNG, 1, nx=True)
        if pipeline.execute()[1]:
            self.ring()

    def ring(self) -> None:
        from kombu.exceptions import OperationalError

        try:
            self._celery.send_task(TASK)
        except OperationalError as error:
            raise RedisError from error

    def answer(self) -> None:
        """A worker has taken the bell, so the next stay rings for another."""
        self._redis.delete(_RUNG)

    def take(self, count: int) -> Taken:
        """The oldest news. If no stay waits, it waits up to a second for one."""
        seconds = min(1, self._redis.get_connection_kwargs()["socket_timeout"] / 2)
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.bzpopmin([NEWS, BACKLOG], seconds)
        pipeline.zpopmin(NEWS, count - 1)
        pipeline.exists(BACKLOG)
        first, rest, has_backlog = pipeline.execute()
        news = [int(stay_id) for stay_id, _ in rest]
        if first and first[0].decode() == BACKLOG:
            return Taken(news, [int(first[1])])
        return Taken([int(first[1]), *news] if first else news, [] if has_backlog else None)

    def take_backlog(self, count: int) -> list[int]:
        return [int(stay_id) for stay_id, _ in cast(list, self._redis.zpopmin(BACKLOG, count))]

    def oldest(self, name: str) -> float | None:
        """When the first stay in NEWS or BACKLOG fell due."""
        first = cast(list, self._redis.zrange(name, 0, 0, withscores=True))
        return first[0][1] if first else None

    def size(self) -> int:
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.zcard(NEWS)
        pipeline.zcard(BACKLOG)
        return sum(pipeline.execute())

    def is_empty(self) -> bool:
        return not self._redis.exists(NEWS, BACKLOG)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        if self._sender:
            self._sender.join(timeout=5)
        for name in vars(self).keys() & {"_redis", "_celery"}:
            getattr(self, name).close()

    def _gathered(self) -> dict[int, float]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing)
            due, self._waiting = self._waiting, {}
        return due

    def _send_until_closed(self) -> None:
        while due := self._gathered():
            try:
                self.add(NEWS, due)
            except Exception as error:
                log.warning("enqueue_failed", stays=len(due), error=type(error).__name__)
                time.sleep(1)
            if time.monotonic() < self._busy_until:
                time.sleep(_GATHER_SECONDS)
