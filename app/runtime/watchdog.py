"""Ends a worker that has hung, so that `serve` or the container engine starts another."""

import atexit
import faulthandler
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from redis import RedisError

from app.runtime.jobs import Job, start_jobs
from app.services import Services
from app.store.queue import BACKLOG, QUEUE

_LOOK_SECONDS = 0.5
# A wait for Postgres has a deadline of its own, and compiling takes as long as it takes.
_EXCUSED = ("psycopg.", "numba.core.")


class Watchdog:
    """A worker has hung when it has work, in hand or in the queue, and gets nowhere with it.

    While all is well a thread keeps putting off a timer. The timer is faulthandler's, which needs
    no interpreter lock: it prints where each thread stands and exits, whatever they are doing.
    """

    def __init__(self) -> None:
        self._scoring_thread = threading.get_ident()
        self._busy = False
        self._advanced = True

    def start(self, services: Services, stopping: threading.Event) -> None:
        # On a busy machine, unloading compiled code can outlast the timer.
        atexit.register(faulthandler.cancel_dump_traceback_later)
        start_jobs([Job("watchdog", _LOOK_SECONDS, self._look)], services, stopping)

    def advance(self) -> None:
        self._advanced = True

    @contextmanager
    def task(self) -> Iterator[None]:
        self._busy = self._advanced = True
        try:
            yield
        finally:
            self._busy, self._advanced = False, True

    def _look(self, services: Services) -> None:
        advanced, self._advanced = self._advanced, False
        if advanced or (self._is_excused() if self._busy else not _work_waits(services)):
            faulthandler.dump_traceback_later(services.settings.stall_seconds, exit=True)

    def _is_excused(self) -> bool:
        stack = traceback.walk_stack(sys._current_frames()[self._scoring_thread])
        return any(frame.f_globals.get("__name__", "").startswith(_EXCUSED) for frame, _ in stack)


def _work_waits(services: Services) -> bool:
    try:
        return bool(services.redis.exists(QUEUE, BACKLOG))
    except RedisError:
        return False
