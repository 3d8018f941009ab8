"""What lacked a mapping is kept, and taken in again after a change to the site file."""

import os
from functools import partial

import pytest
from sqlalchemy import text

from app.feeds import site_file
from app.feeds.held import expire
from tests.support.access import command_on, contents, trail
from tests.support.feeds import (
    AT,
    LATER,
    adt,
    bundle,
    concept,
    feed_of,
    observation,
    obx,
    oru,
    segment,
)

TAUGHT = """
units = {"tsd/ul" = "10*3/uL"}
specimens = {Punktat = "other", Z1 = "serum"}
visit_classes = {VS = "inpatient"}
codes = [
    {code = "KREA", signal = "creatinine", unit = "umol/L"}, {code = "GLU", signal = "glucose"}
]
"""
CREATININE = [("creatinine", 2)]


@pytest.fixture
def feed(module_services, tmp_path, monkeypatch):
    monkeypatch.setattr(site_file, "SETTLE_SECONDS", 0.02)
    with module_services.engine.begin() as connection:
        connection.execute(text("DELETE FROM held_items"))
    with feed_of(module_services, tmp_path, "") as running:
        running.teach = (tmp_path / "site.toml").write_text
        yield running


def retake(feed, site=TAUGHT):
    feed.teach(site)
    return feed.client.post("/v1/held-items/retake").raise_for_status().json()


def held(feed):
    return sum(sender["items"] for sender in feed.client.get("/v1/held-items").json()["held"])


def local(patient_id, value=177, **elements):
    return observation(
        patient_id, "", value, None, code=concept("KREA", system="urn:x"), **elements
    )


SENDERS = {
    "json": lambda f, p: f.json(p, "KREA", 177),
    "long": lambda f, p: f.csv("patient_id,time,signal,value", f"{p},{AT},KREA,177"),
    "wide": lambda f, p: f.csv(
        "MRN;Date;Time;hr;KREA;Nurse",
        ";;;/min;mg/dL;",
        f"{p};01.03.2024;11:15;;2,0;Jo",
        timezone="Europe/Berlin",
        date_order="dmy",
    ),
    "fhir": lambda f, p: f.fhir(
        bundle(
            "transaction",
            {"fullUrl": "urn:uuid:1", "resource": {"resourceType": "Patient", "id": p}},
            local("", subject={"reference": "urn:uuid:1"}),
        )
    ),
    "hl7": lambda f, p: f.hl7(
        oru(p, obx("KREA^^L", 177, "", time=""), order={"f7": "202403011015"})
    ),
    "specimen": lambda f, p: f.hl7(oru(p, obx("2160-0", 2, "mg/dL"), segment("SPM", f4="Z1"))),
}


@pytest.mark.parametrize("send", SENDERS.values(), ids=SENDERS)
def test_an_item_is_taken_once_the_site_file_maps_it(feed, patient_id, send):
    for _ in range(2):
        send(feed, patient_id)
    assert (held(feed), retake(feed, "")["still_held"], feed.stored(patient_id)) == (1, 1, [])
    assert retake(feed) == {"accepted": 1, "duplicates": 0, "rejected": 0, "still_held": 0}
    assert (held(feed), retake(feed)["accepted"]) == (0, 0)
    send(feed, patient_id)
    assert (held(feed), feed.values(patient_id)) == (0, CREATININE)
    assert feed.stored(patient_id)[0]["time"] == AT


def test_an_unknown_unit_is_held_in_every_format(feed, patient_id):
    feed.json(patient_id, "wbc", 1, unit="tsd/ul")
    feed.csv("patient_id,time,signal,value,unit", f"{patient_id},{AT},wbc,2,tsd/ul")
    feed.fhir(observation(patient_id, "6690-2", 3, "tsd/ul"))
    feed.hl7(oru(patient_id, obx("6690-2", 4, "tsd/ul")))
    feed.fhir(bundle("transaction", observation(patient_id, "6690-2", 5, "tsd/ul")))
    retake(feed)
    assert feed.values(patient_id) == [("wbc", value) for value in (1, 2, 3, 4)]


def test_a_held_row_keeps_its_tables_column_of_units(feed, patient_id):
    rows = [f"{patient_id},{AT},{row}" for row in ("hr,80,bpm", "GLU,6.2,mM")]
    feed.csv("patient_id,time,signal,value,x", *rows)
    assert retake(feed)["still_held"] == 1
    retake(feed, TAUGHT.replace("units = {", 'units = {mM = "mmol/L", '))
    assert feed.values(patient_id) == [("glucose", 111.7), ("heart_rate", 80)]


def test_corrections_and_withdrawals_of_held_results_hold(feed, patient_id):
    for value, status in ((900, "F"), (177, "C")):
        feed.hl7(oru(patient_id, obx("KREA", value, "", status)))
    for value, status in ((800, "F"), ("", "D")):
        feed.hl7(oru(patient_id, obx("KREA", value, "", status), order={"f3": "B"}))
    for name in "ab":
        feed.fhir(local(patient_id, 700, id=f"{patient_id}{name}", effectiveDateTime=LATER))
    feed.fhir(local(patient_id, None, id=f"{patient_id}a", status="entered-in-error"))
    feed.client.delete(f"/fhir/Observation/{patient_id}b")
    assert retake(feed)["still_held"] == 0
    assert feed.values(patient_id) == CREATININE


def test_a_held_value_does_not_replace_one_that_came_since(feed, patient_id):
    feed.json(patient_id, "KREA", 900, id="r")
    feed.json(patient_id, "creatinine", 2, id="r")
    assert (retake(feed)["duplicates"], feed.values(patient_id)) == (1, CREATININE)


def test_a_held_admission_and_what_turns_out_not_to_be_wanted(feed, patient_id):
    feed.hl7(adt("A01", patient_id, f2="VS", f3="ICU^^4"))
    feed.json(patient_id, "glucose", 30, specimen="Punktat")
    retake(feed)
    assert (held(feed), feed.stays(patient_id)[0].ward, feed.stored(patient_id)) == (0, "ICU", [])


def test_a_mistake_in_the_changed_file_stops_no_feed(feed, patient_id):
    retake(feed)
    feed.teach("codes = [")
    response = feed.client.post("/v1/held-items/retake")
    assert (response.status_code, "not valid TOML" in response.text) == (422, True)
    assert feed.json(patient_id, "KREA", 177)["accepted"] == 1


def test_a_file_that_is_still_being_written_is_not_followed(feed, patient_id, monkeypatch):
    retake(feed)
    monkeypatch.setattr(site_file, "SETTLE_SECONDS", 600)
    feed.teach("")
    assert feed.json(patient_id, "KREA", 177)["accepted"] == 1


def test_items_are_kept_for_the_sites_days(feed, module_services, patient_id):
    for days in ("", "held.days = 2", "held.days = 0"):
        retake(feed, days)
        feed.json(patient_id, "KREA", 177, id=days)
    with module_services.engine.begin() as connection:
        kept = connection.scalars(text("SELECT expires_at - held_at FROM held_items ORDER BY id"))
        assert [time.days for time in kept] == [7, 2]
        connection.execute(
            text("UPDATE held_items SET expires_at = expires_at - interval '3 days'")
        )
    expire(module_services)
    assert len(contents(module_services.engine)["held_items"]) == 1
    assert trail(module_services)[-1].patient_ids == [patient_id]


def test_past_their_size_the_oldest_go(feed, patient_id):
    retake(feed, "held.megabytes = 0.004")
    for value in range(100, 120):
        feed.json(patient_id, "KREA", value, note=os.urandom(100).hex())
    [sender] = feed.client.get("/v1/held-items").json()["held"]
    assert 3000 < sender["bytes"] <= 0.004 * 2**20
    retake(feed)
    kept = [round(each["value"] * 88.42) for each in feed.stored(patient_id)]
    assert kept == list(range(120 - sender["items"], 120))


def test_erase_prune_and_the_audit_trail_cover_them(feed, module_services, patient_id):
    run = partial(command_on, module_services.settings.database_url)
    for name in "abc":
        feed.hl7(oru(f"{patient_id}{name}", obx("KREA", 177, "")))
    assert trail(module_services)[-1].patient_ids == [f"{patient_id}c"]
    assert run("erase", f"{patient_id}a", "--yes").out == f"Erased {patient_id}a.\n"
    with module_services.engine.begin() as connection:
        aged = "UPDATE held_items SET held_at = now() - interval '4000 days' WHERE patient_id = :id"
        connection.execute(text(aged), {"id": f"{patient_id}b"})
    assert "Would delete 1 items" in run("prune", "--days", 3000, "--dry-run").out
    assert "Deleted 1 items" in run("prune", "--days", 3000).out
    assert retake(feed)["accepted"] == 1
    entries = [(entry.action, entry.patient_ids) for entry in trail(module_services)]
    assert ("POST /v1/held-items/retake", [f"{patient_id}c"]) in entries
    assert ("wardwatch prune --days 3000", [f"{patient_id}b"]) in entries


def test_a_long_run_of_messages_keeps_its_order(feed, patient_id, monkeypatch):
    monkeypatch.setattr("app.feeds.retake._ROWS_AT_ONCE", 3)
    for value in (500, 600, 700, 177):
        feed.json(patient_id, "KREA", value, id="r")
    person = f"{patient_id}||||19500101|F"
    feed.client.post(
        "/hl7",
        content="".join(
            oru(person, obx("GLU", v, "mg/dL"), order={"f3": v}) for v in range(90, 95)
        ),
    )
    assert retake(feed) == {"accepted": 9, "duplicates": 0, "rejected": 0, "still_held": 0}
    assert feed.values(patient_id) == CREATININE + [("glucose", value) for value in range(90, 95)]
    assert feed.stays(patient_id)[0].sex == "female"
