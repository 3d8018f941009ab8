"""What is queued, and in which order a worker takes it."""

from datetime import timedelta

import pytest
from sqlalchemy import func, select, update

from app.ingest.records import Observation, PatientEvent
from app.runtime import shift
from app.runtime.watchdog import Watchdog
from app.scoring import attempts
from app.scoring.risk import patient_risk
from app.scoring.scorer import score_stays
from app.scoring.sweep import sweep
from app.services import Services
from app.store import models
from app.store.queue import BACKLOG, BELLS, NEWS, TASK, celery_app
from app.store.tables.core import assessments, stays
from app.store.times import utc_now
from model.bundles.bundle import load_bundle
from tests.support.charting import ago
from tests.support.records import send, stay_of
from tests.support.stack import Stack
from tests.support.waiting import eventually

LONG_AGO = func.now() - timedelta(hours=1)


def through(services, action, *arguments):
    """Act as another process would, and return once all that it queued has been sent."""
    with Services(services.settings) as other:
        action(other, *arguments)


def queued(services, name):
    """In the order that they will be taken."""
    return list(map(int, services.redis.zrange(name, 0, -1)))


def bells(services):
    with celery_app(services.settings.redis_url) as app, app.connection() as connection:
        return connection.default_channel.queue_declare(BELLS).message_count


def change(services, statement):
    with services.engine.begin() as connection:
        connection.execute(statement)


def pulse(patient_id):
    return Observation(str(patient_id), "heart_rate", 80, utc_now())


@pytest.fixture
def overdue(services):
    """Eighty stays whose tasks were lost."""
    through(services, send, *map(pulse, range(80)))
    change(services, update(stays).values(owed_since=LONG_AGO, last_received_at=LONG_AGO))
    services.redis.delete(NEWS)


def test_open_stays_that_have_aged_are_queued(services):
    names = ("fresh", "aged", "gone")
    through(services, send, *map(pulse, names))
    through(services, send, PatientEvent("discharge", "gone"))
    fresh, aged, gone = (stay_of(services, name).id for name in names)
    score_stays(services, [fresh, aged, gone])
    change(services, update(stays).where(stays.c.id != fresh).values(scored_at=LONG_AGO))
    assert [patient_risk(services, name)["stale"] for name in ("fresh", "aged")] == [False, True]
    through(services, sweep)
    assert queued(services, BACKLOG) == [aged]


def test_with_no_worker_redis_holds_each_stay_once_in_its_first_place_and_one_bell(services):
    for stay_id in (3, 1, 2):
        through(services, lambda other, asked=stay_id: other.queue.request([asked]))
    for _ in range(5):
        through(services, lambda other: other.queue.request([2, 1, 3]))
    assert (queued(services, NEWS), bells(services)) == ([3, 1, 2], 1)


@pytest.mark.usefixtures("overdue")
def test_the_sweep_leaves_out_what_is_on_its_way(services):
    """Stay 1 is lost, 2 is with a worker, 3 was with one that died, and the rest are in line."""
    earlier = LONG_AGO - timedelta(minutes=1) * stays.c.id
    change(services, update(stays).where(stays.c.id <= 3).values(owed_since=earlier))
    services.queue.add(NEWS, dict.fromkeys(range(4, 81), ago(1.001).timestamp()))
    services.redis.zadd(attempts.IN_HAND, {3: services.redis.time()[0] - 5})
    with attempts.in_hand(services, [2], ["a model"]):
        sweep(services)
    assert queued(services, BACKLOG) == [3, 1]


def test_under_overload_news_is_taken_oldest_first_and_the_backlog_keeps_moving(
    services, monkeypatch
):
    batches, news = [], range(1000, 1000 + 3 * shift.MOST_STAYS)
    monkeypatch.setattr(shift, "score_stays", lambda _, ids, **__: batches.append(ids))
    services.queue.add(BACKLOG, {stay_id: stay_id for stay_id in range(200)})
    services.queue.add(NEWS, {stay_id: -stay_id for stay_id in news})
    shift.work(services, Watchdog(), services.queue.is_empty)
    assert [len(batch) for batch in batches[:6]] == [shift.MOST_STAYS, shift.FEWEST_OF_BACKLOG] * 3
    taken = [stay_id for batch in batches for stay_id in batch]
    assert [stay_id for stay_id in taken if stay_id in news] == list(reversed(news))
    assert [stay_id for stay_id in taken if stay_id not in news] == list(range(200))
    assert len(batches[-2]) > 2 * shift.FEWEST_OF_BACKLOG


def test_a_bulk_load_is_left_to_the_backlog(services):
    times = [ago(hours) for hours in range(60)]
    history = [Observation(str(n), "heart_rate", 80, time) for n in range(30) for time in times]
    through(services, send, *history)
    assert not queued(services, NEWS)
    eventually(lambda: through(services, sweep) or queued(services, BACKLOG))


@pytest.mark.usefixtures("overdue")
def test_after_a_change_of_model_a_worker_takes_new_readings_first(services, tmp_path):
    score_stays(services, range(1, 81))
    bundle = load_bundle("sepsis")
    with services.engine.begin() as connection:
        other = models.register(
            connection, bundle.with_event(hazard=bundle.hazard.recalibrated(1, 1))
        )
        models.activate(connection, other)
    eventually(lambda: through(services, sweep) or queued(services, BACKLOG))
    for patient in (77, 78, 79):
        through(services, send, pulse(patient))

    def scored():
        query = select(assessments.c.stay_id).where(assessments.c.model_id == other)
        with services.autocommit.connect() as connection:
            return connection.scalars(query.order_by(assessments.c.id)).all()

    # As an earlier release would have left them.
    with celery_app(services.settings.redis_url) as app:
        for name in (BELLS, f"{BELLS}.backlog"):
            app.send_task(TASK, [[5, 6, 999]], queue=name)
    with Stack(services.settings, tmp_path / "log", ["worker"]):
        eventually(lambda: len(scored()) == 80, seconds=240)
    news = [stay_of(services, str(patient)).id for patient in (77, 78, 79)]
    assert set(news) == set(scored()[:3])
    assert "error" not in (tmp_path / "log").read_text().lower()
