"""How soon a child is started again."""

import time

from app.runtime.supervisor import Child, Supervisor
from tests.support.waiting import eventually


def test_only_a_child_that_fails_by_itself_is_made_to_wait_longer_each_time():
    failing, killed = Child("failing", ["false"]), Child("killed", ["sh", "-c", "kill -9 $$"])
    with Supervisor() as supervisor:
        began = time.monotonic()
        for child in (failing, killed):
            supervisor.start(child)
        eventually(lambda: killed.quick_deaths >= 6)
        assert time.monotonic() - began >= 6 * 0.25
        assert failing.quick_deaths < 6
