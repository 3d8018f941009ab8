"""A hospital of monitored beds, each posting seven vital signs a minute.

    python -m benchmarks.beds [--beds 1000] [--seconds 300] [--no-minutely]

The load is open-loop: posts leave at random moments fixed beforehand, and each delay counts from
that moment, whether or not earlier ones have been answered. Every post is followed by a GET that
waits for the fresh risk. Beside those, readers ask for the risk of random beds. The load generator
shares the machine with the service.

Then the workers are kept down for a minute under the same load, and their catching up is timed.
"""

import asyncio
import gc
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from typing import Annotated

import aiohttp
import numpy as np
import orjson
import psutil
import typer
import uvloop
from sqlalchemy import Connection, text

from app.feeds.json import MAX_OBSERVATIONS
from app.scoring.staleness import is_overdue
from app.store.database import connect
from app.store.times import utc_now
from benchmarks.live import VITALS, Bed, Live, hardware, live_service

_HISTORY_HOURS, _RECENT_HOURS = 48, 2
_READS_PER_SECOND = 20
# Every bed posts once, and whatever aged while the history was tidied is rescored.
_WARM_UP_SECONDS = 60
_OUTAGE_SECONDS, _RECOVERY_SECONDS = 60, 90
_BATCH = 20_000
_ROW_SIZES = """
    SELECT pg_total_relation_size('{0}') / greatest(count(*), 1) FROM {0}
"""


class Load:
    def __init__(self, session: aiohttp.ClientSession, beds: list[Bed]) -> None:
        self._session, self._beds = session, beds
        self.delays: defaultdict[str, list[float]] = defaultdict(list)
        self.failures = 0

    async def run(self, seconds: float) -> None:
        random = np.random.default_rng(len(self._beds))
        plan: list[tuple[float, Callable[[Bed, float], Awaitable[None]], Bed]] = [
            (float(moment), self._post, bed)
            for bed in self._beds
            for moment in np.arange(random.uniform(0, 60), seconds, 60)
        ]
        for moment in random.uniform(0, seconds, int(_READS_PER_SECOND * seconds)):
            plan.append((moment, self._read, self._beds[random.integers(len(self._beds))]))
        plan.sort(key=lambda step: step[0])
        began = time.perf_counter()
        async with asyncio.TaskGroup() as group:
            for moment, request, bed in plan:
                await asyncio.sleep(began + moment - time.perf_counter())
                # The loop's timers tick in milliseconds, and may fire a little early.
                due = min(began + moment, time.perf_counter())
                group.create_task(self._counting_failure(request(bed, due)))

    async def _counting_failure(self, request: Awaitable[None]) -> None:
        try:
            await request
        except (aiohttp.ClientError, TimeoutError, ValueError):
            self.failures += 1

    async def _post(self, bed: Bed, due: float) -> None:
        body = orjson.dumps({"observations": bed.measure(utc_now())})
        async with self._session.post("/v1/observations", data=body) as response:
            if orjson.loads(await response.read())["accepted"] != len(VITALS):
                raise ValueError
        self.delays["POST"].append(time.perf_counter() - due)
        async with self._session.get(f"/v1/patients/{bed.patient_id}/risk?wait=30") as response:
            reply = orjson.loads(await response.read())
        if reply["stale"] or reply["risk"] is None:
            raise ValueError
        self.delays["POST to fresh risk"].append(time.perf_counter() - due)

    async def _read(self, bed: Bed, due: float) -> None:
        async with self._session.get(f"/v1/patients/{bed.patient_id}/risk") as response:
            await response.read()
        self.delays["GET risk"].append(time.perf_counter() - due)


async def drive(live: Live, beds: list[Bed], seconds: float) -> Load:
    async with aiohttp.ClientSession(
        live.url,
        headers=live.headers | {"Content-Type": "application/json"},
        connector=aiohttp.TCPConnector(limit=0),
        timeout=aiohttp.ClientTimeout(60),
        raise_for_status=True,
    ) as session:
        load = Load(session, beds)
        await load.run(seconds)
    return load


def unhurried(live: Live) -> Connection:
    """Free of the service's limit on how long a statement may take."""
    return connect(live.services.settings.required("database_url"), autocommit=True).connect()


def admit(live: Live, beds: list[Bed], minutely: bool) -> None:
    """The last hours come minute by minute, so that a bed's rows lie scattered as in real use."""
    batch, random = [], np.random.default_rng(0)
    clock, hours = utc_now() - timedelta(hours=_RECENT_HOURS), _HISTORY_HOURS - _RECENT_HOURS
    for bed in beds:
        # Stays begin at scattered minutes, so that their hourly checkpoints are scattered too.
        batch += bed.measure(clock - timedelta(hours=hours + random.uniform(0, 12)))
        batch += bed.history(clock, hours, hours if minutely else 0)
        if len(batch) >= _BATCH or bed is beds[-1]:
            live.post(batch)
            batch = []
    while clock < utc_now():
        for start in range(0, len(beds), share := _BATCH // len(VITALS)):
            live.post([row for bed in beds[start : start + share] for row in bed.measure(clock)])
        clock += timedelta(minutes=1)
    live.wait_until_scored()
    # What a bulk load leaves for Postgres to do in the background is no part of the steady state.
    with unhurried(live) as connection:
        for chore in ("VACUUM ANALYZE", "CHECKPOINT"):
            connection.execute(text(chore))


def cpu_seconds(live: Live) -> dict[str, float]:
    spent: defaultdict[str, float] = defaultdict(float)
    for name, process in live.parts():
        for member in (process, *process.children()):
            with suppress(psutil.NoSuchProcess):
                spent[name] += sum(member.cpu_times()[:4])
    spent["load generator"] = time.process_time()
    return spent


def api_megabytes(live: Live) -> float:
    return max(process.memory_info().rss for name, process in live.parts() if name == "api") / 1e6


def measure(live: Live, beds: list[Bed], seconds: int) -> None:
    uvloop.run(drive(live, beds, _WARM_UP_SECONDS))
    gc.collect()
    gc.disable()
    before = cpu_seconds(live)
    load = uvloop.run(drive(live, beds, seconds))
    spent = {name: total - before[name] for name, total in cpu_seconds(live).items()}
    gc.enable()

    print(f"\n{len(beds):,} beds for {seconds} s: {load.failures} requests failed")
    for name, delays in sorted(load.delays.items()):
        p50, p99, worst = 1000 * np.quantile(delays, [0.5, 0.99, 1])
        figures = f"p50 {p50:7.1f}  p99 {p99:7.1f}  max {worst:7.1f} ms"
        print(f"  {name:<19} {len(delays):>6,} requests  {figures}")
    parts = np.array_split(load.delays["POST to fresh risk"], 10)
    by_tenth = " ".join(f"{1000 * max(part, default=0):.0f}" for part in parts)
    print(f"  Slowest fresh risk in each tenth of the run: {by_tenth} ms")
    print("  Cores in use:", ", ".join(f"{n} {s / seconds:.2f}" for n, s in sorted(spent.items())))
    memory = [f"{n} {p.memory_info().rss / 1e6:.0f}" for n, p in live.parts() if n != "postgres"]
    print("  Resident MB:", ", ".join(sorted(memory)))


def keep_workers_down(live: Live) -> None:
    """`serve` starts each again, so they are killed as they come."""
    until = time.monotonic() + _OUTAGE_SECONDS
    while time.monotonic() < until:
        with suppress(psutil.Error, IndexError):  # One that has just died has no command line.
            for name, process in live.parts():
                if name == "worker":
                    process.kill()
        time.sleep(0.2)


def recover(live: Live, beds: list[Bed]) -> None:
    with ThreadPoolExecutor(1) as pool:
        load = pool.submit(uvloop.run, drive(live, beds, _OUTAGE_SECONDS + _RECOVERY_SECONDS))
        keep_workers_down(live)
        began, behind = time.monotonic(), live.count_stays(is_overdue)
        while (left := live.count_stays(is_overdue)) and not load.done():
            time.sleep(0.5)
        taken, under_load = time.monotonic() - began, not load.done()
        load.result()
    print(
        f"\nAfter {_OUTAGE_SECONDS} s with no worker, {behind:,} stays were over a second behind."
    )
    if under_load:
        print(f"  None was {taken:.0f} s later, the worker's start included")
    else:
        print(f"  They had not caught up when the load ended, {taken:.0f} s later: {left:,} left")


def report_sizes(live: Live) -> None:
    live.client.get("/v1/patients/bed-0/risk", params={"at": utc_now().isoformat()})
    print(f"\nAPI memory once at= has loaded the model: {api_megabytes(live):.0f} MB")
    live.post(Bed("bulk", 0).history(utc_now(), 240, 240)[:MAX_OBSERVATIONS])
    print(f"API memory after the largest batch as well: {api_megabytes(live):.0f} MB")
    with unhurried(live) as connection:
        # Catching up rewrote these far faster than real use does.
        connection.execute(text("VACUUM FULL checkpoints, risks"))
        for table in ("observations", "assessments", "checkpoints", "risks"):
            size = connection.execute(text(_ROW_SIZES.format(table))).scalar_one()
            print(f"A row of {table} takes {size:,} bytes on disk, indexes included")


def main(
    beds: int = 1000,
    seconds: int = 300,
    minutely: Annotated[bool, typer.Option(help="Else all but two hours are hourly.")] = True,
    workers: int = 1,
    api_processes: int = 1,
) -> None:
    print(hardware())
    admitted = [Bed(f"bed-{number}", number) for number in range(beds)]
    with live_service("--workers", str(workers), "--api-processes", str(api_processes)) as live:
        admit(live, admitted, minutely)
        print("The history is loaded and scored.", flush=True)
        measure(live, admitted, seconds)
        recover(live, admitted)
        report_sizes(live)


if __name__ == "__main__":
    typer.run(main)
