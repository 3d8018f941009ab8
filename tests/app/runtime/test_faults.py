"""Real processes are killed under load. Nothing may be lost or doubled, and nobody steps in."""

import time
from contextlib import suppress

import psutil
import pytest
from sqlalchemy import text

from app.runtime import valkey
from app.runtime.embedded import settings_for
from app.runtime.folder import open_private
from app.runtime.serve import is_ready
from app.services import Services
from app.settings import Settings
from app.store.queue import NEWS
from tests.support.charting import chart_set, risk
from tests.support.serve import Serve, is_gone, kill
from tests.support.steady_load import Feed
from tests.support.waiting import eventually
from tests.support.ward import alerts_of


class OutsideRedis:
    """One that `serve` does not supervise, so that it can stay down."""

    def __init__(self, folder, log):
        self._folder = folder
        self.child = valkey.server(folder, log)
        self.url = valkey.redis_url(folder)

    def start(self):
        self.child.start()
        eventually(lambda: valkey.is_ready(self._folder))


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    with open_private(folder / "log") as log:
        server = OutsideRedis(folder, log)
        server.start()
        yield server
        server.child.stop()


@pytest.fixture(scope="module")
def serve(redis, tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    with Serve(folder / "data", folder / "log", redis_url=redis.url) as running:
        yield running


@pytest.fixture
def services(serve, redis):
    with Services(settings_for(serve.data_dir, Settings(redis_url=redis.url))) as connected:
        yield connected


@pytest.fixture
def feed(serve):
    serve.wait_until_ready()
    with Feed(serve.client) as running:
        yield running


@pytest.mark.parametrize("name", ["api", "scheduler"])
def test_a_killed_process_comes_back(serve, services, feed, name):
    victim = serve.part(name)
    feed.deteriorate()
    kill(victim)
    eventually(lambda: serve.part(name))
    feed.check(services)


def test_a_worker_killed_while_it_stores(serve, services, feed):
    """The task is gone with it. A lock holds the worker at a known point until then."""
    blocked = "SELECT FROM pg_locks WHERE relation = 'assessments'::regclass AND NOT granted"
    starts = serve.log_path.read_text().count("worker_ready")
    with services.engine.begin() as connection:
        connection.execute(text("LOCK TABLE assessments"))
        feed.deteriorate()
        eventually(lambda: connection.execute(text(blocked)).rowcount)
        kill(serve.part("worker"))
    eventually(lambda: serve.log_path.read_text().count("worker_ready") > starts, seconds=240)
    feed.check(services)


def test_postgres_killed(serve, services, feed):
    postmaster = serve.part("postgres")
    feed.deteriorate()
    kill(postmaster, *postmaster.children())
    feed.check(services)
    assert feed.failures


@pytest.mark.parametrize("with_children", [False, True], ids=["alone", "with its children"])
def test_serve_killed(serve, services, feed, with_children):
    """The dead worker's heartbeat is still in Redis, and must not pass for the new one's."""
    family = serve.family() if with_children else []
    starts = serve.log_path.read_text().count("worker_ready")
    feed.deteriorate()
    kill(psutil.Process(serve.process.pid), *family)
    serve.process.wait()
    serve.start()
    assert serve.log_path.read_text().count("worker_ready") > starts
    feed.check(services)


def test_redis_emptied_with_tasks_in_it(serve, services, feed):
    """The scheduler stays awake: it rolls back any transaction that the worker is paused in."""
    worker = serve.part("worker")
    worker.suspend()
    try:
        feed.deteriorate()
        feed.keep_going()
        eventually(lambda: services.redis.zcard(NEWS))
        services.redis.flushall()
    finally:
        with suppress(psutil.NoSuchProcess):  # `serve` replaces a worker that is paused for long.
            worker.resume()
    feed.check(services)


def test_redis_down_for_a_minute(serve, services, redis, patient_id):
    worker = serve.part("worker")
    with Feed(serve.client, pause=0.3) as feed:
        redis.child.process.kill()
        redis.child.process.wait()
        back_at = time.monotonic() + 60
        try:
            feed.deteriorate()
            feed.keep_going()
            assert all(score["stale"] for score in feed.scores())
            assert not is_ready(serve.url)
            chart_set(serve.client, patient_id, potassium=7.1)
            eventually(lambda: alerts_of(serve.client, patient_id), seconds=60)
            time.sleep(max(back_at - time.monotonic(), 0))
        finally:
            redis.start()
        feed.check(services)
        assert not feed.failures
    assert not risk(serve.client, patient_id)["stale"]
    (alert,) = alerts_of(serve.client, patient_id)
    assert [entry["action"] for entry in alert["history"]] == ["opened"]
    assert not is_gone(worker)
