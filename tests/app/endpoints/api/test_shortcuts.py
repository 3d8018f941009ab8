"""A bed's two requests skip FastAPI's routing, and nobody must be able to tell."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from fastapi.testclient import TestClient
from sqlalchemy import text

from app.endpoints.api.shortcuts import Shortcuts
from app.endpoints.application import create_app
from app.scoring.waiting import WAITERS_PER_REQUEST
from tests.support.access import bearer
from tests.support.charting import post, reading, risk, vitals
from tests.support.stack import ADMIN_KEY
from tests.support.waiting import eventually
from tests.support.ward import new_key, score, use_quiet_model

_TRAIL = text("SELECT to_jsonb(a) - 'id' - 'time' FROM audit_trail AS a ORDER BY id")


@pytest.fixture
def scored(local_client, services):
    use_quiet_model(services)
    post(local_client, vitals("p", 3))
    score(services, "p")
    return services


def trail(services):
    with services.autocommit.connect() as connection:
        return connection.scalars(_TRAIL).all()


@pytest.mark.usefixtures("scored")
def test_replies_and_audit_entries_are_those_of_the_routes(local_client, services, monkeypatch):
    keys = [new_key(services, role, role) for role in ("ingest", "read")]
    keys += [new_key(services, "elsewhere", "read", "far"), "wrong"]
    repeat = {"observations": [reading("q")]}
    post(local_client, repeat["observations"])
    requests = [
        *(("GET", f"/v1/patients/{who}/risk", {}) for who in ("p", "nobody", "%00", "a%2Fb")),
        *(("GET", f"/v1/patients/p/risk?wait={wait}", {}) for wait in ("5", "0.5", "0", "x")),
        ("POST", "/v1/observations", {"json": repeat}),
        ("POST", "/v1/observations", {"content": b"{"}),
        ("POST", "/v1/observations", {"files": {"a": b"b"}}),
    ]

    def outcomes():
        before = len(trail(services))
        replies = [
            local_client.request(method, url, headers=bearer(key), **body)
            for key in keys
            for method, url, body in requests
        ]
        return [(r.status_code, r.headers, r.content) for r in replies], trail(services)[before:]

    short = outcomes()
    monkeypatch.setattr(Shortcuts, "_handling", lambda *_: None)

    assert short == outcomes()
    assert {status for status, *_ in short[0]} == {200, 401, 403, 404, 415, 422}


@pytest.mark.usefixtures("scored")
@pytest.mark.parametrize("stale", [False, True])
def test_a_read_is_entered_once_whichever_statement_enters_it(local_client, services, stale):
    if stale:
        post(local_client, [reading("p", value=99)])
    before = len(trail(services))
    for query in ("", "?wait=0.6", "?wait=0.1&horizon_hours=12"):
        assert local_client.get(f"/v1/patients/p/risk{query}").json()["stale"] == stale

    entries = trail(services)[before:]
    assert entries == [entries[0]] * 3
    assert (entries[0]["outcome"], entries[0]["patient_ids"]) == ("done", ["p"])


def test_readers_beyond_those_who_may_wait_are_answered_and_shed_no_post(scored):
    app = create_app(scored.settings.model_copy(update={"max_concurrent_requests": 1}))
    with (
        TestClient(app, headers=bearer(ADMIN_KEY)) as client,
        ThreadPoolExecutor(WAITERS_PER_REQUEST) as pool,
    ):
        post(client, [reading("p", value=99)])
        ask = partial(risk, client, "p", wait=100)
        waiters = [pool.submit(ask) for _ in range(WAITERS_PER_REQUEST)]
        eventually(lambda: app.state.watcher._waiting == WAITERS_PER_REQUEST)

        assert ask()["stale"]
        assert post(client, [reading("p", value=98)])["accepted"] == 1
        assert not any(waiter.done() for waiter in waiters)
        score(scored, "p")
        assert not any(waiter.result()["stale"] for waiter in waiters)
