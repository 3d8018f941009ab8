"""One connection on the event loop, for short statements that should wait for no thread or pool."""

import asyncio
import os
import socket
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import Any

import psycopg
from psycopg.abc import Params
from psycopg.rows import namedtuple_row
from sqlalchemy.exc import DBAPIError

from app.settings import Settings
from app.store.database import CONNECTION_OPTIONS, libpq_url, session_setup

Statement = tuple[str, Params]


class LoopConnection:
    """Connects on first use. Statements take turns, and each commits by itself."""

    def __init__(self, settings: Settings) -> None:
        url = settings.required("database_url")
        self._url = libpq_url(url)
        self._setup = session_setup(settings.stall_seconds)
        # A server that is merely slow gives up first, and so leaves nothing running.
        self._patience = settings.stall_seconds + 1
        self._connection: psycopg.AsyncConnection[Any] | None = None
        self._cursors: dict[str, psycopg.AsyncCursor[Any]] = {}
        self._turn = asyncio.Lock()
        self._loss: psycopg.Error | None = None

    async def run(self, statement: str, parameters: Params) -> Any:
        """The first row, if any. Raises as SQLAlchemy does. The statement may be run twice."""
        return next(iter(await self.run_together((statement, parameters))), None)

    async def run_together(self, *statements: Statement) -> list[Any]:
        """The last one's rows. They make one transaction and one round trip, otherwise as `run`."""
        earlier_loss = self._loss
        try:
            async with self._turn:
                # Those that queued behind an absent server need not each find it absent in turn.
                if self._loss is not earlier_loss:
                    raise psycopg.OperationalError("Postgres is out of reach.")
                try:
                    return await self._run_reconnecting(statements)
                except psycopg.OperationalError as error:
                    self._loss = error
                    raise
        except psycopg.Error as error:
            raise DBAPIError.instance(None, None, error, psycopg.Error) from error

    async def close(self) -> None:
        if self._connection:
            await self._connection.close()

    async def _run_reconnecting(self, statements: Sequence[Statement]) -> list[Any]:
        if self._connection and not self._connection.closed:
            deadline = time.monotonic() + self._patience - 0.1
            try:
                return await self._execute(self._connection, statements)
            except psycopg.errors.FeatureNotSupported:
                # A migration has changed a type in the prepared statement.
                await self._connection.close()
            except psycopg.OperationalError:
                # Postgres may only have restarted.
                if not self._connection.closed or time.monotonic() > deadline:
                    raise
        self._connection = await self._connect()
        return await self._execute(self._connection, statements)

    async def _connect(self) -> psycopg.AsyncConnection[Any]:
        connection = await psycopg.AsyncConnection.connect(
            self._url, autocommit=True, row_factory=namedtuple_row, **CONNECTION_OPTIONS
        )
        try:
            await self._execute(connection, [(self._setup, ())])
        except BaseException:
            await connection.close()
            raise
        return connection

    async def _execute(
        self, connection: psycopg.AsyncConnection[Any], statements: Sequence[Statement]
    ) -> list[Any]:
        # Cancelling the task would make psycopg wait for the silent server to confirm it.
        alarm = asyncio.get_running_loop().call_later(self._patience, _hang_up, connection)
        try:
            async with connection.pipeline() if len(statements) > 1 else nullcontext():
                for statement, parameters in statements:
                    # A cursor that is given its last statement again keeps its adapters.
                    cursor = self._cursors.get(statement)
                    if cursor is None or cursor.connection is not connection:
                        cursor = self._cursors[statement] = connection.cursor(binary=True)
                    await cursor.execute(statement, parameters, prepare=True)
            assert cursor is not None
            return [] if cursor.rownumber is None else await cursor.fetchall()
        finally:
            alarm.cancel()


def _hang_up(connection: psycopg.AsyncConnection[Any]) -> None:
    with (
        suppress(OSError, psycopg.Error),
        socket.socket(fileno=os.dup(connection.fileno())) as line,
    ):
        line.shutdown(socket.SHUT_RDWR)
