"""However a batch reaches Postgres, the same is stored and the same errors come back."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta, timezone

from sqlalchemy import select, text

from app.ingest.records import (
    Flag,
    Merge,
    Observation,
    PatientEvent,
    Rank,
    Retraction,
    Status,
    Version,
)
from app.ingest.results import MOST_INSERTED
from app.store.patients import find_stays
from app.store.tables.core import observations
from tests.support.records import hour, send, stay_of, values_of


def pulse(patient_id, at, value=80.0, **fields):
    return Observation(patient_id, "heart_rate", value, hour(at), **fields)


def test_a_small_batch_and_a_large_one_store_the_same_rows(module_services, patient_id):
    services = module_services
    to_the_second = timezone(timedelta(minutes=19, seconds=32))
    awkward = Observation(
        patient_id,
        "lactate",
        1.1 + 2.2,
        hour(0.1234567).astimezone(to_the_second),
        available_at=hour(1),
        identity='{"µ", \\N, NULL}\U0001f600',
        source="null",
        version=Version(2**63 - 1, hour(2), Rank.PRELIMINARY),
        flags=Flag.BELOW | Flag.DERIVED,
    )
    withdrawn = Retraction(patient_id, "NULL", version=Version(issued=hour(3)))
    filler = [pulse(f"{patient_id}-filler", at) for at in range(MOST_INSERTED)]
    columns = [c for c in observations.c if c.name not in ("patient_key", "id", "received_at")]

    stored = []
    for name, others in ((f"{patient_id}-small", []), (f"{patient_id}-large", filler)):
        records = [replace(record, patient_id=name) for record in (awkward, withdrawn)]
        send(services, *records, *others)
        assert send(services, *records, *others).accepted == 0
        theirs = observations.c.patient_key == stay_of(services, name).patient_key
        with services.autocommit.connect() as connection:
            query = select(*columns).where(theirs).order_by(observations.c.time)
            reading, marker = connection.execute(query)
        stored.append((reading, marker[1:]))
    assert stored[0] == stored[1]
    reading = stored[0][0]
    assert (reading.time, reading.value) == (awkward.time, awkward.value)
    assert reading.identity == awkward.identity


def test_versions_sent_under_two_ids_of_one_patient_keep_their_order(module_services, patient_id):
    alias = f"{patient_id}-alias"
    names = {70.0: patient_id, 80.0: alias, 90.0: patient_id}
    versions = [pulse(name, 0, value, identity="a") for value, name in names.items()]
    receipt = send(module_services, Merge(patient_id, alias), *versions)
    assert receipt.statuses[1:] == [Status.CREATED, Status.CHANGED, Status.CHANGED]
    assert values_of(module_services, patient_id) == [90.0]


def test_one_patients_batch_is_shared_among_the_stays_that_it_spans(module_services, patient_id):
    services = module_services
    kinds = {0: "admit", 10: "discharge", 100: "admit"}
    send(services, *(PatientEvent(kind, patient_id, at=hour(at)) for at, kind in kinds.items()))
    send(services, pulse(patient_id, 5), pulse(patient_id, 101))
    with services.autocommit.connect() as connection:
        found = find_stays(connection, patient_id)
    assert [stay.last_observed_at for stay in found] == [hour(101), hour(5)]


def test_a_beds_post_takes_few_statements_and_none_is_planned_anew(services):
    send(services, *(pulse(f"bed-{bed}", 0) for bed in range(1000)))
    with services.autocommit.connect() as connection:
        connection.execute(text("ANALYZE patients, stays, observations"))
    for at in range(1, 31):
        send(services, pulse("bed-7", at))
    with services.engine.connect() as connection:
        counts = "SELECT generic_plans > custom_plans FROM pg_prepared_statements"
        assert connection.scalars(text(counts)).all() == [True] * 4


def test_no_batch_fails_on_a_connection_that_died_in_the_pool(services):
    with ExitStack() as held:
        pool = [held.enter_context(services.engine.connect()) for _ in range(3)]
        backends = [connection.scalar(text("SELECT pg_backend_pid()")) for connection in pool]
    with services.autocommit.connect() as connection:
        for pid in backends:
            connection.execute(text("SELECT pg_terminate_backend(:pid, 60000)"), {"pid": pid})
    assert send(services, pulse("p", 0)).accepted == 1


def test_a_missing_table_is_reported_as_a_missing_migration(services, local_client):
    with services.autocommit.connect() as connection:
        connection.execute(text("ALTER TABLE patients RENAME TO people"))
    item = {"patient_id": "p", "signal": "heart_rate", "value": 80, "time": hour(0).isoformat()}
    reply = local_client.post("/v1/observations", json={"observations": [item]})
    assert reply.status_code == 503
    assert "wardwatch migrate" in reply.json()["detail"]
