"""The admin's list of unmapped codes and refusals, and mistakes in the site file."""

import pytest

from app.feeds import problems
from app.feeds.site import parse_site
from model.errors import InputError
from tests.support.charting import post, reading
from tests.support.feeds import observation, obx, oru

ROUTE = "/v1/feed-problems"


@pytest.fixture
def listed(feed):
    assert feed.client.delete(ROUTE).status_code == 204
    return lambda: feed.client.get(ROUTE).json()


def test_unmapped_codes_are_counted_by_sender(feed, listed, patient_id):
    for _ in range(3):
        feed.hl7(oru(patient_id, obx("HR^Pulse^99LOCAL"), obx()))
    feed.fhir(observation(patient_id, "8302-2"))
    fields = ("format", "sender", "system", "code", "display", "count")
    assert [[row[field] for field in fields] for row in listed()["unmapped_codes"]] == [
        ["hl7", "LAB@GENERAL", "99LOCAL", "HR", "Pulse", 3],
        ["fhir", "fhir", "http://loinc.org", "8302-2", "", 1],
    ]
    assert listed()["refusals"] == []


def test_refusals_of_every_format_are_grouped_by_cause_and_hold_no_patient_data(feed, listed):
    post(feed.client, [reading("secret-1", value=value) for value in (777, 778.5, -779)])
    table = "patient_id,signal,value,unit,time\nsecret-2,weight,777,stone,2024-03-01T10:15Z"
    feed.client.post("/v1/observations", content=table, headers={"Content-Type": "text/csv"})
    feed.fhir(observation("", subject={"reference": "urn:uuid:secret-3"}))
    feed.hl7(oru("secret-4", obx(time="19770707"), obx(time="19770708")))
    counts = {row["format"]: (row["count"], row["reason"]) for row in listed()["refusals"]}
    assert counts == {
        "json": (3, "value: … /min is outside the plausible range of heart_rate, … to … /min"),
        "csv": (1, "unit: 'stone' is not a known unit of weight, such as kg (line …)"),
        "fhir": (1, "subject: … does not resolve to a Patient"),
        "hl7": (2, "OBX-14: … is a date without a time of day"),
    }


def test_the_list_is_bounded_and_loses_no_count(feed, listed, patient_id, monkeypatch):
    monkeypatch.setattr(problems, "MAX_ROWS", 3)
    for _ in range(2):
        feed.hl7(oru(patient_id, *(obx(f"LOCAL{number}^^L") for number in range(10))))
    assert [row["count"] for row in listed()["unmapped_codes"]] == [2, 2, 2]
    assert [row["count"] for row in listed()["refusals"]] == [14]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('timezone = "London"', "timezone: 'London' is not an IANA name"),
        ('timezone = "localtime"', "not an IANA name"),
        ('time_zone = "UTC"', "time_zone: not a setting"),
        ("timezone = UTC", "not valid TOML.*line 1"),
        ('codes = [{code = "A", signal = "pulse"}]', "codes.1.signal: 'pulse' is not in the"),
        ('codes = [{code = "A", signal = "wbc", unit = "kg"}]', "not a known unit of wbc"),
        ('codes = [{code = "A", signal = "wbc"}, {code = "A", signal = "ph"}]', "mapped twice"),
    ],
)
def test_a_mistake_in_the_site_file_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_site(text)
