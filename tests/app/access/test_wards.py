"""Who is within a ward limit, as patients move, return and are merged."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from tests.support.access import bearer, care_for, command_on
from tests.support.charting import ago
from tests.support.ward import find, new_key, score, sign_in


def place(client, patient_id, ward, **facts):
    client.put(f"/v1/patients/{patient_id}", json={"ward": ward, **facts}).raise_for_status()


def seen_by(client, key, *patient_ids):
    """Those that the key can read one by one, and those in its list of alerts."""
    get = lambda path: client.get(path, headers=bearer(key))  # noqa: E731
    direct = {each for each in patient_ids if get(f"/v1/patients/{each}").status_code == 200}
    return direct, {alert["patient_id"] for alert in get("/v1/alerts").json()["alerts"]}


def test_a_patient_with_no_ward_is_seen_only_with_every_ward(local_client, services):
    local_client.put("/v1/patients/p", json={})
    find(services, "p")
    assert seen_by(local_client, new_key(services, "a", "read", "ICU"), "p") == (set(), set())
    for wards in ((), ("*",), ("ICU", "*")):
        assert seen_by(local_client, new_key(services, "a", "read", *wards), "p") == ({"p"}, {"p"})


def test_the_whole_record_goes_with_the_latest_stay(local_client, services):
    icu, renal = (new_key(services, ward, "read", ward) for ward in ("ICU", "Renal"))
    place(local_client, "p", "ICU", admitted_at=ago(200).isoformat())
    find(services, "p")
    place(local_client, "p", "ICU", discharged_at=ago(100).isoformat())
    assert seen_by(local_client, icu, "p") == ({"p"}, {"p"})
    place(local_client, "p", "Renal", admitted_at=ago(2).isoformat())
    assert local_client.get("/v1/patients/p").json()["earlier_stays"][0]["ward"] == "ICU"
    assert seen_by(local_client, icu, "p") == (set(), set())
    assert seen_by(local_client, renal, "p") == ({"p"}, {"p"})
    then = {"at": ago(150).isoformat()}
    past = local_client.get("/v1/patients/p/risk", params=then, headers=bearer(icu))
    assert past.status_code == 404


def test_a_merged_id_is_where_the_patient_is(local_client, services):
    place(local_client, "old", "ICU")
    place(local_client, "new", "Renal")
    merge = "MSH|^~\\&|ADT|H|W||20260101||ADT^A40|1|P|2.5\rPID|1||new\rMRG|old\r"
    assert "MSA|AA" in local_client.post("/hl7", content=merge).text
    now_on = local_client.get("/v1/patients/old").json()["ward"]
    for ward in ("ICU", "Renal"):
        key = new_key(services, ward, "read", ward)
        assert seen_by(local_client, key, "old", "new")[0] == (
            {"old", "new"} if ward == now_on else set()
        )
        found = local_client.get("/fhir/RiskAssessment?subject=old", headers=bearer(key))
        assert found.json()["total"] == (ward == now_on)


def test_a_search_by_identifier_tells_nothing_of_other_wards(local_client, services):
    key = new_key(services, "a", "read", "Renal")
    search = {"url": "/fhir/RiskAssessment", "params": {"subject:identifier": "urn:nhs|9"}}
    unknown = local_client.get(**search, headers=bearer(key)).json()
    for name in ("a", "b"):
        identifier = [{"system": "urn:nhs", "value": "9"}]
        resource = {"resourceType": "Patient", "id": name, "identifier": identifier}
        local_client.put(f"/fhir/Patient/{name}", json=resource).raise_for_status()
        assert local_client.get(**search, headers=bearer(key)).json() == unknown
    assert local_client.get(**search).status_code == 422


def test_operations_count_the_callers_wards(local_client, services):
    for patient_id in ("a", "b"):
        care_for(local_client, services, patient_id)
    place(local_client, "b", "Renal")
    key = new_key(services, "a", "read", "Renal")
    report = local_client.get("/v1/operations", headers=bearer(key)).json()
    assert [(each["ward"], each["patients"]) for each in report["wards"]] == [("Renal", 1)]
    assert report["alerts"]["opened"] == 1
    assert report["decisions"]
    assert max(each["patients"] for each in report["drift"]) == 1


def test_another_wards_board_does_not_pass_for_an_empty_one(local_client, services):
    sign_in(local_client, new_key(services, "a", "read", "ICU").text)
    for ward, is_foreign in (("Renal", True), ("ICU", False), ("", False)):
        board = local_client.get("/ward", params={"ward": ward})
        assert ("is not one of your wards" in board.text) == is_foreign


def test_a_wait_that_outlasts_a_transfer_shows_nothing(local_client, services):
    place(local_client, "p", "ICU")
    key = new_key(services, "a", "read", "ICU")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(local_client.get, "/v1/patients/p/risk?wait=60", headers=bearer(key))
        time.sleep(0.5)
        place(local_client, "p", "Renal")
        score(services, "p")
        assert waiting.result().status_code == 404


def test_open_boards_of_two_wards_follow_a_transfer_within_two_seconds(start_stack):
    stack = start_stack(parts=("api",))
    admin, icu, renal = stack.client(), stack.client(None), stack.client(None)
    place(admin, "p", "ICU")
    for client, ward in ((icu, "ICU"), (renal, "Renal")):
        sign_in(client, new_key(stack.services, ward, "read", ward).text)

    def rows(stream):
        lines = (line for line in stream.iter_lines() if line.startswith("data:"))
        return (len(json.loads(line[5:])["rows"]) for line in lines)

    with icu.stream("GET", "/ward/events") as left, renal.stream("GET", "/ward/events") as joined:
        old, new = rows(left), rows(joined)
        assert [(next(old), next(new)) for _ in range(2)] == [(1, 0)] * 2
        place(admin, "p", "Renal")
        moved = time.monotonic()
        assert 0 in old
        assert 1 in new
        assert time.monotonic() - moved < 2


def test_a_stream_shows_the_patient_that_was_checked_when_two_are_named(start_stack):
    stack = start_stack(parts=("api",))
    admin, client = stack.client(), stack.client(None)
    place(admin, "own-patient", "ICU")
    place(admin, "far-patient", "Renal")
    sign_in(client, new_key(stack.services, "a", "read", "ICU").text)
    statuses = set()
    for named in permutations(["own-patient", "far-patient"]):
        with client.stream("GET", "/ward/events/patient", params={"patient_id": named}) as reply:
            statuses.add(reply.status_code)
            assert "far-patient" not in next(reply.iter_lines())
    assert statuses == {200, 404}


def test_the_command_makes_and_lists_a_key_for_some_wards(local_client, services):
    url = services.settings.database_url
    for patient_id, ward in (("a", "ICU"), ("b", "Ward 4, east"), ("c", "icu")):
        place(local_client, patient_id, ward)
    wards = ("--ward", "ICU", "--ward", " Ward 4, east", "--ward", "Rneal")
    made = command_on(url, "keys", "create", "--role", "read", *wards)
    assert seen_by(local_client, made.out.strip(), "a", "b", "c")[0] == {"a", "b"}
    assert made.err.count("No patient is on") == 1
    assert "'Rneal'" in made.err
    assert "(only ICU, Rneal, Ward 4, east)" in command_on(url, "keys", "list").out


@pytest.mark.parametrize(
    ("role", "ward", "cause"),
    [("admin", "ICU", "every ward"), ("ingest", "ICU", "every ward"), ("read", " ", "empty")],
)
def test_a_limit_that_cannot_be_honoured_is_refused(services, role, ward, cause):
    url = services.settings.database_url
    refused = command_on(url, "keys", "create", "--role", role, "--ward", ward)
    assert (refused.status, refused.out) == (2, "")
    assert cause in refused.err
