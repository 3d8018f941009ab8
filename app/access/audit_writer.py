"""Commits the audit entries of reads, which have no transaction of their own to join."""

import asyncio
from typing import Any

import orjson

from app.settings import Settings
from app.store.loop_connection import LoopConnection

_COLUMNS = "actor, role, key_id, address, action, outcome, patient_ids, emergency"
_INSERT = f"""
    INSERT INTO audit_trail ({_COLUMNS})
    SELECT {_COLUMNS} FROM json_populate_recordset(NULL::audit_trail, %s::json)
"""


class AuditWriter:
    """Group commit: the rows that arrive during one commit share the next.

    A request therefore waits for its row to be on disk, yet a burst costs few commits. If the
    connection is lost during a commit, its rows may be entered twice.
    """

    def __init__(self, settings: Settings) -> None:
        self._connection = LoopConnection(settings)
        self._waiting: list[tuple[dict[str, Any], asyncio.Future[None]]] = []
        self._committer: asyncio.Task[None] | None = None

    async def write(self, row: dict[str, Any]) -> None:
        committed = asyncio.get_running_loop().create_future()
        self._waiting.append((row, committed))
        if self._committer is None or self._committer.done():
            self._committer = asyncio.create_task(self._commit_all())
        await committed

    async def close(self) -> None:
        await self._connection.close()

    async def _commit_all(self) -> None:
        while self._waiting:
            group, self._waiting = self._waiting, []
            failure = None
            try:
                rows = orjson.dumps([row for row, _ in group]).decode()
                await self._connection.run(_INSERT, [rows])
            except Exception as error:
                failure = error
            for _, committed in group:
                if committed.cancelled():
                    continue
                if failure:
                    committed.set_exception(failure)
                else:
                    committed.set_result(None)
