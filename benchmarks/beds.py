"""A hospital of monitored beds, each posting seven vital signs a minute.

    python -m benchmarks.beds [--beds 1000 --beds 5000] [--seconds 60] [--minutely-hours 2]

The load is open-loop: posts leave at random moments fixed beforehand, and each delay counts from
that moment, whether or not earlier ones have been answered. Every post is followed by a GET that
waits for the fresh risk. Beside those, readers ask for the risk of random beds. The load generator
shares the machine with the service.
"""

import asyncio
import gc
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta
from typing import Annotated

import aiohttp
import numpy as np
import orjson
import psutil
import typer
import uvloop
from sqlalchemy import text

from app.ingest.json import MAX_OBSERVATIONS
from app.store.times import utc_now
from benchmarks.live import VITALS, Bed, Live, hardware, live_service

_HISTORY_HOURS = 48
_READS_PER_SECOND = 20
_WARM_UP_SECONDS = 10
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


def admit(live: Live, beds: list[Bed], minutely_hours: int) -> None:
    """Stays begin at scattered minutes, so that their hourly refits are scattered too."""
    batch, random = [], np.random.default_rng(0)
    for bed in beds:
        until = utc_now() - timedelta(minutes=1)
        batch += bed.measure(until - timedelta(hours=_HISTORY_HOURS + random.uniform(0, 12)))
        batch += bed.history(until, _HISTORY_HOURS, minutely_hours)
        if len(batch) >= _BATCH or bed is beds[-1]:
            live.post(batch)
            batch = []
    live.wait_until_scored()
    # What a bulk load leaves for Postgres to do in the background is no part of the steady state.
    with live.services.autocommit.connect() as connection:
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
    print("  Cores in use:", ", ".join(f"{n} {s / seconds:.2f}" for n, s in sorted(spent.items())))
    memory = [f"{n} {p.memory_info().rss / 1e6:.0f}" for n, p in live.parts() if n != "postgres"]
    print("  Resident MB:", ", ".join(sorted(memory)))


def main(
    beds: Annotated[list[int] | None, typer.Option(help="Repeat for each size.")] = None,
    seconds: int = 60,
    minutely_hours: Annotated[int, typer.Option(help="Of the 48; the rest is hourly.")] = 2,
    workers: int = 1,
    api_processes: int = 1,
) -> None:
    print(hardware())
    admitted: list[Bed] = []
    with live_service("--workers", str(workers), "--api-processes", str(api_processes)) as live:
        for size in sorted(beds or [1000]):
            new = [Bed(f"bed-{number}", number) for number in range(len(admitted), size)]
            admit(live, new, minutely_hours)
            admitted += new
            measure(live, admitted, seconds)

        live.client.get("/v1/patients/bed-0/risk", params={"at": utc_now().isoformat()})
        print(f"\nAPI memory once at= has loaded the model: {api_megabytes(live):.0f} MB")
        live.post(Bed("bulk", 0).history(utc_now(), 240, 240)[:MAX_OBSERVATIONS])
        print(f"API memory after the largest batch as well: {api_megabytes(live):.0f} MB")
        with live.services.autocommit.connect() as connection:
            for table in ("observations", "assessments", "checkpoints", "risks"):
                size = connection.execute(text(_ROW_SIZES.format(table))).scalar_one()
                print(f"A row of {table} takes {size:,} bytes on disk, indexes included")


if __name__ == "__main__":
    typer.run(main)
