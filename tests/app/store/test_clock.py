"""A process takes its time from Postgres."""

import time

import pytest
from sqlalchemy import event

from app.store import clock
from app.store.times import utc_now


@pytest.mark.parametrize("wrong_by", [-3600, 3600])
def test_a_wrong_clock_is_put_right(module_services, monkeypatch, wrong_by):
    monkeypatch.setattr(clock, "_origin", clock._origin + wrong_by)
    assert utc_now().timestamp() == pytest.approx(time.time() + wrong_by, abs=1)
    clock.follow(module_services.autocommit)
    assert utc_now().timestamp() == pytest.approx(time.time(), abs=1)


@pytest.mark.parametrize("moment", ["before_cursor_execute", "after_cursor_execute"])
def test_a_slow_link_leaves_a_right_clock_alone(services, moment):
    clock.follow(services.autocommit)
    origin = clock._origin
    event.listen(services.autocommit, moment, lambda *_: time.sleep(0.2))
    clock.follow(services.autocommit)
    assert clock._origin == pytest.approx(origin, abs=0.02)
