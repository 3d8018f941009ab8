"""A bed's post takes a shorter road than other batches, and must end in the same place."""

import asyncio
import random
from datetime import timedelta

import pytest
from sqlalchemy import text

from app.access.principal import Principal
from app.ingest.appending import Appender
from app.ingest.records import Merge, Observation, PatientEvent, Retraction
from app.store.times import rfc3339
from tests.support.records import START, hour, send, values_of

ROADS = ("short", "long")
_ROWS = {
    "observations": """
        SELECT to_jsonb(o) - '{patient_key, id, received_at}'::text[], name
        FROM observations AS o JOIN named ON patient_key = key WHERE value IS NOT NULL
        ORDER BY name, o.time, signal, value, identity, superseded_at, available_at""",
    "stays": """
        SELECT to_jsonb(s) - '{patient_key, id, created_at, last_received_at, owed_since,
                               facts_sent_at, status_sent_at}'::text[],
            named.name, owed_since IS NULL, last_received_at IS NULL
        FROM stays AS s JOIN named ON patient_key = key ORDER BY named.name, s.id""",
    "audit": """
        SELECT to_jsonb(a) - '{id, time, patient_ids}'::text[],
            ARRAY(SELECT name FROM named WHERE id = ANY(patient_ids) ORDER BY name)
        FROM audit_trail AS a WHERE patient_ids && ARRAY(SELECT id FROM named) ORDER BY a.id""",
}


def rows_of(services, road):
    named = """WITH named AS (SELECT key, id, split_part(id, '/', 2) AS name FROM patients
                              WHERE split_part(id, '/', 1) = :road)"""
    with services.autocommit.connect() as connection:
        return {
            table: connection.execute(text(named + query), {"road": road}).all()
            for table, query in _ROWS.items()
        }


def some_items(chance, step):
    """Mostly new readings, among repeats, corrections, late ones and faults."""
    items = []
    for signal in chance.sample(["heart_rate", "systolic_bp", "glucose"], chance.randint(1, 3)):
        minute = step if chance.random() < 0.85 else chance.randint(-5, step)
        item = {"signal": signal, "value": chance.choice([80, 91.3, 100 + 1 / 3])}
        item["time"] = rfc3339(START + timedelta(minutes=minute))
        oddities = [
            {"id": f"result-{chance.randint(0, 5)}"},
            {"available_at": rfc3339(START + timedelta(minutes=step + 3))},
            {"value": ">90"},
            {"value": -1},
            {"signal": "unheard_of"},
            {"time": f"2025-03-01T03:{step % 60:02}:07.123456+02:00"},
        ]
        items.append(item | (chance.choice(oddities) if chance.random() < 0.25 else {}))
    return items + items[:1] * (chance.random() < 0.05)


def some_change(chance, step, road):
    patient, other = (f"{road}/{name}" for name in chance.sample("abcd", 2))
    at = START + timedelta(minutes=step)
    changes = [
        *[PatientEvent("admit", patient, at=at)] * 4,
        PatientEvent("discharge", patient, at=at),
        Retraction(patient, f"result-{chance.randint(0, 5)}"),
        Merge(f"{road}/a", f"{road}/b") if step > 100 else Retraction(other, "result-0"),
    ]
    return chance.choice(changes)


def test_both_roads_give_the_same_replies_and_rows(local_client, services, monkeypatch):
    appender, taken = local_client.app.state.appender, []
    append = appender.append

    async def only_on_the_short_road(records, **options):
        if not getattr(records[0], "patient_id", "").startswith("short/"):
            return None
        taken.append(await append(records, **options))
        return taken[-1]

    monkeypatch.setattr(appender, "append", only_on_the_short_road)
    for step in range(150):
        replies = []
        for road in ROADS:
            chance = random.Random(step)
            if chance.random() < 0.15:
                send(services, some_change(chance, step, road))
            patient = {"patient_id": f"{road}/{chance.choice('abcd')}"}
            body = {"observations": [item | patient for item in some_items(chance, step)]}
            reply = local_client.post("/v1/observations", json=body)
            replies.append((reply.status_code, reply.headers, reply.content))
        assert replies[0] == replies[1]

    assert rows_of(services, "short") == rows_of(services, "long")
    assert sum(map(bool, taken)) > 40
    assert taken.count(None) > 20


def pulse(patient_id, value=80.0, at=1):
    return Observation(patient_id, "heart_rate", value, hour(at))


def append_together(services, *batches):
    """Whether each was taken."""

    async def run():
        appender, caller = Appender(services), Principal.internal("test", "post")
        try:
            posts = (appender.append([each], format="json", caller=caller) for each in batches)
            return [bool(stay) for stay in await asyncio.gather(*posts)]
        finally:
            await appender.close()

    return asyncio.run(run())


@pytest.fixture
def beds(module_services, patient_id):
    names = [f"{patient_id}-{number}" for number in range(3)]
    send(module_services, *(pulse(name, 70.0, at=0) for name in names))
    return names


def test_posts_that_come_together_share_a_transaction(module_services, beds):
    assert append_together(module_services, *map(pulse, beds)) == [True] * 3

    writers = """SELECT count(DISTINCT o.xmin::text) FROM observations AS o
                 JOIN patients AS p ON patient_key = key WHERE p.id = ANY(:beds) AND value = 80"""
    with module_services.autocommit.connect() as connection:
        assert connection.scalar(text(writers), {"beds": beds}) == 1


def test_a_repeat_in_the_same_group_is_left_to_the_long_road(module_services, beds):
    first, second, _ = beds
    taken = append_together(module_services, pulse(first), pulse(first), pulse(second))

    assert taken == [True, False, True]
    assert values_of(module_services, first) == [70, 80]


@pytest.mark.parametrize("table", ["patients", "stays"])
def test_a_locked_patient_holds_up_no_other(module_services, beds, table):
    rows = "stays JOIN patients ON patient_key = key WHERE patients.id = :id"
    with module_services.engine.begin() as connection:
        connection.execute(text(f"SELECT FROM {rows} FOR UPDATE OF {table}"), {"id": beds[1]})
        assert append_together(module_services, *map(pulse, beds)) == [True, False, True]

    assert values_of(module_services, beds[1]) == [70]


def test_a_group_that_postgres_refuses_is_left_to_the_long_road(services):
    send(services, pulse("good", 70.0, at=0), pulse("bad", 70.0, at=0))
    with services.engine.begin() as connection:
        connection.execute(text("ALTER TABLE observations ADD CHECK (value <> 99)"))

    assert append_together(services, pulse("good"), pulse("bad", 99.0)) == [False, False]
    assert values_of(services, "good") == [70]


def test_a_monitors_readings_take_under_30_bytes_each_in_indexes(services):
    signs = ("heart_rate", "systolic_bp", "diastolic_bp", "mean_bp", "spo2", "glucose", "weight")
    for first in range(0, 300, 20):
        times = [hour(minute / 60) for minute in range(first, first + 20)]
        send(services, *(Observation(p, s, 90.0, t) for t in times for p in "abcd" for s in signs))

    share = text("SELECT count(*), pg_indexes_size('observations') / count(*) FROM observations")
    with services.autocommit.connect() as connection:
        readings, bytes_each = connection.execute(share).one()
    assert (readings, bytes_each < 30) == (8400, True)
