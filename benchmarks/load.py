"""Monitored beds, each posting seven vital signs a minute and waiting for its fresh risk.

The load is open-loop: posts leave at random moments fixed beforehand, and each delay counts from
that moment, whether or not earlier ones have been answered. Beside them, readers ask for the risk
of random beds. The load generator shares the machine with the service.
"""

import asyncio
import gc
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence

import aiohttp
import numpy as np
import orjson
import uvloop

from app.store.times import utc_now
from benchmarks.live import VITALS, Bed, Live

FRESH = "POST to fresh risk"
_READS_PER_SECOND = 20
_FRESH_SECONDS, _LATE_SHARE = 1.0, 0.01


class Load:
    def __init__(self, beds: Sequence[Bed], seconds: float, stop_if_lost: bool = False) -> None:
        self._stop_if_lost, self._stopped = stop_if_lost, False
        self.delays: defaultdict[str, list[float]] = defaultdict(list)
        self.failures = self._late = 0
        random = np.random.default_rng(len(beds))
        self._plan: list[tuple[float, Callable[[Bed, float], Awaitable[None]], Bed]] = [
            (float(moment), self._post, bed)
            for bed in beds
            for moment in np.arange(random.uniform(0, 60), seconds, 60)
        ]
        self.posts = len(self._plan)
        for moment in random.uniform(0, seconds, int(_READS_PER_SECOND * seconds)):
            self._plan.append((moment, self._read, beds[random.integers(len(beds))]))
        self._plan.sort(key=lambda step: step[0])
        self.requests = len(self._plan) + self.posts

    @property
    def holds(self) -> bool:
        """No request has failed, and 99% of the posts had their risk within a second."""
        return not self.failures and self._late <= _LATE_SHARE * self.posts

    def stop(self) -> None:
        self._stopped = True

    async def run(self, live: Live) -> None:
        self._session = aiohttp.ClientSession(
            live.url,
            headers=live.headers | {"Content-Type": "application/json"},
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(60),
            raise_for_status=True,
        )
        began = time.perf_counter()
        async with self._session, asyncio.TaskGroup() as group:
            for moment, request, bed in self._plan:
                if self._stopped or (self._stop_if_lost and not self.holds):
                    return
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
        reply = await self._await_risk(bed)
        if reply["stale"] or reply["risk"] is None:
            raise ValueError("stale" if reply["stale"] else "no risk")
        self.delays[FRESH].append(delay := time.perf_counter() - due)
        self._late += delay > _FRESH_SECONDS

    async def _await_risk(self, bed: Bed) -> dict:
        async with self._session.get(f"/v1/patients/{bed.patient_id}/risk?wait=30") as response:
            return orjson.loads(await response.read())

    async def _read(self, bed: Bed, due: float) -> None:
        async with self._session.get(f"/v1/patients/{bed.patient_id}/risk") as response:
            await response.read()
        self.delays["GET risk"].append(time.perf_counter() - due)


def drive(live: Live, load: Load) -> Load:
    # A pause of the generator's would count against the service.
    gc.freeze()
    try:
        uvloop.run(load.run(live))
    finally:
        gc.unfreeze()
    return load
