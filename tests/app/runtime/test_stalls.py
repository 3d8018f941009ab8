"""Fits that are cut short or never end, and processes that freeze, under `serve` and under load."""

from pathlib import Path

import psycopg
import pytest

from app.runtime.embedded import settings_for
from app.services import Services
from app.settings import Settings
from app.store.database import libpq_url
from tests.support.charting import ago, post, reading, risk, vitals
from tests.support.serve import Serve, is_gone, kill
from tests.support.steady_load import Feed
from tests.support.waiting import eventually

STALL_SECONDS = 3
MISHAPS = Path(__file__).parents[2] / "support" / "mishaps"


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stalls")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(MISHAPS))
        patch.setenv("MISHAPS", str(folder))
        prepared = Serve(folder / "data", folder / "log", stall_seconds=STALL_SECONDS)
    with prepared as running:
        yield running


@pytest.fixture
def services(serve):
    with Services(settings_for(serve.data_dir, Settings())) as connected:
        yield connected


@pytest.fixture
def feed(serve):
    serve.wait_until_ready()
    with Feed(serve.client, pause=0.05) as running:
        yield running


def admit(serve, patient_id, age):
    """Scored, and with a checkpoint. Returns the file that lists this patient's mishaps."""
    serve.client.put(f"/v1/patients/{patient_id}", json={"age": age}).raise_for_status()
    post(serve.client, vitals(patient_id, 12))
    assert risk(serve.client, patient_id)["risk"]
    return serve.log_path.with_name(str(age))


def late_lactate(patient_id):
    """Calls for a fit from the start."""
    return reading(patient_id, "lactate", 2.0, ago(9))


def test_a_worker_killed_twice_inside_one_stays_fit(serve, services, feed, patient_id):
    plan = admit(serve, patient_id, 71)
    plan.write_text("hang hang")
    feed.deteriorate()
    post(serve.client, [late_lactate(patient_id)])
    for left in ("hang", ""):
        eventually(lambda left=left: plan.read_text() == left, every=0.02)
        kill(serve.part("worker"))
    feed.check(services)
    score = risk(serve.client, patient_id)
    assert not score["stale"]
    cold = risk(serve.client, patient_id, at=score["as_of"])
    assert score["risk"] == pytest.approx(cold["risk"], rel=1e-4)


def test_a_stay_that_hangs_or_kills_the_worker_abstains_alone(serve, services, feed, patient_id):
    mate = f"{patient_id}-mate"
    admit(serve, mate, 50)
    plan = admit(serve, patient_id, 72)
    plan.write_text("hang segfault segfault segfault")
    feed.deteriorate()
    post(serve.client, [late_lactate(mate), late_lactate(patient_id)])
    score = risk(serve.client, patient_id)
    assert (score["decision"], score["risk"], score["stale"]) == ("abstain", None, False)
    assert "could not be fitted" in score["reason"]
    spared = risk(serve.client, mate)
    assert spared["risk"]
    assert spared["as_of"] < score["as_of"]

    post(serve.client, [reading(patient_id)])
    again = risk(serve.client, patient_id)
    assert (again["risk"], again["stale"], plan.read_text()) == (None, False, "segfault")
    chart = serve.client.get(f"/v1/patients/{patient_id}/chart").json()
    assert (chart["history"], len(chart["signals"])) == ([], 8)
    assert risk(serve.client, patient_id, at=ago())["risk"] is None
    feed.check(services)

    plan.unlink()
    (hour,) = services.redis.keys("wardwatch:fit:*:set_aside")
    services.redis.expire(hour, 0)
    post(serve.client, [reading(patient_id, value=81)])
    assert risk(serve.client, patient_id)["risk"]


def test_a_worker_frozen_with_stays_locked_is_replaced(serve, services, feed):
    worker = serve.part("worker")
    blocked = "SELECT FROM pg_locks WHERE relation = 'assessments'::regclass AND NOT granted"
    with psycopg.connect(libpq_url(services.settings.database_url)) as connection:
        connection.execute("LOCK TABLE assessments")
        feed.deteriorate()
        eventually(lambda: connection.execute(blocked).rowcount)
        worker.suspend()
    eventually(lambda: is_gone(worker))
    feed.check(services)


def test_postgres_frozen_with_its_connections_open(serve, services, feed):
    postmaster = serve.part("postgres")
    postmaster.suspend()
    frozen = [postmaster, *postmaster.children()]
    try:
        for process in frozen:
            process.suspend()
        feed.deteriorate()
        reply = serve.client.get(f"/v1/patients/{feed.patients[0]}/risk")
        assert (reply.status_code, reply.headers["retry-after"]) == (503, "2")
        eventually(lambda: feed.failures)
    finally:
        for process in frozen:
            process.resume()
    feed.check(services)


def test_a_long_fit_holds_up_no_other_stay_and_is_not_condemned(start_stack, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(MISHAPS))
    monkeypatch.setenv("MISHAPS", str(tmp_path))
    stack = start_stack(("api", "worker"), stall_seconds=600)
    client, plan = stack.client(), tmp_path / "73"
    for patient_id, age in (("slow", 73), ("mate", 50)):
        client.put(f"/v1/patients/{patient_id}", json={"age": age}).raise_for_status()
        post(client, vitals(patient_id, 12))
        risk(client, patient_id)
    plan.write_text("wait wait")
    try:
        post(client, [late_lactate("slow"), late_lactate("mate")])
        eventually(lambda: plan.read_text() != "wait wait")
        post(client, [reading("newcomer")])
        assert not any(risk(client, other, wait=10)["stale"] for other in ("mate", "newcomer"))
        assert risk(client, "slow", wait=0)["stale"]
    finally:
        plan.with_suffix(".go").touch()
    score = risk(client, "slow")
    assert not score["stale"]
    assert score["risk"] == pytest.approx(risk(client, "slow", at=score["as_of"])["risk"], rel=1e-4)
