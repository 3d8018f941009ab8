"""Opening one patient outside one's wards."""

from datetime import datetime, timedelta

import pytest
from sqlalchemy import func, update

from app.store.tables.access import emergency_accesses
from tests.support.access import bearer, trail
from tests.support.issuer import app_client
from tests.support.ward import find, new_key

ROUTE = "/v1/emergency-access"
WANTED = {"patient_id": "far", "reason": "Arrest call"}


@pytest.fixture
def nurse(local_client, services):
    for patient_id, ward in (("far", "ICU"), ("neighbour", "ICU"), ("own", "Renal")):
        local_client.put(f"/v1/patients/{patient_id}", json={"ward": ward})
    find(services, "far")
    return bearer(new_key(services, "Ada", "clinician", "Renal"))


def reaches(client, caller, patient_id="far"):
    return client.get(f"/v1/patients/{patient_id}", headers=caller).status_code == 200


def test_it_opens_one_patient_to_one_caller_for_a_while(local_client, services, nurse):
    assert not reaches(local_client, nurse)
    access = local_client.post(ROUTE, json=WANTED, headers=nurse).json()
    opened, expires = (datetime.fromisoformat(access[f"{n}_at"]) for n in ("opened", "expires"))
    assert expires - opened == timedelta(hours=1)
    assert reaches(local_client, nurse)
    assert local_client.post("/v1/alerts/1/acknowledge", headers=nurse).status_code == 200
    assert not reaches(local_client, nurse, "neighbour")
    assert not reaches(local_client, bearer(new_key(services, "Ada", "clinician", "Renal")))
    wards = local_client.get("/v1/operations", headers=nurse).json()["wards"]
    assert [each["ward"] for each in wards] == ["Renal"]
    with services.engine.begin() as connection:
        connection.execute(update(emergency_accesses).values(expires_at=func.now()))
    assert not reaches(local_client, nurse)


def test_it_is_marked_in_the_trail_and_listed_for_admins(local_client, nurse):
    local_client.post(ROUTE, json=WANTED, headers=nurse)
    assert all(reaches(local_client, nurse, each) for each in ("far", "own"))
    local_client.post("/v1/alerts/1/confirm", headers=nurse)
    marked = local_client.get("/v1/audit?emergency=true").json()["entries"]
    assert [(each["action"], each["patient_ids"]) for each in marked] == [
        ("POST /v1/alerts/{alert_id}/confirm", ["far"]),
        ("GET /v1/patients/{patient_id}", ["far"]),
        (f"POST {ROUTE}", ["far"]),
    ]
    local_client.post(ROUTE, json={"patient_id": "neighbour", "reason": "Cover"}, headers=nurse)
    first = local_client.get(ROUTE, params={"limit": 1}).json()
    (older,) = local_client.get(ROUTE, params={"cursor": first["next"]}).json()["accesses"]
    assert first["accesses"][0]["patient_id"] == "neighbour"
    assert older.items() >= (WANTED | {"actor": "Ada", "ward": "ICU"}).items()


def test_it_needs_an_exact_id_and_a_reason_and_each_try_is_audited(local_client, services, nurse):
    for change, status in (
        ({"patient_id": "fa"}, 404),
        ({"patient_id": "f%"}, 404),
        ({"patient_id": "own"}, 409),
        ({"reason": " "}, 422),
    ):
        assert local_client.post(ROUTE, json=WANTED | change, headers=nurse).status_code == status
        entry = trail(services)[-1]
        assert (entry.outcome, entry.patient_ids) == ("failed", [(WANTED | change)["patient_id"]])
    assert not reaches(local_client, nurse)


def test_turning_it_off_also_closes_what_was_open(local_client, services, nurse):
    assert local_client.post(ROUTE, json=WANTED, headers=nurse).status_code == 201
    with app_client(services.settings, emergency_minutes=0) as strict:
        assert not reaches(strict, nurse)
        assert strict.post(ROUTE, json=WANTED, headers=nurse).status_code == 403
