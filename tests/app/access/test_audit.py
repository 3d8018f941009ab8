import asyncio

import pytest
from fastapi import FastAPI
from fastapi.responses import StreamingResponse
from fastapi.testclient import TestClient
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from app.access import audit
from app.access.audit_writer import AuditWriter
from app.access.principal import Principal
from app.endpoints.common.roles import Reader
from app.endpoints.guards import install_access
from app.ingest.pipeline import ingest
from app.ingest.records import Merge
from tests.support.access import bearer, contents, trail
from tests.support.charting import post, reading
from tests.support.stack import ADMIN_KEY
from tests.support.ward import new_key


def entries(client, **query):
    response = client.get("/v1/audit", params=query)
    assert response.status_code == 200, response.text
    return response.json()["entries"]


def break_the_trail(services):
    """Every insert now fails as it would on a full disk."""
    with services.engine.begin() as connection:
        connection.exec_driver_sql(
            """
            CREATE FUNCTION disk_full() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN RAISE disk_full; END';
            CREATE TRIGGER disk_full BEFORE INSERT ON audit_trail EXECUTE FUNCTION disk_full()
            """
        )


def test_an_admin_sees_who_changed_read_and_was_refused(local_client, services):
    feed, nurse = new_key(services, "feed", "ingest"), new_key(services, "Nurse Ng", "clinician")
    batch = {"observations": [reading("p1"), reading("p2")]}
    local_client.post("/v1/observations", json=batch, headers=bearer(feed))
    local_client.get("/v1/patients/p1/observations", headers=bearer(nurse))
    local_client.get("/v1/patients/p2/observations", headers=bearer(nurse))
    local_client.get("/v1/patients", headers=bearer(nurse))
    local_client.get("/v1/patients/p1/risk", headers=bearer(feed))

    found = entries(local_client, patient_id="p1")

    assert [(e["actor"], e["action"], e["outcome"], e["patient_ids"]) for e in found] == [
        ("feed", "GET /v1/patients/{patient_id}/risk", "denied", ["p1"]),
        ("Nurse Ng", "GET /v1/patients", "done", ["p1", "p2"]),
        ("Nurse Ng", "GET /v1/patients/{patient_id}/observations", "done", ["p1"]),
        ("feed", "POST /v1/observations", "done", ["p1", "p2"]),
    ]
    assert entries(local_client, actor=nurse.key_id) == entries(local_client, actor="Nurse Ng")
    assert len(entries(local_client, actor="Nurse Ng")) == 3
    between = {"since": found[2]["time"], "until": found[0]["time"]}
    assert entries(local_client, patient_id="p1", **between) == found[1:3]
    assert entries(local_client, limit=1)[0]["action"] == "GET /v1/audit"


def test_pages_of_the_trail_hold_each_entry_once(local_client, services):
    reader = bearer(new_key(services, "reader", "read"))
    for number in range(6):
        local_client.get(f"/v1/patients/p{number}/observations", headers=reader)
    seen, query = [], {"actor": "reader", "limit": 2}
    for _ in range(3):
        page = local_client.get("/v1/audit", params=query).json()
        seen += [(entry["outcome"], *entry["patient_ids"]) for entry in page["entries"]]
        query["cursor"] = page["next"]
    assert seen == [("failed", f"p{number}") for number in reversed(range(6))]
    assert query["cursor"] is None


def test_a_search_follows_merged_ids(local_client, services):
    post(local_client, [reading("temporary")])
    ingest(services, [Merge("permanent", "temporary")], format="hl7")
    assert [e["patient_ids"] for e in entries(local_client, patient_id="permanent")] == [
        ["temporary"]
    ]


@pytest.mark.parametrize("patient_id", ["a%00b", "%F0%9F%98%80" * 3000, "'%22{},%5C"])
def test_any_id_can_be_recorded(local_client, services, patient_id):
    assert local_client.get(f"/v1/patients/{patient_id}/observations").status_code == 404
    assert [len(entry.patient_ids) for entry in trail(services)] == [1]


@pytest.mark.parametrize(
    "statement",
    ["UPDATE audit_trail SET actor = 'x'", "DELETE FROM audit_trail", "TRUNCATE audit_trail"],
)
def test_the_database_refuses_to_rewrite_the_trail(local_client, services, statement):
    post(local_client, [reading("p1")])
    with pytest.raises(IntegrityError, match="append-only"), services.engine.begin() as connection:
        connection.execute(text(statement))


def test_nothing_is_shown_or_changed_while_the_trail_cannot_be_written(local_client, services):
    post(local_client, [reading("p1", value=81)])
    before = contents(services.engine)
    break_the_trail(services)

    read = local_client.get("/v1/patients/p1/observations")
    written = local_client.post("/v1/observations", json={"observations": [reading("p2")]})

    for response in (read, written):
        assert response.status_code == response.json()["status"] == 503
        assert "retry-after" in response.headers
    assert contents(services.engine) == before


def test_a_stream_records_each_patient_once_and_stops_when_it_cannot(services):
    app = FastAPI()
    app.state.services = services
    install_access(app)

    @app.get("/stream")
    def stream(caller: Reader):
        def chunks():
            for shown in ("a", "ab", "ab", "abc"):
                if "c" in shown:
                    break_the_trail(services)
                caller.touched(list(shown))
                yield shown + " "

        return StreamingResponse(chunks())

    received = []

    async def tapped(scope, receive, send):
        async def tap(message):
            received.append(message.get("body", b""))
            await send(message)

        await app(scope, receive, tap)

    TestClient(tapped).get("/stream", headers=bearer(ADMIN_KEY))
    assert b"".join(received) == b"a ab ab "
    assert [entry.patient_ids for entry in trail(services)] == [["a"], ["b"]]


def row(patient_id):
    return audit.row_for(Principal.internal("test", "read"), [patient_id], audit.Outcome.DONE)


def test_a_write_waits_for_its_commit_and_those_behind_it_share_the_next(services):
    async def scenario():
        writer = AuditWriter(services.settings)
        with services.engine.begin() as blocker:
            blocker.execute(text("LOCK audit_trail"))
            writes = [asyncio.create_task(writer.write(row("0")))]
            await asyncio.sleep(0.01)
            await asyncio.sleep(0.01)
            writes += [asyncio.create_task(writer.write(row(str(n)))) for n in range(1, 100)]
            await asyncio.sleep(0.1)
            assert not any(write.done() for write in writes)
            writes.pop(50).cancel()  # A client that hangs up costs the others nothing.
        await asyncio.gather(*writes)
        await writer.close()

    asyncio.run(scenario())
    assert [entry.patient_ids for entry in trail(services)] == [[str(n)] for n in range(100)]
    with services.engine.connect() as connection:
        assert connection.scalar(text("SELECT count(DISTINCT xmin::text) FROM audit_trail")) == 2


def test_the_writer_outlives_its_connection(services):
    async def scenario():
        writer = AuditWriter(services.settings)
        await writer.write(row("before"))
        with services.engine.connect() as connection:
            others = "datname = current_database() AND pid <> pg_backend_pid()"
            end = f"SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE {others}"
            assert connection.execute(text(end)).all()
        await writer.write(row("after"))
        await writer.close()

    asyncio.run(scenario())
    assert [entry.patient_ids for entry in trail(services)] == [["before"], ["after"]]
