"""More beds than the machine can keep fresh: throughput, how scores age, and critical values.

python -m benchmarks.overload --beds 10000 [--seconds 180]
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import numpy as np
import typer
from sqlalchemy import func, select

from app.store.tables.alerts import alerts
from app.store.tables.core import assessments, patients, stays
from app.store.times import utc_now
from benchmarks.hospital import History, hospital
from benchmarks.live import Bed, Live, hardware
from benchmarks.load import Load, drive
from benchmarks.release import TODAY

_REPORT_SECONDS, _CRITICAL_EVERY_SECONDS, _PATIENCE_SECONDS = 15, 5, 120
# So many beds' usual history would take longer to load than all the rest.
_BRIEF = History(hours=6, minutely_hours=0)
_WAITED = select(func.coalesce(func.date_part("epoch", func.now() - stays.c.owed_since), 0))
_SCORES = select(func.count()).select_from(assessments)


def seconds_to_alert(live: Live, bed: Bed) -> float:
    """From first sending a critical potassium, which a laboratory sends until it is taken."""
    result, began = bed.measure(utc_now(), {"potassium": (7.5, 0)}), time.monotonic()
    called = select(alerts.c.id).select_from(alerts.join(stays).join(patients))
    called = called.where(
        patients.c.id == bed.patient_id, alerts.c.causes.contains(["critical_value"])
    )
    is_taken = False
    while time.monotonic() - began < _PATIENCE_SECONDS:
        with suppress(httpx.HTTPError):
            is_taken = (
                is_taken
                or live.client.post("/v1/observations", json={"observations": result}).is_success
            )
        with live.services.autocommit.connect() as connection:
            if connection.scalar(called):
                return time.monotonic() - began
        time.sleep(0.5)
    return np.inf


def report(live: Live, elapsed: int, scores_before: int) -> int:
    """Returns the count of scores so far."""
    with live.services.autocommit.connect() as connection:
        waited, scores = connection.scalars(_WAITED).all(), connection.execute(_SCORES).scalar_one()
    if elapsed:
        ages = "  ".join(f"{age:5.1f}" for age in np.quantile(waited, [0.5, 0.9, 0.99, 1]))
        print(
            f"{elapsed:5} s {(scores - scores_before) / _REPORT_SECONDS:9.1f}   {ages}", flush=True
        )
    return scores


def main(beds: int = 10_000, seconds: int = 180, workers: int = 1, api_processes: int = 1) -> None:
    print(hardware())
    options = "--workers", str(workers), "--api-processes", str(api_processes)
    with hospital(TODAY, *options, history=_BRIEF) as site, ThreadPoolExecutor(32) as pool:
        monitored = site.prepare(beds)
        load, scores, calls = Load(monitored, seconds), report(site.live, 0, 0), []
        print(f"{beds:,} beds send {beds / 60:.1f} posts a second. Ages are of unscored data.")
        print("  after  scores/s     p50    p90    p99    max")
        running, began = pool.submit(drive, site.live, load), time.monotonic()
        moments = range(_CRITICAL_EVERY_SECONDS, seconds + 1, _CRITICAL_EVERY_SECONDS)
        for elapsed, bed in zip(moments, monitored, strict=False):
            time.sleep(max(began + elapsed - time.monotonic(), 0))
            calls.append(pool.submit(seconds_to_alert, site.live, bed))
            if elapsed % _REPORT_SECONDS == 0:
                scores = report(site.live, elapsed, scores)
        running.result()
        taken = sorted(call.result() for call in calls)
    print(f"{load.posts - len(load.delays['POST']):,} of {load.posts:,} posts failed")
    print(
        f"Critical value to alert, of {len(taken)}: median {taken[len(taken) // 2]:.1f} s,", end=" "
    )
    print(f"longest {taken[-1]:.1f} s")


if __name__ == "__main__":
    typer.run(main)
