"""Sessions that hold locks and have fallen silent, as those of a frozen process do."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from app.runtime.schedule import periodic_jobs
from app.services import Services
from app.store.database import UNAVAILABLE, connect, driver
from tests.support.waiting import eventually

LOCK = "SELECT FROM models FOR UPDATE"
WAITING = """
    SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'
"""


def run(services, statement):
    with services.autocommit.connect() as connection:
        return connection.exec_driver_sql(statement).rowcount


def free_locks(services):
    (job,) = (job for job in periodic_jobs() if job.name == "locks")
    with Services(services.settings.model_copy(update={"stall_seconds": 2})) as impatient:
        job.run(impatient)


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_a_silent_session_of_the_service_loses_its_locks(services, in_pipeline):
    with ThreadPoolExecutor(1) as pool, services.engine.connect() as frozen:
        frozen.exec_driver_sql(LOCK)
        if in_pipeline:
            wire = driver(frozen).pgconn
            wire.enter_pipeline_mode()
            wire.send_query_params(b"SELECT 1", None)
            wire.send_flush_request()
            wire.flush()
        waiter = pool.submit(run, services, LOCK)
        eventually(lambda: free_locks(services) or waiter.done())
        frozen.invalidate()
    assert waiter.result() == 1


def test_another_programs_session_is_left_alone_and_the_wait_for_it_is_given_up(services):
    outsider = connect(services.settings.database_url)
    impatient = Services(services.settings.model_copy(update={"stall_seconds": 2}))
    with ThreadPoolExecutor(1) as pool, impatient, outsider.begin() as held:
        held.exec_driver_sql(LOCK)
        waiter = pool.submit(run, impatient, LOCK)
        eventually(lambda: free_locks(services) or waiter.done())
        assert isinstance(waiter.exception(), UNAVAILABLE)
        eventually(lambda: not run(impatient, WAITING))
    outsider.dispose()
