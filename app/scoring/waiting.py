"""Lets a request read a score, or wait for one, without a thread or a connection of its own."""

import asyncio
import math
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

import psycopg
from sqlalchemy import Row

from app.scoring.reading import Entry, ScoreReader
from app.scoring.recording import CHANNEL
from app.services import Services
from app.store.database import CONNECTION_OPTIONS, libpq_url
from app.store.patients import named

# A request that waits holds neither a thread nor a connection to Postgres.
WAITERS_PER_REQUEST = 8
# Notices only shorten the wait. A missed one costs a beat or two, or more when many are waiting:
# their polling must not take the processor from the worker that they wait for.
_BEAT_SECONDS = 0.25
_MOST_POLLS_PER_SECOND = 50
# The loop's timers may fire this early.
_TIMER_SECONDS = 0.002
_REMEMBERED_STAYS = 100_000


class ScoreWatcher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._reader = ScoreReader(services)
        self._waiting = 0
        self._most_waiting = WAITERS_PER_REQUEST * services.settings.max_concurrent_requests
        self._waiters: dict[int, set[asyncio.Future[None]]] = defaultdict(set)
        self._heard_at: dict[int, float] = {}
        self._expected: dict[str, tuple[int, float]] = {}
        self._listener: asyncio.Task[None] | None = None
        self._is_listening = False

    def expect(self, patient_id: str, stay_id: int, *, since: float) -> None:
        """Spares a wait its first read: no score announced before `since` has the stay's data."""
        if len(self._expected) > _REMEMBERED_STAYS:
            self._expected.clear()
        if self._is_listening:
            self._expected[patient_id] = stay_id, since

    async def fresh_score(self, patient_id: str, seconds: float, entry: Entry | None = None) -> Row:
        """The first score that includes all data accepted so far, or the latest when time is up.

        Time is up at once if too many are waiting. See `ScoreReader.read` for `entry`.
        """
        named(patient_id)
        if not seconds or self._waiting >= self._most_waiting:
            return await self._reader.read(patient_id, entry, is_last=True)
        self._waiting += 1
        try:
            return await self._wait(patient_id, time.monotonic() + seconds, entry)
        finally:
            self._waiting -= 1

    async def close(self) -> None:
        await self._reader.close()
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])

    async def _wait(self, patient_id: str, deadline: float, entry: Entry | None) -> Row:
        if expected := self._expected.pop(patient_id, None):
            await self._notice(*expected, min(deadline, _beat_after(_BEAT_SECONDS)))
        wanted: dict[int, int] = {}
        while True:
            read_at = time.monotonic()
            is_last = read_at >= deadline - _TIMER_SECONDS
            score = await self._reader.read(patient_id, entry, is_last=is_last)
            stay_id = score.id
            included = score.scored_version >= wanted.setdefault(stay_id, score.data_version)
            aged = score.stale and score.scored_version == score.data_version
            if is_last or (included and not (aged and score.status == "open")):
                return score
            del score  # Thousands may be waiting.
            pause = max(_BEAT_SECONDS, self._waiting / _MOST_POLLS_PER_SECOND)
            await self._notice(stay_id, read_at, min(deadline, _beat_after(pause)))

    async def _notice(self, stay_id: int, since: float, until: float) -> None:
        """Returns once the stay's score has been announced after `since`, or else at `until`."""
        if self._listener is None or self._listener.done():
            self._listener = asyncio.create_task(self._listen())
        if self._heard_at.get(stay_id, 0) >= since:
            return
        loop = asyncio.get_running_loop()
        heard = loop.create_future()
        self._waiters[stay_id].add(heard)
        alarm = loop.call_later(until - time.monotonic(), _wake, heard)
        try:
            await heard
        finally:
            alarm.cancel()
            self._waiters[stay_id].remove(heard)
            if not self._waiters[stay_id]:
                del self._waiters[stay_id]

    async def _listen(self) -> None:
        url = libpq_url(self._services.settings.required("database_url"))
        options: dict[str, Any] = {**CONNECTION_OPTIONS, "autocommit": True}
        with suppress(psycopg.Error):
            async with await psycopg.AsyncConnection.connect(url, **options) as connection:
                await connection.execute(f"LISTEN {CHANNEL}")
                self._is_listening = True
                async for notice in connection.notifies():
                    self._hear(notice.payload)
        self._is_listening = False
        self._expected.clear()
        await asyncio.sleep(1)

    def _hear(self, stay_ids: str) -> None:
        if len(self._heard_at) > _REMEMBERED_STAYS:
            self._heard_at.clear()
            self._expected.clear()
        for stay_id in map(int, stay_ids.split(",")):
            self._heard_at[stay_id] = time.monotonic()
            for waiter in self._waiters.get(stay_id, ()):
                _wake(waiter)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


def _beat_after(seconds: float) -> float:
    """Polls fall on a common beat, so that they share their reads."""
    return math.ceil((time.monotonic() + seconds) / _BEAT_SECONDS) * _BEAT_SECONDS
