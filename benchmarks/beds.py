"""One hospital's load on today's code: delays, CPU, memory, disk, and catching up.

python -m benchmarks.beds [--beds 1000] [--seconds 300] [--no-minutely]
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import typer

from app.feeds.json import MAX_OBSERVATIONS
from app.store.times import utc_now
from benchmarks.hospital import OUTAGE_SECONDS, History, Trial, hospital
from benchmarks.live import Bed, hardware
from benchmarks.release import TODAY


def listed(figures: Mapping[str, float], scale: float = 1, digits: int = 0) -> str:
    return ", ".join(f"{name} {scale * n:,.{digits}f}" for name, n in sorted(figures.items()))


def report(trial: Trial) -> None:
    print(f"  {trial.load.failures} requests failed")
    for name, delays in sorted(trial.load.delays.items()):
        p50, p99, worst = 1000 * np.quantile(delays, [0.5, 0.99, 1])
        figures = f"p50 {p50:7.1f}  p99 {p99:7.1f}  max {worst:7.1f} ms"
        print(f"  {name:<19} {len(delays):>6,} requests  {figures}")
    parts = listed(trial.cpu, 1000 / trial.load.posts, 2)
    print(f"  CPU for a post: {1000 * trial.cpu_per_post:.2f} ms ({parts})", flush=True)


def main(
    beds: int = 1000,
    seconds: int = 300,
    minutely: Annotated[bool, typer.Option(help="Else all but two hours are hourly.")] = True,
    workers: int = 1,
    api_processes: int = 1,
) -> None:
    print(hardware())
    options = "--workers", str(workers), "--api-processes", str(api_processes)
    with hospital(TODAY, *options, history=History(48, 48) if minutely else None) as site:
        trial = site.trial(beds, seconds)
        print(f"{beds:,} beds for {seconds} s")
        report(trial)
        print("Resident MB:", listed(site.resident_megabytes()))
        print("A bed-day in kB:", listed(site.bed_day(trial), 1e-3), flush=True)
        print(f"After {OUTAGE_SECONDS} s with no worker, caught up in {site.catch_up(beds):.1f} s")
        at = {"at": utc_now().isoformat()}
        site.live.client.get("/v1/patients/bed-0/risk", params=at).raise_for_status()
        print("Resident MB once at= has loaded the model:", listed(site.resident_megabytes()))
        site.live.post(Bed("bulk", 0).history(utc_now(), 240, 240)[:MAX_OBSERVATIONS])
        print("After the largest batch as well:", listed(site.resident_megabytes()))


if __name__ == "__main__":
    typer.run(main)
