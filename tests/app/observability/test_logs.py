"""Logging is process-wide, so each case runs in a process of its own."""

import json
import subprocess
import sys
from textwrap import dedent

import pytest

SECRET = "MRN-4471-hopper"

SCRIPT = dedent(
    """
    import asyncio, gc, logging, sys, threading, warnings
    import sqlalchemy.exc, psycopg.errors, structlog
    from app.observability.logs import configure_logging

    configure_logging("DEBUG")
    secret, log, library = sys.argv[1], structlog.get_logger(), logging.getLogger("library")

    def fail(*_):
        raise ValueError(secret)

    log.info("own", stay_id=7, thing=KeyError(secret))
    try:
        cause = psycopg.errors.UniqueViolation(f"Key (id)=({secret}) already exists")
        raise sqlalchemy.exc.IntegrityError("INSERT", {"id": secret}, cause) from cause
    except Exception:
        log.exception("sql")
        library.exception("library's own")
    library.error("task %s took %.2f s", secret, 1.5)
    library.error("raised %(exc)s after %(tries)d", {"exc": secret, "tries": 3})
    library.error(OSError(98, secret))
    logging.getLogger("uvicorn.access").info(f"GET /v1/patients/{secret}/risk")
    logging.getLogger("sqlalchemy.engine.Engine").info(f"parameters: {secret}")
    warnings.warn(secret)
    thread = threading.Thread(target=fail)
    thread.start()
    thread.join()

    async def abandon_a_task():
        async def doomed():
            fail()
        asyncio.get_running_loop().create_task(doomed())
        asyncio.get_running_loop().call_soon(fail, secret)
        await asyncio.sleep(0.01)
        gc.collect()

    asyncio.run(abandon_a_task())
    log.error("group", exc_info=ExceptionGroup(secret, [KeyError(secret)]))

    class Doomed:
        __del__ = fail

    Doomed()
    fail()
    """
)


@pytest.fixture(scope="module")
def output():
    command = [sys.executable, "-c", SCRIPT, SECRET]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    return done.stderr


@pytest.fixture(scope="module")
def events(output):
    return {line["event"]: line for line in map(json.loads, output.splitlines())}


def test_nothing_that_an_exception_or_a_library_quotes_is_logged(output, events):
    assert SECRET not in output
    assert {"thread_died", "python_warning", "Task exception was never retrieved"} <= set(events)
    assert {"process_died", "exception_ignored", "Exception in callback fail"} <= set(events)


def test_every_line_has_a_time_a_level_and_an_origin(events):
    assert all({"time", "level", "logger", "pid"} <= set(line) for line in events.values())
    assert events["own"]["stay_id"] == 7


@pytest.mark.parametrize("event", ["sql", "library's own"])
def test_a_database_error_keeps_what_is_needed_to_find_it(events, event):
    outer, cause = events[event]["exception"]
    assert outer["type"] == "sqlalchemy.exc.IntegrityError"
    assert outer["frames"][0].startswith("__main__:")
    assert cause["sqlstate"] == "23505"


def test_a_library_message_keeps_its_wording_and_numbers(events):
    assert {"task * took 1.5 s", "raised * after 3"} <= set(events)
    assert events["OSError"]["exception"][0]["os_error"] == "Address already in use"


def test_a_group_shows_its_members(events):
    assert events["group"]["exception"][1]["type"] == "builtins.KeyError"
