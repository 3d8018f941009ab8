"""Periodic jobs, each in a thread of its own so that a slow one delays no other."""

import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import structlog
from redis import RedisError

from app.services import Services
from app.store.database import UNAVAILABLE

log = structlog.get_logger()


@dataclass(frozen=True)
class Job:
    """`run` must be safe to call from two processes at once."""

    name: str
    seconds: float
    run: Callable[[Services], object]


def start_jobs(
    jobs: Iterable[Job],
    services: Services,
    stopping: threading.Event,
    on_duty: Callable[[], bool] = lambda: True,
) -> list[threading.Thread]:
    def repeat(job: Job) -> None:
        failing = False
        while not stopping.is_set():
            if on_duty():
                failing = not _run_once(job, services, failing)
            stopping.wait(job.seconds)

    threads = [threading.Thread(target=repeat, args=(j,), name=j.name, daemon=True) for j in jobs]
    for thread in threads:
        thread.start()
    return threads


def wait_for_signal(stopping: threading.Event) -> None:
    """Any thread may be given a signal, and the main one runs its handler only when it wakes."""
    while not stopping.is_set():
        time.sleep(0.2)


def _run_once(job: Job, services: Services, was_failing: bool) -> bool:
    try:
        job.run(services)
    except (*UNAVAILABLE, RedisError) as error:
        if not was_failing:
            log.warning("job_waiting_for_server", job=job.name, error=type(error).__name__)
        return False
    except Exception:
        log.error("job_failed", job=job.name, exc_info=True)
        return False
    return True
