"""Works around a fit that is slow, and ends a worker that has hung, so that another is started."""

import atexit
import faulthandler
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

import structlog
from redis import RedisError

from app.runtime.jobs import Job, start_jobs
from app.services import Services
from app.store.queue import NEWS

_LOOK_SECONDS = 0.5
_LOOKS_AT_A_SLOW_FIT = 2
_MOST_THREADS = 4
# A wait for Postgres has a deadline of its own, and compiling takes as long as it takes.
_EXCUSED = ("psycopg.", "numba.core.")

# Scores stays until the function that it is given says to stop, or none is left.
Relief = Callable[[Callable[[], bool]], None]

log = structlog.get_logger()


@dataclass
class _Task:
    stay_ids: Sequence[int]
    idle_looks: int = -1
    is_handed_on: bool = False


class Watchdog:
    """A worker has hung when it has work, in hand or in the queue, and gets nowhere with it.

    While all is well a thread keeps putting off a timer. The timer is faulthandler's, which needs
    no interpreter lock: it prints where each thread stands and exits, whatever they are doing.

    Long before that, a fit that stands still is left to itself, and another thread takes the rest
    of its batch and of the queue. Compiled code lets go of the interpreter lock, so both can run.
    """

    def __init__(self) -> None:
        self._tasks: dict[int, _Task] = {}
        self._has_worked, self._is_wanted = True, False
        self._reliefs: list[threading.Thread] = []

    def start(self, services: Services, stopping: threading.Event, relief: Relief) -> None:
        # On a busy machine, unloading compiled code can outlast the timer.
        atexit.register(faulthandler.cancel_dump_traceback_later)
        jobs = [
            Job("watchdog", _LOOK_SECONDS, self._look),
            # Apart, as a silent Redis must not keep the timer from being put off.
            Job("bell", _LOOK_SECONDS, self._call_for_work),
            Job("relief", _LOOK_SECONDS, lambda _: self._relieve(services, relief)),
        ]
        start_jobs(jobs, services, stopping)

    def advance(self) -> None:
        self._tasks[threading.get_ident()].idle_looks = -1

    @contextmanager
    def task(self, stay_ids: Sequence[int]) -> Iterator[None]:
        self._tasks[threading.get_ident()] = _Task(stay_ids)
        try:
            yield
        finally:
            self._has_worked = True
            del self._tasks[threading.get_ident()]

    def _look(self, services: Services) -> None:
        tasks = self._tasks.copy()
        has_worked, self._has_worked = self._has_worked, False
        for thread, task in tasks.items():
            is_excused = task.idle_looks >= 0 and _is_within(thread, _EXCUSED)
            task.idle_looks = 0 if is_excused else task.idle_looks + 1
        if any(task.idle_looks > 0 for task in tasks.values()):
            return
        if tasks or has_worked or not self._is_wanted:
            faulthandler.dump_traceback_later(services.settings.stall_seconds, exit=True)

    def _call_for_work(self, services: Services) -> None:
        """Stays that wait while this worker is idle have lost their bell, or it cannot hear."""
        is_idle = not (self._tasks or self._has_worked)
        try:
            self._is_wanted = is_idle and not services.queue.is_empty()
        except RedisError:
            self._is_wanted = False
        if self._is_wanted:
            services.queue.ring()

    def _relieve(self, services: Services, relief: Relief) -> None:
        slow = {
            thread: task
            for thread, task in self._tasks.copy().items()
            if task.idle_looks >= _LOOKS_AT_A_SLOW_FIT and _is_within(thread, ("model.",))
        }
        self._reliefs = [thread for thread in self._reliefs if thread.is_alive()]
        scorers = {threading.main_thread().ident, *(thread.ident for thread in self._reliefs)}
        for task in slow.values():
            if not task.is_handed_on:
                log.warning("fit_is_slow", stays=len(task.stay_ids))
                services.queue.add(NEWS, dict.fromkeys(task.stay_ids, 0))
                task.is_handed_on = True
        if scorers <= slow.keys() and len(scorers) < _MOST_THREADS:
            held = slow[cast(int, threading.main_thread().ident)]

            def is_over() -> bool:
                return all(task is not held for task in self._tasks.copy().values())

            self._reliefs.append(threading.Thread(target=relief, args=(is_over,), daemon=True))
            self._reliefs[-1].start()


def _is_within(thread: int, modules: tuple[str, ...]) -> bool:
    top = sys._current_frames().get(thread)
    stack = traceback.walk_stack(top) if top else ()
    return any(frame.f_globals.get("__name__", "").startswith(modules) for frame, _ in stack)
