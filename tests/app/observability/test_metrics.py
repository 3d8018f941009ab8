from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry, Histogram
from sqlalchemy import update

from app.endpoints.application import create_app
from app.observability import metrics
from app.observability.tally import Tally
from app.settings import Settings
from app.store.redis_url import redis_client
from app.store.tables.core import stays
from tests.support.charting import ago, post, reading
from tests.support.ward import score


def test_the_histogram_equals_that_of_the_prometheus_client(services):
    tally, ours = Tally(), metrics.SCORING_LAG
    tally.share_through(services.redis)
    theirs = Histogram(ours.name, "", buckets=ours.bounds, registry=CollectorRegistry())
    for seconds in (0, 0.0625, 0.25, 0.25, 1, 1.5, 300, 4096):
        tally.add(ours.observation(seconds))
        theirs.observe(seconds)
    (expected,) = theirs.collect()
    samples = [sample for sample in expected.samples if not sample.name.endswith("_created")]
    assert ours.family(tally.totals()).samples == samples


def test_counts_wait_out_an_outage_of_redis(services, tmp_path):
    tally = Tally()
    tally.share_through(redis_client(f"unix://{tmp_path}/absent"))
    tally.add({("events",): 2})
    assert tally.totals() is None
    tally.add({("events",): 3})
    tally.share_through(services.redis)
    assert tally.totals()["events",] == 5


def test_the_gauges_follow_a_score_that_is_owed(local_client, services):
    def gauge(name):
        lines = local_client.get("/metrics").text.splitlines()
        return next(float(line.split()[1]) for line in lines if line.split()[0] == name)

    post(local_client, [reading("p1")])
    with services.engine.begin() as connection:
        connection.execute(update(stays).values(owed_since=ago(1), last_received_at=ago(2)))
    assert gauge("wardwatch_stays_unscored") == gauge('wardwatch_open_stays{decision="none"}') == 1
    assert 3600 <= gauge("wardwatch_oldest_unscored_seconds") < 7200
    assert gauge("wardwatch_feed_silence_seconds") >= 7200
    score(services, "p1")
    assert gauge("wardwatch_stays_unscored") == gauge("wardwatch_oldest_unscored_seconds") == 0
    assert gauge('wardwatch_open_stays{decision="none"}') == 0


def test_what_cannot_be_read_is_left_out_and_not_shown_as_zero(tmp_path):
    absent = Settings(
        database_url=f"postgresql:///wardwatch?host={tmp_path}", redis_url=f"unix://{tmp_path}/r"
    )
    with TestClient(create_app(absent)) as client:
        lines = client.get("/metrics").text.splitlines()
    assert [line for line in lines if not line.startswith("#")] == [
        'wardwatch_dependency_up{dependency="postgres"} 0.0',
        'wardwatch_dependency_up{dependency="redis"} 0.0',
    ]
