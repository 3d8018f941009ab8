"""FHIR's create and conditional requests, and withdrawals that overtake their result."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.feeds import (
    AT,
    LATER,
    assert_valid_fhir,
    bundle,
    diagnostics,
    encounter,
    observation,
)

SYSTEM = "urn:example:ids"


def pulses(feed, patient_id):
    return [(each["time"], each["value"]) for each in feed.stored(patient_id)]


def identified(kind, patient_id, **elements):
    made = {
        "Observation": observation(patient_id),
        "Patient": {"resourceType": "Patient", "gender": "male"},
        "Encounter": encounter(patient_id, "in-progress", id=None, period={"start": AT}),
    }
    return made[kind] | {"identifier": [{"system": SYSTEM, "value": patient_id}]} | elements


def test_a_reused_id_makes_a_new_result_that_can_be_corrected_and_deleted(feed, patient_id):
    def create(**elements):
        return feed.fhir(observation(patient_id, id="1", **elements), "/fhir/Observation")

    first, second = create(), create(value=120, effectiveDateTime=LATER)
    assert (first.headers["location"], second.status_code) == ("/fhir/Observation/1", 201)
    assert create(value=120, effectiveDateTime=LATER).status_code == 200
    create(value=125, effectiveDateTime=LATER, status="corrected")
    assert pulses(feed, patient_id) == [(AT, 80), (LATER, 125)]
    feed.client.delete(second.headers["location"])
    assert pulses(feed, patient_id) == [(AT, 80)]


@pytest.mark.parametrize("sign", [{"status": "amended"}, {"meta": {"versionId": "2"}}, "PUT"])
def test_a_correction_may_still_move_the_time(feed, patient_id, sign):
    feed.fhir(observation(patient_id, id="1"), "/fhir/Observation")
    moved = observation(patient_id, id="1", effectiveDateTime=LATER)
    if sign == "PUT":
        feed.client.put("/fhir/Observation/1", json=moved)
    else:
        feed.fhir(moved | sign, "/fhir/Observation")
    assert pulses(feed, patient_id) == [(LATER, 80)]


def test_creates_in_one_bundle_that_share_an_id(feed, patient_id):
    sent = [observation(patient_id, id="1", effectiveDateTime=time) for time in (AT, LATER)]
    request = {"method": "POST", "url": "Observation"}
    feed.fhir(bundle("batch", *({"resource": each, "request": request} for each in sent)))
    assert pulses(feed, patient_id) == [(AT, 80), (LATER, 80)]


@pytest.mark.parametrize("kind", ["Observation", "Patient", "Encounter"])
def test_conditional_create_and_update(feed, patient_id, kind):
    route, search = f"/fhir/{kind}", f"identifier={SYSTEM}|{patient_id}"
    resource, unless = identified(kind, patient_id), {"If-None-Exist": search}
    change, shown = {
        "Observation": ({"valueQuantity": {"value": 99}}, lambda: pulses(feed, patient_id)),
        "Patient": ({"gender": "female"}, lambda: feed.stays(patient_id)[0].sex),
        "Encounter": (
            {"location": [{"location": {"display": "ICU"}}]},
            lambda: feed.stays(patient_id)[0].ward,
        ),
    }[kind]
    created, before = feed.fhir(resource, route, headers=unless), shown()
    again = feed.fhir(resource | change, route, headers=unless)
    assert (created.status_code, again.status_code, shown()) == (201, 200, before)
    updated = feed.client.put(f"{route}?{search}", json=resource | change)
    assert (updated.status_code, shown()) in [(200, v) for v in ([(AT, 99)], "female", "ICU")]
    assert len({r.headers["location"] for r in (created, again, updated)}) == 1
    assert created.headers["location"] == f"{route}/{created.json()['id']}"


def test_a_conditional_update_creates_and_several_matches_fail(feed, patient_id, shared_dir):
    search, resource = f"identifier={patient_id}", identified("Observation", patient_id)
    assert feed.client.put(f"/fhir/Observation?{search}", json=resource).status_code == 201
    feed.fhir(resource | {"id": "twin", "effectiveDateTime": LATER})
    changed = resource | {"valueQuantity": {"value": 99}}
    entry = {"resource": changed, "request": {"method": "PUT", "url": f"Observation?{search}"}}
    replies = [
        feed.client.put(f"/fhir/Observation?{search}", json=changed),
        feed.fhir(changed, "/fhir/Observation", headers={"If-None-Exist": search}),
        feed.fhir(bundle("transaction", entry)),
    ]
    assert [reply.status_code for reply in replies] == [412] * 3
    batch = feed.fhir(bundle("batch", entry)).json()
    assert_valid_fhir(batch, shared_dir)
    assert batch["entry"][0]["response"]["status"].startswith("412")
    assert pulses(feed, patient_id) == [(AT, 80), (LATER, 80)]


@pytest.mark.parametrize(
    "query", ["", "code=8867-4", "identifier=a&status=final", "identifier=a,b"]
)
def test_other_searches_are_refused(feed, patient_id, query):
    response = feed.client.put(f"/fhir/Observation?{query}", json=observation(patient_id))
    assert (response.status_code, feed.stored(patient_id)) == (400, [])
    assert "identifier" in diagnostics(response)


def test_a_reference_to_a_patient_who_exists_finds_that_one(feed, patient_id):
    feed.fhir(identified("Patient", patient_id, id=f"{patient_id}-first"))
    request = {
        "method": "POST",
        "url": "Patient",
        "ifNoneExist": f"identifier={SYSTEM}|{patient_id}",
    }
    person = {"fullUrl": "urn:uuid:1", "resource": identified("Patient", patient_id, id="new")}
    result = observation("", subject={"reference": "urn:uuid:1"})
    feed.fhir(bundle("transaction", person | {"request": request}, result))
    assert pulses(feed, f"{patient_id}-first") == [(AT, 80)]


@pytest.mark.parametrize("site", ["", f'patients.fhir_system = "{SYSTEM}"'])
@pytest.mark.parametrize("has_identifier", [True, False])
def test_a_new_patients_location_can_be_referred_to(feed_with, patient_id, site, has_identifier):
    feed = feed_with(site)
    resource = identified("Patient", patient_id) if has_identifier else {"resourceType": "Patient"}
    created = feed.fhir(resource, "/fhir/Patient")
    assert created.status_code == 201
    assert feed.fhir(observation(created.json()["id"])).status_code == 201
    assert pulses(feed, patient_id) == ([(AT, 80)] if has_identifier else [])
    assert feed.fhir(created.json(), "/fhir/Patient").status_code == 200


@pytest.mark.parametrize("source", [None, {"source": "urn:lab#1"}])
@pytest.mark.parametrize("how", ["DELETE", "entered-in-error"])
def test_an_early_withdrawal_holds_until_a_later_version(feed, patient_id, how, source):
    if how == "DELETE":
        feed.client.delete(f"/fhir/Observation/{patient_id}")
    else:
        feed.fhir({"resourceType": "Observation", "id": patient_id, "status": how})
    result = observation(patient_id, id=patient_id, meta=source)
    for _ in range(2):
        feed.fhir(result)
    assert feed.stored(patient_id) == []
    feed.fhir(result | {"meta": (source or {}) | {"lastUpdated": "2100-01-01T00:00:00Z"}})
    assert pulses(feed, patient_id) == [(AT, 80)]


def test_a_withdrawal_and_its_result_at_once(feed, patient_id):
    with ThreadPoolExecutor(2) as threads:
        for name in (f"{patient_id}-{number}" for number in range(15)):
            sent = threads.submit(feed.fhir, observation(name, id=name))
            deleted = threads.submit(feed.client.delete, f"/fhir/Observation/{name}")
            assert (sent.result().is_success, deleted.result().is_success) == (True, True)
            assert feed.stored(name) == []
