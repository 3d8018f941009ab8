import os
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
import uvicorn
from sqlalchemy import select

from app.endpoints.application import create_app
from app.runtime.listening import bind, local_url
from app.scoring.scorer import score_stays
from app.store import heartbeat
from app.store.tables.core import stays
from tests.support.access import bearer, care_for, contents
from tests.support.stack import ADMIN_KEY
from tests.support.waiting import eventually


@contextmanager
def scoring_service(services, listener):
    """The API and scoring, in this process. A worker would stand in as the webhooks' sender."""
    api = uvicorn.Server(uvicorn.Config(create_app(services.settings), log_config=None, ws="none"))
    stopping = threading.Event()

    def score_what_is_owed():
        owed = select(stays.c.id).where(stays.c.owed_since.is_not(None))
        while not stopping.wait(0.2):
            heartbeat.beat(services.redis, "worker")
            with services.autocommit.connect() as connection:
                stay_ids = connection.scalars(owed).all()
            if stay_ids:
                score_stays(services, stay_ids)

    with ThreadPoolExecutor(2) as threads:
        running = [threads.submit(api.run, [listener]), threads.submit(score_what_is_owed)]
        try:
            eventually(lambda: api.started)
            yield
        finally:
            api.should_exit = True
            stopping.set()
        for each in running:
            each.result()


@pytest.fixture
def url(services, monkeypatch):
    """Of a service in which no name resolves, so that a generated host is never looked up."""
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host != "127.0.0.1":
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
    with bind("127.0.0.1", 0) as listener, scoring_service(services, listener):
        yield local_url(listener)


@pytest.mark.timeout(900)
def test_the_api_does_what_its_openapi_document_says(url, services, tmp_path):
    with httpx.Client(
        base_url=url, headers=bearer(ADMIN_KEY), timeout=120, trust_env=False
    ) as client:
        care_for(client, services, "0")  # The first id that is generated.
        operations = sum(map(len, client.get("/openapi.json").json()["paths"].values()))
    command = [
        Path(sys.executable).parent / "schemathesis",
        *("--config-file", Path(__file__).with_name("schemathesis.toml"), "--no-color"),
        *("run", f"{url}/openapi.json", "-H", f"Authorization: Bearer {ADMIN_KEY}"),
    ]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}

    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"Tested: (\d+)", done.stdout)[1]) == operations
    assert contents(services.engine)["webhooks"]
