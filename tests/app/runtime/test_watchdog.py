"""What the watchdog takes for a hang. Each case is a process of its own, and all run at once."""

import subprocess
import sys

import pytest

from tests.support.serve import environment

PROGRAM = """
import ctypes, threading, time
from app.runtime.watchdog import Watchdog
from app.store.queue import NEWS
from app.services import Services
from app.settings import Settings
from app.store.database import connect
{imports}
services, watchdog = Services(Settings()), Watchdog()
watchdog.start(services, threading.Event(), relief=lambda is_over: None)
{case}
"""
SPARED = {
    "idle": "time.sleep(4)",
    "slow": "with watchdog.task([1]): [(time.sleep(0.2), watchdog.advance()) for _ in range(20)]",
    "waiting for Postgres": """
with connect(services.settings.database_url).connect() as connection, watchdog.task([1]):
    connection.exec_driver_sql("SELECT pg_sleep(4)")
""",
    "compiling": """
def slow_to_compile(): ...
numba.extending.overload(slow_to_compile)(lambda: time.sleep(4) or (lambda: 0))
with watchdog.task([1]): numba.njit(lambda: slow_to_compile())()
""",
}
ENDED = {
    "holding the GIL": "with watchdog.task([1]): time.sleep(1); ctypes.PyDLL(None).pause()",
    "deaf to the queue": "services.redis.zadd(NEWS, {1: 0}); time.sleep(3600)",
}


@pytest.fixture(scope="module")
def processes(servers):
    started = {}
    for name, case in (SPARED | ENDED).items():
        urls = servers.settings().model_dump(include={"database_url", "redis_url"})
        program = PROGRAM.format(case=case, imports="import numba" * ("numba" in case))
        started[name] = subprocess.Popen(
            [sys.executable, "-c", program],
            env=environment(stall_seconds=3, **urls),
            stderr=subprocess.PIPE,
            text=True,
        )
    yield started
    for process in started.values():
        process.kill()
        process.wait()


@pytest.mark.parametrize("case", SPARED | ENDED)
def test_only_a_worker_that_gets_nowhere_with_its_work_is_ended(processes, case):
    _, errors = processes[case].communicate(timeout=120)
    expected = (1, True) if case in ENDED else (0, False)
    assert (processes[case].returncode, "Timeout (0:00:03)" in errors) == expected, errors
