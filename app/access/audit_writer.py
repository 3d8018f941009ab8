"""Commits the audit entries of reads, which have no transaction of their own to join."""

from typing import Any

import orjson

from app.access.audit import COLUMNS
from app.settings import Settings
from app.store.gathering import Gatherer
from app.store.loop_connection import LoopConnection

_INSERT = f"""
    INSERT INTO audit_trail ({COLUMNS})
    SELECT {COLUMNS} FROM json_populate_recordset(NULL::audit_trail, %s::json)
"""


class AuditWriter:
    """Group commit: the rows that arrive during one commit share the next.

    A request therefore waits for its row to be on disk, yet a burst costs few commits. If the
    connection is lost during a commit, its rows may be entered twice.
    """

    def __init__(self, settings: Settings) -> None:
        self._connection = LoopConnection(settings)
        self._commits = Gatherer(self._commit)

    async def write(self, row: dict[str, Any]) -> None:
        await self._commits.submit(row)

    async def close(self) -> None:
        await self._connection.close()

    async def _commit(self, rows: list[dict[str, Any]]) -> list[None]:
        await self._connection.run(_INSERT, [orjson.dumps(rows).decode()])
        return [None] * len(rows)
