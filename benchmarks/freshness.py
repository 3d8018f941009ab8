"""From POST of one reading to a fresh risk: a week of minutely data against a day of hourly.

    python -m benchmarks.freshness [--trials 100]

The two patients take turns. A late reading, which voids the checkpoint, is timed for comparison.
"""

import time
from collections import defaultdict
from datetime import timedelta
from statistics import median

import typer

from app.store.times import utc_now
from benchmarks.live import Bed, Live, hardware, live_service

_HISTORIES = {"a day, hourly": (24, 0), "a week, minutely": (168, 168)}
_LATE_TRIALS = 5


def time_one(live: Live, bed: Bed, hours_ago: float = 0) -> float:
    reading = bed.measure(utc_now() - timedelta(hours=hours_ago))[:1]
    time.sleep(0.1)
    started = time.perf_counter()
    live.post(reading)
    live.fresh_risk(bed.patient_id)
    return time.perf_counter() - started


def main(trials: int = 100) -> None:
    print(hardware())
    beds = {name: Bed(f"bed-{seed}", seed) for seed, name in enumerate(_HISTORIES)}
    new, late, sizes = defaultdict(list), defaultdict(list), {}
    with live_service() as live:
        for name, bed in beds.items():
            live.post(history := bed.history(utc_now(), *_HISTORIES[name]))
            sizes[name] = len(history)
        live.wait_until_scored()
        for trial in range(trials + _LATE_TRIALS):
            for name, bed in beds.items():
                if trial < trials:
                    new[name].append(time_one(live, bed))
                else:
                    late[name].append(time_one(live, bed, hours_ago=6))

    for name, size in sizes.items():
        times = f"new {1000 * median(new[name]):.1f} ms, late {1000 * median(late[name]):.0f} ms"
        print(f"{name:<17} {size:>7,} readings: {times} (medians)")
    short, long = (median(taken) for taken in new.values())
    print(f"A new reading takes {long / short:.2f} times as long after the week.")


if __name__ == "__main__":
    typer.run(main)
