"""The compose file's services as plain processes, on the system's own PostgreSQL and Redis."""

import secrets
import tempfile
from pathlib import Path

import httpx
import pytest
from hl7.client import MLLPClient

from app.store.database import connect
from tests.support.access import bearer, contents, lab_result
from tests.support.charting import ago, post, risk, stored, vitals
from tests.support.compose import Composition, has_system_servers
from tests.support.needs import lacking
from tests.support.waiting import eventually


@pytest.fixture(scope="module")
def composition():
    if not has_system_servers():
        lacking("the system's PostgreSQL and Redis: apt install postgresql redis-server")
    variables = {
        "POSTGRES_PASSWORD": secrets.token_hex(24),
        "REDIS_PASSWORD": secrets.token_hex(24),
        "WARDWATCH_MLLP_ALLOWED_SENDERS": "127.0.0.1",
        "WORKERS": "2",
    }
    # Not under pytest's own folder, which the user that runs Postgres cannot enter.
    with tempfile.TemporaryDirectory() as folder, Composition(variables, Path(folder)) as running:
        running.up("postgres", "redis")
        running.unstarted_health = [running.is_healthy(n) for n in ("api", "worker", "mllp")]
        running.up(*running.services)
        yield running


@pytest.fixture(scope="module")
def client(composition):
    made = composition.run("api", "wardwatch", "keys", "create", "--role", "admin", text=True)
    url = f"http://127.0.0.1:{composition.ports['8000']}"
    options = {"headers": bearer(made.stdout.strip()), "timeout": 120, "trust_env": False}
    with httpx.Client(base_url=url, **options) as client:
        eventually(lambda: client.get("/readyz").is_success)
        post(client, vitals("p1", 6))
        risk(client, "p1")
        yield client


def tables_at(url):
    engine = connect(url)
    try:
        return contents(engine)
    finally:
        engine.dispose()


def test_health_checks_fail_until_their_service_runs(composition):
    assert composition.unstarted_health == [False] * 3


def test_http_and_mllp_data_reach_a_fresh_risk(composition, client):
    with MLLPClient("127.0.0.1", composition.ports["2575"]) as sender:
        assert b"MSA|AA" in sender.send_message(lab_result("p1", ago(1)))
    assessment = risk(client, "p1")
    assert not assessment["stale"]
    assert 0 < assessment["risk"]["lower"] < assessment["risk"]["upper"] < 1
    assert "lactate" in {value["signal"] for value in stored(client, "p1")}
    entries = client.get("/v1/audit", params={"patient_id": "p1"}).json()["entries"]
    assert any(entry["actor"].startswith("mllp") for entry in entries)


def test_both_servers_want_their_password(composition):
    redis = composition.run(
        "redis", "redis-cli", "-p", 6379, "ping", environment={"REDISCLI_AUTH": "x"}
    )
    assert b"NOAUTH" in redis.stdout + redis.stderr
    psql = composition.run("postgres", "psql", "-w", "-h", "127.0.0.1", "-U", "wardwatch", "-c", "")
    assert b"no password supplied" in psql.stderr


@pytest.mark.usefixtures("client")
@pytest.mark.parametrize("way", ["wardwatch", "pg_dump"])
def test_a_backup_of_the_running_service_restores(composition, way):
    def run(*command, **options):
        done = composition.run(*command, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    original = composition.environment("api")["WARDWATCH_DATABASE_URL"]
    name = f"by_{way}"
    copy = f"{original.rpartition('/')[0]}/{name}"
    run("postgres", "createdb", "-U", "wardwatch", name)
    if way == "wardwatch":
        run("api", "wardwatch", "backup", "--out", name)
        run("api", "wardwatch", "restore", name, environment={"WARDWATCH_DATABASE_URL": copy})
    else:
        dump = run("postgres", "pg_dump", "-U", "wardwatch", "-Fc", "wardwatch")
        run("postgres", "pg_restore", "-U", "wardwatch", "-1", "-d", name, input=dump)

    expected, found = tables_at(original), tables_at(copy)
    assert found.keys() == expected.keys()
    for table in ("patients", "observations", "api_keys", "models", "alembic_version"):
        assert found[table] == expected[table] != []
    assert set() < set(found["assessments"]) <= set(expected["assessments"])
