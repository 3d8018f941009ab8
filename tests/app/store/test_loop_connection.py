import asyncio

import psutil
import pytest
from sqlalchemy.exc import DataError

from app.store.database import UNAVAILABLE
from app.store.loop_connection import LoopConnection


def with_connection(settings, scenario):
    async def run():
        connection = LoopConnection(settings)
        try:
            return await scenario(connection)
        finally:
            await connection.close()

    return asyncio.run(run())


def test_each_caller_gets_its_own_row_or_its_own_error(services):
    async def scenario(connection):
        asked = [connection.run("SELECT 12 / %s AS share", [n]) for n in (1, 0, 3, 4)]
        return await asyncio.gather(*asked, return_exceptions=True)

    first, failed, *rest = with_connection(services.settings, scenario)

    assert isinstance(failed, DataError)
    assert [row.share for row in (first, *rest)] == [12, 4, 3]


@pytest.mark.parametrize("frozen", [False, True], ids=["slow", "silent"])
def test_a_late_answer_fails_the_whole_queue_without_a_second_try(services, frozen):
    async def scenario(connection):
        backend = psutil.Process((await connection.run("SELECT pg_backend_pid() AS pid", [])).pid)
        if frozen:
            backend.suspend()
        try:
            pauses = (0 if frozen else 1.5, 0, 0)
            asked = [connection.run("SELECT pg_sleep(%s)", [seconds]) for seconds in pauses]
            failures = await asyncio.gather(*asked, return_exceptions=True)
        finally:
            backend.resume()
        return failures, await connection.run("SELECT %s::int AS number", [7])

    impatient = services.settings.model_copy(update={"stall_seconds": 1})
    failures, row = with_connection(impatient, scenario)

    assert [isinstance(failure, UNAVAILABLE) for failure in failures] == [True] * 3
    assert row.number == 7


def test_a_statement_outlives_a_change_to_its_columns(services):
    async def scenario(connection):
        await connection.run("CREATE TABLE changing AS SELECT 1 AS number", [])
        await connection.run("SELECT number FROM changing", [])
        with services.autocommit.connect() as other:
            other.exec_driver_sql("ALTER TABLE changing ALTER number TYPE text")
        return await connection.run("SELECT number FROM changing", [])

    assert with_connection(services.settings, scenario).number == "1"


def test_a_lost_connection_is_made_again(services):
    async def scenario(connection):
        before = await connection.run("SELECT pg_backend_pid() AS pid", [])
        with services.autocommit.connect() as other:
            other.exec_driver_sql(f"SELECT pg_terminate_backend({before.pid}, 60000)")
        return before, await connection.run("SELECT pg_backend_pid() AS pid", [])

    before, after = with_connection(services.settings, scenario)

    assert before.pid != after.pid
