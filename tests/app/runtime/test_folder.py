"""`serve` and the commands take turns to run one folder's Postgres, and lend it to each other."""

import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from app.runtime.embedded import database_for, servers
from app.settings import Settings
from app.store.database import libpq_url
from tests.support.serve import WARDWATCH, Serve, environment
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("turns") / "data"


def test_serve_waits_for_a_command_on_a_first_start_and_takes_a_key_made_meanwhile(folder):
    serve = Serve(folder, folder.with_name("log"))
    serve.log_path.touch()
    create = [*WARDWATCH, "keys", "create", "--role", "read", "--data-dir", str(folder)]
    try:
        with database_for(folder):
            serve.launch()
            eventually(lambda: "waiting_for_command" in serve.log_path.read_text())
            keys = subprocess.Popen(create, env=environment(), stdout=subprocess.PIPE, text=True)
        key = keys.communicate(timeout=240)[0].strip()
        serve.wait_until_ready()
        reply = serve.client.get("/v1/patients", headers={"Authorization": f"Bearer {key}"})
        assert (keys.returncode, reply.status_code) == (0, 200)
    finally:
        serve.__exit__()


@pytest.mark.parametrize("owner", ["serve", "command"])
def test_postgres_outlasts_its_owner_until_a_guest_has_finished(folder, owner):
    running, may_leave = threading.Event(), threading.Event()

    def own():
        with servers(Settings(), folder) if owner == "serve" else database_for(folder):
            running.set()
            may_leave.wait(240)

    with ThreadPoolExecutor(1) as pool:
        owning = pool.submit(own)
        eventually(lambda: running.is_set() or (owning.done() and owning.result()))
        with database_for(folder) as settings:
            with psycopg.connect(libpq_url(settings.database_url)) as connection:
                may_leave.set()
                connection.execute("SELECT pg_sleep(0.5)")
            assert not owning.done()
        owning.result()
