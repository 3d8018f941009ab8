"""POST and GET of observations, with good and bad input."""

import json
from datetime import timedelta

import pytest

from app.feeds.json import MAX_OBSERVATIONS
from tests.support.charting import ago, post, reading, stored, vitals

URL = "/v1/observations"
JSON = {"Content-Type": "application/json"}


def test_values_come_back_in_the_catalogues_units(client, patient_id):
    time = "2025-03-01T11:15:00.250000+01:00"
    sent = [
        reading(patient_id, "temperature", 101.3, time, unit="[degF]", id="t1"),
        reading(patient_id, "lactate", "<0.5", time, comment="ignored"),
    ]
    assert post(client, sent) == {"accepted": 2, "duplicates": 0, "rejected": []}
    lactate, temperature = stored(client, patient_id)
    assert temperature == {
        "signal": "temperature",
        "value": 38.5,
        "unit": "Cel",
        "time": "2025-03-01T10:15:00.250000Z",
        "available_at": None,
        "id": "t1",
        "flags": [],
        "unused": False,
    }
    assert (lactate["value"], lactate["unit"], lactate["flags"]) == (0.5, "mmol/L", ["below"])


BAD_FIELDS = [
    *[("patient_id", bad) for bad in (None, "", " ", "a\0b", "a\nb", "\ud800", "x" * 257, [], 1.5)],
    *[("signal", bad) for bad in (None, "pulse_wave", "\0", "\ud800", 7, {})],
    *[("value", bad) for bad in (None, True, "fast", "", [80], -999, 1e6, 10**400)],
    *[("value", float(bad)) for bad in ("nan", "inf", "-inf")],
    *[("unit", bad) for bad in ("kg", "\0", 5)],
    *[("time", bad) for bad in (None, "", "soon", 1_700_000_000, "2025-03-01", "2025-03-01+02:00")],
    *[("time", bad) for bad in ("2025-03-01T10:00:00", "2025-02-30T10:00:00Z")],
    *[("time", bad) for bad in ("0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00")],
    *[("time", bad) for bad in ("1800-01-01T00:00:00Z", "2999-01-01T00:00:00Z")],
    *[("available_at", bad) for bad in ("soon", "2999-01-01T00:00:00Z", 5)],
    *[("id", bad) for bad in ("a\0", "x" * 513, {}, True)],
]


def test_each_bad_item_is_refused_by_index_and_field_and_costs_no_other(client, patient_id):
    bad = [reading(patient_id) | {field: value} for field, value in BAD_FIELDS]
    items = [reading(patient_id, value=61), *bad, None, "text", reading(patient_id, value=62)]
    response = client.post(URL, content=json.dumps({"observations": items}), headers=JSON)
    report = response.json()
    assert (response.status_code, report["accepted"], report["duplicates"]) == (200, 2, 0)
    blamed = [(entry["index"], entry["reason"].split(":")[0]) for entry in report["rejected"]]
    assert blamed == list(enumerate([*(field for field, _ in BAD_FIELDS), "item", "item"], 1))
    assert [entry["value"] for entry in stored(client, patient_id)] == [61, 62]


def test_a_misnamed_unit_is_not_ignored(client, patient_id):
    report = post(client, [reading(patient_id, "glucose", 7.5, units="mmol/L")])
    assert "'unit', not 'units'" in report["rejected"][0]["reason"]


def test_five_minutes_ahead_is_the_limit(client, patient_id):
    times = [ago() + timedelta(minutes=minutes) for minutes in (4.9, 8)]
    report = post(client, [reading(patient_id, time=time) for time in times])
    assert (report["accepted"], [entry["index"] for entry in report["rejected"]]) == (1, [1])


def test_repeats_and_corrections(client, patient_id):
    first = [reading(patient_id, value=80, id="a"), reading(patient_id, "spo2", 97)]
    post(client, first)
    assert post(client, first) == {"accepted": 0, "duplicates": 2, "rejected": []}
    assert post(client, [first[0] | {"value": 95}])["accepted"] == 1
    assert sorted(entry["value"] for entry in stored(client, patient_id)) == [95, 97]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_with_a_byte_order_mark(client, patient_id, encoding):
    body = json.dumps({"observations": [reading(patient_id)]}).encode(encoding)
    assert client.post(URL, content=body, headers=JSON).json()["accepted"] == 1


def test_a_named_zone_places_times_that_have_no_offset(client, patient_id):
    body = {"observations": [reading(patient_id, time="2025-07-01T10:00:00")]}
    client.post(URL, json=body, params={"timezone": "Europe/London"})
    assert stored(client, patient_id)[0]["time"] == "2025-07-01T09:00:00Z"


def test_csv_has_the_same_columns_and_the_same_report(client, patient_id):
    rows = [
        "patient_id,signal,value,unit,time",
        f"{patient_id},temperature,101.3,[degF],2025-03-01T10:15:00Z",
        f"{patient_id},temperature,hot,Cel,2025-03-01T10:16:00Z",
    ]
    headers = {"Content-Type": "text/csv; charset=UTF-8"}
    report = client.post(URL, content="\n".join(rows), headers=headers).json()
    assert (report["accepted"], [entry["index"] for entry in report["rejected"]]) == (1, [1])
    assert [entry["value"] for entry in stored(client, patient_id)] == [38.5]


@pytest.mark.parametrize(
    ("body", "content_type", "status"),
    [
        (b"", "application/json", 422),
        (b'{"observations": [', "application/json", 422),
        (b'{"observations": {}}', "application/json", 422),
        (b"[]", "application/json", 422),
        (b"\xff\xfe\xfd", "application/json", 422),
        (b"[" * 50_000, "application/json", 422),
        (b"<observations/>", "application/xml", 415),
        (b'{"observations": [%s0]}' % (b"0," * MAX_OBSERVATIONS), "application/json", 413),
    ],
    ids=lambda part: str(part)[:24],
)
def test_an_unusable_body_gets_a_problem_document(client, body, content_type, status):
    response = client.post(URL, content=body, headers={"Content-Type": content_type})
    assert response.status_code == response.json()["status"] == status
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["detail"]


def test_an_empty_batch_is_no_error(client):
    assert post(client, []) == {"accepted": 0, "duplicates": 0, "rejected": []}


def test_pages_hold_every_value_once(client, patient_id):
    chart = vitals(patient_id, hours=5)
    post(client, [*chart, chart[0] | {"id": "the same measurement, from another feed"}])
    whole = stored(client, patient_id)
    assert len(whole) == len(chart)
    assert stored(client, patient_id, limit=5) == stored(client, patient_id, limit=21) == whole
    assert [entry["time"] for entry in whole] == sorted(entry["time"] for entry in chart)


@pytest.mark.parametrize("query", ["limit=0", "limit=x", "cursor=x", "cursor=WzFd", "cursor=%FF"])
def test_a_bad_page_request_names_its_parameter(client, patient_id, query):
    post(client, [reading(patient_id)])
    response = client.get(f"/v1/patients/{patient_id}/observations?{query}")
    assert response.status_code == 422
    assert response.json()["detail"].startswith(query.split("=")[0])


def test_a_signal_that_the_model_does_not_use_is_kept_and_marked(client, patient_id):
    post(client, [reading(patient_id, "gcs", 14)])
    assert [entry["unused"] for entry in stored(client, patient_id)] == [True]


def test_a_covariate_in_a_csv_leaves_the_others_alone(client, patient_id):
    known = {"diabetes": True, "medical_icu": 0}
    client.put(f"/v1/patients/{patient_id}", json={"covariates": known})
    rows = f"patient_id,time,heart_rate,medical_icu\n{patient_id},2025-03-01T10:15:00Z,80,1"
    client.post(URL, content=rows, headers={"Content-Type": "text/csv"}).raise_for_status()
    patient = client.get(f"/v1/patients/{patient_id}").json()
    assert patient["covariates"] == known | {"medical_icu": 1}
