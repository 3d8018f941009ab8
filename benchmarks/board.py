"""How long the pages take on a small ward and on a whole hospital.

    python -m benchmarks.board [--patients 24 --patients 1000]

Patients are the demo's, with half a day of data and six hours of scores. No data is coming in.
CPU time is that of the whole service, Postgres included.
"""

import time
from contextlib import suppress
from datetime import timedelta
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import psutil
import typer
from sqlalchemy import select

from app.access.keys import create_key
from app.access.principal import Role
from app.cli.demo.patients import simulated_patients
from app.endpoints.web.sessions import SESSION_COOKIE, SHIFT, issue
from app.ingest.pipeline import ingest
from app.ingest.records import Observation
from app.runtime.serve import serving
from app.scoring.scorer import score_stays
from app.services import Services
from app.settings import Settings
from app.store.tables.core import stays
from app.store.times import utc_now

_PAGES = ("/ward", "/ward/patients/3", "/ward/operations")
_REQUESTS = 15


def fill(services: Services, count: int) -> None:
    now, courses = utc_now(), [each.measurements(-12, 0) for each in simulated_patients()]
    for number in range(count):
        course = courses[number % len(courses)]
        chart = [
            Observation(str(number), each.signal, each.value, now + timedelta(hours=each.time))
            for each in course
        ]
        ingest(services, chart, format="json")
    with services.autocommit.connect() as connection:
        stay_ids = list(connection.scalars(select(stays.c.id)))
    for hours_ago in (6, 4, 2):
        score_stays(services, stay_ids, now - timedelta(hours=hours_ago))
    score_stays(services, stay_ids, utc_now())


def measure(count: int) -> None:
    private = Settings(database_url=None, redis_url=None, log_level="warning")
    with (
        TemporaryDirectory() as folder,
        serving(private, Path(folder), port=0, prepare=partial(fill, count=count)) as stack,
        Services(stack.settings) as services,
    ):
        with services.engine.begin() as connection:
            key = create_key(connection, "benchmark", Role.READ)
        cookies = {SESSION_COOKIE: issue(services.engine, "cookie", key.key_id, SHIFT)}
        with httpx.Client(base_url=stack.url, cookies=cookies, timeout=120, trust_env=False) as web:
            for path in _PAGES:
                size = len(web.get(path).raise_for_status().content)
                before = _cpu_seconds()
                seconds = median(_timed(web, path) for _ in range(_REQUESTS))
                cpu = (_cpu_seconds() - before) / _REQUESTS
                print(
                    f"{count:6,} patients  {path:20}{1000 * seconds:6.0f} ms"
                    f"{1000 * cpu:6.0f} ms of CPU{size / 1000:6.0f} kB"
                )


def _cpu_seconds() -> float:
    total = 0.0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            # With its ended children's, so that the sum never falls.
            total += sum(child.cpu_times()[:4])
    return total


def _timed(web: httpx.Client, path: str) -> float:
    started = time.perf_counter()
    web.get(path).raise_for_status()
    return time.perf_counter() - started


def main(patients: list[int] = typer.Option([24, 1000])) -> None:  # noqa: B008
    for count in patients:
        measure(count)


if __name__ == "__main__":
    typer.run(main)
