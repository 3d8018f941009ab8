"""Lets a request read a score, or wait for one, without a thread or a connection of its own."""

import asyncio
import math
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any, cast

import orjson
import psycopg
from sqlalchemy import BindParameter, Row, Select, literal_column, select, text
from sqlalchemy.sql.visitors import replacement_traverse

from app.scoring.recording import CHANNEL
from app.scoring.risk import latest_score
from app.services import Services
from app.store.database import CONNECTION_OPTIONS, libpq_url
from app.store.gathering import Gatherer
from app.store.loop_connection import LoopConnection
from app.store.patients import UnknownPatient, named

# Notices only shorten the wait. A missed one costs a beat or two, or more when many are waiting:
# their polling must not take the processor from the worker that they wait for.
_BEAT_SECONDS = 0.25
_MOST_POLLS_PER_SECOND = 50
_REMEMBERED_STAYS = 100_000


class ScoreWatcher:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._connection = LoopConnection(services.settings)
        query = _for_each_patient(latest_score(services.settings)).compile(services.autocommit)
        self._statement, self._constants = str(query), query.params
        self._reads = Gatherer(self._read)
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

    async def fresh_score(self, patient_id: str, seconds: float) -> Row:
        """The first score that includes all data accepted so far, or the latest when time is up."""
        named(patient_id)
        deadline = time.monotonic() + seconds
        if seconds and (expected := self._expected.pop(patient_id, None)):
            await self._notice(*expected, min(deadline, _beat_after(_BEAT_SECONDS)))
        wanted: dict[int, int] = {}
        while True:
            read_at = time.monotonic()
            if (score := await self._reads.submit(patient_id)) is None:
                raise UnknownPatient
            included = score.scored_version >= wanted.setdefault(score.id, score.data_version)
            aged = score.stale and score.scored_version == score.data_version
            if time.monotonic() >= deadline or (included and not (aged and score.status == "open")):
                return score
            pause = max(_BEAT_SECONDS, len(self._waiters) / _MOST_POLLS_PER_SECOND)
            await self._notice(score.id, read_at, min(deadline, _beat_after(pause)))

    async def close(self) -> None:
        await self._connection.close()
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener])

    async def _read(self, patient_ids: list[str]) -> list[Row | None]:
        asked = self._constants | {"ids": orjson.dumps([*set(patient_ids)]).decode()}
        rows = await self._connection.run_together((self._statement, asked))
        found = {row.asked: row for row in rows}
        return [found.get(patient_id) for patient_id in patient_ids]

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


def _for_each_patient(query: Select) -> Select:
    """Turns a query about NAMED_PATIENT into one about each of `ids`, given back as `asked`."""
    asked = literal_column("asked")

    def replace(part: Any, **_: Any) -> Any:
        return asked if isinstance(part, BindParameter) and part.key == "patient_id" else None

    each = cast(Select, replacement_traverse(query, {}, replace)).lateral("score")
    ids = text("unnest(ARRAY(SELECT json_array_elements_text(:ids))) AS asked")
    return select(asked, each).select_from(ids, each)
