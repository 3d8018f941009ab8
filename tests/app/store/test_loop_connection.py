import asyncio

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


def test_a_silent_server_fails_the_whole_queue_and_is_then_tried_again(services):
    async def scenario(connection):
        asked = [connection.run("SELECT pg_sleep(%s)", [seconds]) for seconds in (5, 0, 0)]
        failures = await asyncio.gather(*asked, return_exceptions=True)
        return failures, await connection.run("SELECT %s::int AS number", [7])

    impatient = services.settings.model_copy(update={"stall_seconds": 1})
    failures, row = with_connection(impatient, scenario)

    assert [isinstance(failure, UNAVAILABLE) for failure in failures] == [True] * 3
    assert row.number == 7


def test_a_lost_connection_is_made_again(services):
    async def scenario(connection):
        before = await connection.run("SELECT pg_backend_pid() AS pid", [])
        with services.autocommit.connect() as other:
            other.exec_driver_sql(f"SELECT pg_terminate_backend({before.pid}, 60000)")
        return before, await connection.run("SELECT pg_backend_pid() AS pid", [])

    before, after = with_connection(services.settings, scenario)

    assert before.pid != after.pid
