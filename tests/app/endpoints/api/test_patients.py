"""PUT and GET of patients, the ward list, and the routes around them."""

import re
from urllib.parse import quote

import pytest

from app.store.times import rfc3339
from tests.support.charting import ago, post, reading, risk, stored, vitals


def put(client, patient_id, **facts):
    response = client.put(f"/v1/patients/{patient_id}", json=facts)
    assert response.status_code == 200, response.text
    assert response.json().keys() == {"patient_id", *facts}
    return client.get(f"/v1/patients/{patient_id}").json()


def test_fields_left_out_are_kept_and_null_clears(client, patient_id):
    covariates = {"diabetes": True, "hours_before_icu": 3.5, "shock": "2025-03-01T11:00:00+01:00"}
    put(client, patient_id, age=71, sex="F", ward="ICU", bed=7, covariates=covariates)
    patient = put(client, patient_id, ward=None)
    assert (patient["age"], patient["sex"], patient["ward"], patient["bed"]) == (
        71, "female", None, "7",
    )  # fmt: skip
    assert patient["covariates"] == covariates | {"shock": "2025-03-01T10:00:00Z"}


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ('{"age": -1}', "age"),
        ('{"age": NaN}', "age"),
        ('{"age": true}', "age"),
        ('{"sex": "yes"}', "sex"),
        ('{"ward": "a\\u0000"}', "ward"),
        ('{"bed": "\\ud800"}', "bed"),
        ('{"wards": "ICU"}', "wards"),
        ('{"admitted_at": "2025-03-01T10:00:00"}', "admitted_at"),
        ('{"admitted_at": "2999-03-01T10:00:00Z"}', "admitted_at"),
        ('{"admitted_at": 5}', "admitted_at"),
        ('{"covariates": {"a": "high"}}', "covariates"),
        ('{"covariates": {"a": NaN}}', "covariates"),
        ('{"covariates": {"a": 1e200}}', "covariates"),
        ('{"covariates": {"a\\u0000": 1}}', "covariates"),
        ('{"covariates": [1]}', "covariates"),
        ("[]", "body"),
    ],
)
def test_a_bad_field_is_named_and_nothing_is_stored(client, patient_id, body, field):
    response = client.put(f"/v1/patients/{patient_id}", content=body)
    assert (response.status_code, response.json()["detail"][: len(field)]) == (422, field)
    assert client.get(f"/v1/patients/{patient_id}").status_code == 404


@pytest.mark.parametrize("odd", ["a/b", "a b+c", "Zoë 患者", "50%25?#&", "'; DROP--", '{a,b}\\"'])
def test_any_printable_id_works_on_every_route(client, patient_id, odd):
    name = patient_id + odd
    escaped = quote(name, safe="")
    assert put(client, escaped, age=40)["patient_id"] == name
    post(client, [reading(name, id=odd)])
    assert [entry["id"] for entry in stored(client, escaped)] == [odd]
    assert risk(client, escaped)["patient_id"] == name


@pytest.mark.parametrize("route", ["", "/risk", "/risk?wait=5", "/observations"])
@pytest.mark.parametrize("name", ["nobody", "%00", "%FF", "x" * 5000], ids=lambda name: name[:6])
def test_an_unknown_patient_is_404(client, name, route):
    response = client.get(f"/v1/patients/{name}{route}")
    assert response.status_code == 404
    assert response.headers["content-type"] == "application/problem+json"


def test_a_readmission_starts_afresh_and_keeps_the_record(client, patient_id):
    put(client, patient_id, admitted_at=rfc3339(ago(40)), age=60, ward=patient_id)
    post(client, [reading(patient_id, "lactate", 9, ago(12))])
    put(client, patient_id, discharged_at=rfc3339(ago(10)))
    assert client.get("/v1/patients", params={"ward": patient_id}).json()["patients"] == []

    patient = put(client, patient_id, admitted_at=rfc3339(ago(2)))
    assert (len(patient["earlier_stays"]), patient["discharged_at"]) == (1, None)

    def lactate_seen(**query):
        shares = risk(client, patient_id, **query)["contributions"]
        return any(share["name"] == "lactate" and share["last_measured"] for share in shares)

    assert not lactate_seen()
    assert lactate_seen(at=ago(11))
    assert len(stored(client, patient_id)) == 1


def test_the_ward_list_is_most_urgent_first_and_paged(client, patient_id):
    charts = {
        "well": vitals(f"{patient_id}-well", 24),
        "silent": vitals(f"{patient_id}-silent", 24, until=ago(20)),
        "septic": vitals(f"{patient_id}-septic", 24, declining=True),
    }
    for name, chart in charts.items():
        put(client, f"{patient_id}-{name}", ward=patient_id, bed=name, age=60, sex="male")
        post(client, chart)
    scores = {name: risk(client, f"{patient_id}-{name}") for name in charts}

    first = client.get("/v1/patients", params={"ward": patient_id, "limit": 2}).json()
    rest = client.get("/v1/patients", params={"ward": patient_id, "cursor": first["next"]}).json()
    listed = first["patients"] + rest["patients"]
    assert [(entry["bed"], entry["decision"]) for entry in listed] == [
        ("septic", "alert"),
        ("silent", "abstain"),
        ("well", "no_alert"),
    ]
    assert rest["next"] is None
    assert all(entry["risk"] == scores[entry["bed"]]["risk"] for entry in listed)
    assert client.get("/v1/patients?ward=%00").json() == {"patients": [], "next": None}


def test_health_needs_no_key(stack):
    anonymous = stack.client(None)
    assert anonymous.get("/healthz").status_code == 200
    assert all(anonymous.get("/readyz").json()["checks"].values())


def test_the_reference_page_loads_nothing_from_elsewhere(stack):
    anonymous = stack.client(None)
    sources = re.findall(r'(?:src|href)="([^"]+)"', anonymous.get("/docs").text)
    assert len(sources) >= 2
    for source in sources:
        assert re.match(r"/\w", source)
        assert anonymous.get(source).status_code == 200


def test_errors_under_fhir_are_operation_outcomes(client):
    assert client.get("/fhir/Nothing").json()["resourceType"] == "OperationOutcome"
    assert client.delete("/v1/observations").json()["status"] == 405


@pytest.mark.parametrize(
    ("method", "below", "status", "allowed"),
    [("PUT", "/risk", 405, "GET"), ("PUT", "/", 404, None), ("POST", "", 405, "GET, PUT")],
)
def test_a_wrong_method_or_path_admits_nobody(client, patient_id, method, below, status, allowed):
    response = client.request(method, f"/v1/patients/{patient_id}{below}", json={})
    assert (response.status_code, response.headers.get("allow")) == (status, allowed)
