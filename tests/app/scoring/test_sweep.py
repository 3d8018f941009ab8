"""What is queued, and in which order a worker takes it."""

import base64
import json
from datetime import timedelta

import pytest
from sqlalchemy import func, select, update

from app.ingest.records import Observation, PatientEvent
from app.scoring.risk import patient_risk
from app.scoring.scorer import score_stays
from app.scoring.sweep import NEWEST_TASKS, sweep
from app.services import Services
from app.store import heartbeat, models
from app.store.queue import BACKLOG, QUEUE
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


def tasks(services, queue):
    """Each task's stays, in the order that they will be taken."""
    messages = map(json.loads, reversed(services.redis.lrange(queue, 0, -1)))
    return [json.loads(base64.b64decode(message["body"]))[0][0] for message in messages]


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
    services.redis.delete(QUEUE)


def test_open_stays_that_have_aged_are_queued(services):
    names = ("fresh", "aged", "gone")
    through(services, send, *map(pulse, names))
    through(services, send, PatientEvent("discharge", "gone"))
    fresh, aged, gone = (stay_of(services, name).id for name in names)
    score_stays(services, [fresh, aged, gone])
    change(services, update(stays).where(stays.c.id != fresh).values(scored_at=LONG_AGO))
    assert [patient_risk(services, name)["stale"] for name in ("fresh", "aged")] == [False, True]
    through(services, sweep)
    assert tasks(services, BACKLOG) == [[aged]]


def test_a_burst_for_one_patient_queues_one_task(services):
    through(services, lambda other: [send(other, pulse("one")) for _ in range(20)])
    assert len(tasks(services, QUEUE)) == 1


@pytest.mark.usefixtures("overdue")
def test_a_backlog_is_queued_once_however_slowly_it_drains(services):
    for _ in range(6):
        through(services, sweep)
    assert tasks(services, BACKLOG)
    queued = [
        stay for queue in (QUEUE, BACKLOG) for task in tasks(services, queue) for stay in task
    ]
    assert len(queued) == len(set(queued)) == 80


@pytest.mark.usefixtures("overdue")
def test_the_queues_stay_short_with_no_worker(services):
    for _ in range(40):
        through(services, sweep)
    assert NEWEST_TASKS <= sum(map(services.redis.llen, (QUEUE, BACKLOG))) < 2 * NEWEST_TASKS


@pytest.mark.usefixtures("overdue")
def test_a_flood_of_readings_keeps_neither_the_newest_nor_the_backlog_waiting(services):
    through(services, sweep)
    backlog = tasks(services, BACKLOG)
    through(services, lambda other: other.queue.request(range(1000, 4000)))
    through(services, sweep)
    queued = tasks(services, QUEUE)
    assert (len(backlog), queued[:-NEWEST_TASKS], queued[-1][-1]) == (10, backlog, 3999)


def test_a_bulk_load_is_left_to_the_backlog(services):
    times = [ago(hours) for hours in range(60)]
    history = [Observation(str(n), "heart_rate", 80, time) for n in range(30) for time in times]
    through(services, send, *history)
    assert not tasks(services, QUEUE)
    eventually(lambda: through(services, sweep) or tasks(services, BACKLOG))


@pytest.mark.usefixtures("overdue")
def test_after_a_change_of_model_a_worker_takes_new_readings_first(services, tmp_path):
    score_stays(services, range(1, 81))
    bundle = load_bundle("sepsis")
    with services.engine.begin() as connection:
        other = models.register(
            connection, bundle.with_event(hazard=bundle.hazard.recalibrated(1, 1))
        )
        models.activate(connection, other)
    eventually(lambda: through(services, sweep) or tasks(services, BACKLOG))
    for patient in (77, 78, 79):
        through(services, send, pulse(patient))

    def scored():
        query = select(assessments.c.stay_id).where(assessments.c.model_id == other)
        with services.autocommit.connect() as connection:
            return connection.scalars(query.order_by(assessments.c.id)).all()

    # Or the worker would stand in for the scheduler, and let some of the backlog through.
    heartbeat.beat(services.redis, "scheduler")
    for key in services.redis.keys("*:alive:scheduler*"):
        services.redis.persist(key)
    with Stack(services.settings, tmp_path / "log", ["worker"]):
        eventually(lambda: len(scored()) == 80, seconds=240)
    news = [stay_of(services, str(patient)).id for patient in (77, 78, 79)]
    assert news == scored()[:3]
