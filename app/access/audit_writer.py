"""Commits the audit entries of reads, which have no transaction of their own to join."""

import asyncio
from typing import Any

import orjson
import psycopg

from app.store.database import CONNECTION_OPTIONS, libpq_url

_COLUMNS = "actor, role, key_id, address, action, outcome, patient_ids"
_INSERT = f"""
    INSERT INTO audit_trail ({_COLUMNS})
    SELECT {_COLUMNS} FROM json_populate_recordset(NULL::audit_trail, %s::json)
"""


class AuditWriter:
    """Group commit: the rows that arrive during one commit share the next.

    A request therefore waits for its row to be on disk, yet a burst costs few commits. This runs
    on the event loop with a connection of its own, so it queues for no thread and no pool.
    """

    def __init__(self, database_url: str) -> None:
        self._url = libpq_url(database_url)
        self._connection: psycopg.AsyncConnection | None = None
        self._waiting: list[tuple[dict[str, Any], asyncio.Future[None]]] = []
        self._committer: asyncio.Task[None] | None = None

    async def write(self, row: dict[str, Any]) -> None:
        committed = asyncio.get_running_loop().create_future()
        self._waiting.append((row, committed))
        if self._committer is None or self._committer.done():
            self._committer = asyncio.create_task(self._commit_all())
        await committed

    async def close(self) -> None:
        if self._connection:
            await self._connection.close()

    async def _commit_all(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, []
            failure = None
            try:
                await self._insert(orjson.dumps([row for row, _ in group]).decode())
            except Exception as error:
                failure = error
            for _, committed in group:
                if committed.cancelled():
                    continue
                if failure:
                    committed.set_exception(failure)
                else:
                    committed.set_result(None)

    async def _insert(self, rows: str) -> None:
        if self._connection and not self._connection.closed:
            try:
                await self._connection.execute(_INSERT, [rows], prepare=True)
                return
            except psycopg.OperationalError:
                # Postgres may have restarted. At worst, trying again enters the rows twice.
                if not self._connection.closed:
                    raise
        options: dict[str, Any] = {**CONNECTION_OPTIONS, "autocommit": True}
        self._connection = await psycopg.AsyncConnection.connect(self._url, **options)
        await self._connection.execute(_INSERT, [rows], prepare=True)
