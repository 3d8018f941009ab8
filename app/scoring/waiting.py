"""Lets a request read a score, or wait for one, without a thread or a connection of its own."""

import asyncio
import time
from collections import defaultdict
from contextlib import suppress

import psycopg
from sqlalchemy import Row

from app.scoring.recording import CHANNEL
from app.scoring.risk import latest_score
from app.services import Services
from app.store.database import connection_options, libpq_url
from app.store.loop_connection import LoopConnection
from app.store.patients import UnknownPatient, named

# Notices only shorten the wait. A missed one costs this, or more when many are waiting: their
# polling must not take the processor from the worker that they wait for.
_POLL_SECONDS = 0.5
_MOST_POLLS_PER_SECOND = 50
_REMEMBERED_STAYS = 200_000


class ScoreWatcher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._connection = LoopConnection(services.settings)
        query = latest_score(services.settings).compile(services.autocommit)
        self._statement, self._constants = str(query), query.params
        self._waiters: dict[int, set[asyncio.Event]] = defaultdict(set)
        self._heard_at: dict[int, float] = {}
        self._listener: asyncio.Task[None] | None = None

    async def fresh_score(self, patient_id: str, seconds: float) -> Row:
        """The first score that includes all data accepted so far, or the latest when time is up."""
        deadline = time.monotonic() + seconds
        wanted: dict[int, int] = {}
        while True:
            read_at = time.monotonic()
            score = await self._connection.run(self._statement, self._constants | named(patient_id))
            if score is None:
                raise UnknownPatient
            included = score.scored_version >= wanted.setdefault(score.id, score.data_version)
            aged = score.stale and score.scored_version == score.data_version
            left = deadline - time.monotonic()
            if left <= 0 or (included and not (aged and score.status == "open")):
                return score
            if self._heard_at.get(score.id, 0) < read_at:
                pause = max(_POLL_SECONDS, len(self._waiters) / _MOST_POLLS_PER_SECOND)
                await self._next_notice(score.id, min(left, pause))

    async def close(self) -> None:
        await self._connection.close()
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])

    async def _next_notice(self, stay_id: int, seconds: float) -> None:
        if self._listener is None or self._listener.done():
            self._listener = asyncio.create_task(self._listen())
        heard = asyncio.Event()
        self._waiters[stay_id].add(heard)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await heard.wait()
        finally:
            self._waiters[stay_id].remove(heard)
            if not self._waiters[stay_id]:
                del self._waiters[stay_id]

    async def _listen(self) -> None:
        database_url = self._services.settings.required("database_url")
        url, options = libpq_url(database_url), connection_options(database_url)
        options["autocommit"] = True
        with suppress(psycopg.Error):
            async with await psycopg.AsyncConnection.connect(url, **options) as connection:
                await connection.execute(f"LISTEN {CHANNEL}")
                async for notice in connection.notifies():
                    self._hear(notice.payload)
        await asyncio.sleep(1)

    def _hear(self, stay_ids: str) -> None:
        if len(self._heard_at) > _REMEMBERED_STAYS:
            self._heard_at.clear()
        for stay_id in map(int, stay_ids.split(",")):
            self._heard_at[stay_id] = time.monotonic()
            for waiter in self._waiters.get(stay_id, ()):
                waiter.set()
