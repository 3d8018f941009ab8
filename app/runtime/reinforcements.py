"""Further workers, for as long as scores are far behind: after an outage, or a change of model."""

import time
from collections.abc import Callable
from contextlib import suppress

import structlog
from redis import RedisError

from app.runtime.supervisor import Child, Supervisor
from app.store.queue import ScoringQueue

# One worker is through fewer than this before another has started.
FAR_BEHIND = 1000
_CAUGHT_UP = 100
_QUIET_SECONDS = 5

log = structlog.get_logger()


class Reinforcements:
    """They are not kept, since workers that share a light load make smaller, costlier batches."""

    def __init__(self, supervisor: Supervisor, worker: Callable[[], Child], count: int) -> None:
        self._supervisor, self._worker, self._count = supervisor, worker, count
        self._called: list[Child] = []
        self._needed_at = 0.0

    def adjust(self, queue: ScoringQueue) -> None:
        if self._count <= 0:
            return
        waiting = 0
        with suppress(RedisError):
            waiting = queue.size()
        if waiting >= _CAUGHT_UP:
            self._needed_at = time.monotonic()
        if waiting >= FAR_BEHIND and not self._called:
            log.info("workers_added", workers=self._count, stays=waiting)
            self._called = [self._worker() for _ in range(self._count)]
            for child in self._called:
                self._supervisor.start(child)
        elif self._called and time.monotonic() - self._needed_at > _QUIET_SECONDS:
            self._supervisor.dismiss(self._called)
            self._called = []
