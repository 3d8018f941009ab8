from contextlib import nullcontext

import pytest
from sqlalchemy import func, select, text
from sqlalchemy.exc import OperationalError

from app.store.database import DEADLOCK_RETRIES, committed


def test_a_pooled_connection_that_the_server_ended_costs_nobody_an_error(services):
    def backend():
        with services.autocommit.connect() as connection:
            return connection.scalar(select(func.pg_backend_pid()))

    first = backend()
    assert backend() == first
    with services.engine.connect() as other:
        assert other.scalar(select(func.pg_terminate_backend(first, 60_000)))

    assert backend() != first


@pytest.mark.parametrize("deadlocks", [DEADLOCK_RETRIES, DEADLOCK_RETRIES + 1])
def test_a_deadlock_is_tried_again_but_not_for_ever(services, deadlocks):
    attempts = []

    def work(connection):
        attempts.append(None)
        if len(attempts) <= deadlocks:
            connection.execute(text("DO $$ BEGIN RAISE deadlock_detected; END $$"))

    with pytest.raises(OperationalError) if deadlocks > DEADLOCK_RETRIES else nullcontext():
        committed(services.engine, work)
    assert len(attempts) == DEADLOCK_RETRIES + 1
