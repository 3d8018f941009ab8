"""The risk, through each format in and each format out, against real processes."""

import os
import re
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest
from fhir.resources.R4B.riskassessment import RiskAssessment
from fhirpy import SyncFHIRClient
from fhirpy.base.exceptions import OperationOutcome

from app.feeds.codes import LOINC
from app.feeds.site import parse_site
from app.store.times import rfc3339
from model.cohorts.physionet2019 import read_case
from model.readings.signals import SIGNALS
from tests.support.charting import ago, post, reading, risk, stored, vitals
from tests.support.feeds import (
    Feed,
    assert_valid_fhir,
    bundle,
    observation,
    obx,
    oru,
    segment,
)

MANUAL = Path(__file__).parents[4] / "docs"
CHARTS = {
    "alert": {"hours": 24, "declining": True},
    "no_alert": {"hours": 12},
    "abstain": {"hours": 12, "until": ago(30)},
}


@pytest.fixture(scope="module")
def patients(client):
    """For each decision, the risk of a patient who has it."""
    risks = {}
    for decision, chart in CHARTS.items():
        patient_id = f"interop-{decision.replace('_', '-')}"
        facts = {"age": 60, "sex": "female", "ward": "interop"}
        client.put(f"/v1/patients/{patient_id}", json=facts).raise_for_status()
        post(client, vitals(patient_id, **chart))
        risks[decision] = risk(client, patient_id)
        assert risks[decision]["decision"] == decision
    return risks


def assessment_of(client, patient_id, shared_dir):
    found = client.get("/fhir/RiskAssessment", params={"subject": f"Patient/{patient_id}"}).json()
    assert_valid_fhir(found, shared_dir)
    [entry] = found["entry"]
    RiskAssessment.model_validate(entry["resource"])
    return entry["resource"]


def cards(client, patient_id, **more):
    call = {"hook": "patient-view", "context": {"patientId": patient_id}, **more}
    return client.post("/cds-services/early-warning", json=call).raise_for_status().json()["cards"]


def test_one_real_stay_gives_one_risk_in_four_formats(client, patient_id, physionet2019_dir):
    paths = sorted((physionet2019_dir / "training_setA").glob("*.psv"))[:40]
    case = max(map(read_case, paths), key=lambda c: len(set(c.stay.readings.signal)) - c.end / 10)
    readings, end = case.stay.readings, ago(1)
    rows = [
        (SIGNALS[code], value, end - timedelta(hours=case.end - hour))
        for code, hour, value in zip(
            readings.signal, readings.time, readings.value.tolist(), strict=True
        )
    ]
    codes = {name: codes.split()[0] for name, codes in LOINC.items()} | {"sao2": "2708-6"}
    names = {format: f"{patient_id}-{format}" for format in ("json", "csv", "fhir", "hl7")}

    post(client, [reading(names["json"], signal.name, value, time) for signal, value, time in rows])
    lines = [f"{names['csv']};{s.label};{v};{t:%d %b %Y %H:%M:%S} UTC" for s, v, t in rows]
    table = "\n".join(["Patient;Signal;Value;Time", *lines]).replace(".", ",")
    client.post("/v1/observations", content=table, headers={"Content-Type": "text/csv"})
    resources, segments = [], []
    for signal, value, time in rows:
        specimen = "arterial" if signal.name == "sao2" else ""
        elements = {"effectiveDateTime": rfc3339(time), "specimen": {"display": specimen}}
        resources.append(
            observation(names["fhir"], codes[signal.name], value, signal.unit, **elements)
        )
        segments.append(segment("OBR", f7=f"{time:%Y%m%d%H%M%S%z}", f15=specimen))
        segments.append(obx(f"{codes[signal.name]}^^LN", value, signal.unit, time=""))
    Feed(client).fhir(bundle("transaction", *resources)).raise_for_status()
    assert Feed(client).hl7(oru(names["hl7"], *segments)).code == "AA"

    assert len({signal for signal, _, _ in rows}) > 20
    expected = risk(client, names["json"], at=end)
    for name in names.values():
        assert len(stored(client, name)) == len(rows)
        reply = risk(client, name, at=end)
        assert (reply["risk"], reply["contributions"]) == (
            expected["risk"],
            expected["contributions"],
        )


def test_an_independent_fhir_client(stack, client, patient_id, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    server = SyncFHIRClient(f"{stack.url}/fhir", authorization=f"Bearer {stack.admin_key}")
    server.resource("Patient", id=patient_id, gender="male").save()
    result = server.resource(
        "Observation", **observation(patient_id, effectiveDateTime=rfc3339(ago()))
    )
    result.save()
    result["valueQuantity"]["value"] = 95
    result.save()
    assert Feed(client).values(patient_id) == [("heart_rate", 95)]
    [found] = server.resources("RiskAssessment").search(subject=f"Patient/{patient_id}").fetch_all()
    assert found["subject"]["reference"] == f"Patient/{patient_id}"
    with pytest.raises(OperationOutcome, match="plausible range"):
        server.resource("Observation", **observation(patient_id, value=900)).save()
    result.delete()
    assert Feed(client).values(patient_id) == []


@pytest.mark.parametrize(("decision", "word"), [("alert", "high"), ("no_alert", "low")])
def test_risk_assessment_is_in_percent(client, patients, shared_dir, decision, word):
    reply = patients[decision]
    resource = assessment_of(client, reply["patient_id"], shared_dir)
    mean, interval = resource["prediction"][:2]
    bounds = [interval["probabilityRange"][side]["value"] for side in ("low", "high")]
    expected = [100 * reply["risk"][name] for name in ("mean", "lower", "upper")]
    assert [mean["probabilityDecimal"], *bounds] == pytest.approx(expected, rel=0.02)
    assert mean["qualitativeRisk"]["coding"][0]["code"] == word
    assert "percentage" in mean["rationale"]
    largest = reply["contributions"][0]
    named = "Female" if largest["name"] == "male" else largest["label"]
    assert named in resource["basis"][0]["display"]


def test_an_abstention_never_reads_as_low_risk(client, patients, shared_dir):
    reply = patients["abstain"]
    predictions = assessment_of(client, reply["patient_id"], shared_dir)["prediction"]
    for prediction, event in zip(predictions, reply["events"], strict=True):
        assert prediction["qualitativeRisk"]["coding"][0]["code"] == "unknown"
        assert "probabilityDecimal" not in prediction
        looks_low = event["risk"]["upper"] <= event["policy"]["l2"]
        assert ("probabilityRange" in prediction) != looks_low
    [card] = cards(client, reply["patient_id"])
    assert (card["indicator"], card["summary"].partition(":")[0]) == ("warning", "Undetermined")


def test_an_unknown_patient_has_no_assessment(client, shared_dir):
    found = client.get("/fhir/RiskAssessment?patient=nobody").json()
    assert_valid_fhir(found, shared_dir)
    assert (found["total"], cards(client, "nobody")) == (0, [])
    assert client.get("/fhir/RiskAssessment").json()["resourceType"] == "OperationOutcome"


@pytest.mark.parametrize("fetched", [None, {"resourceType": "OperationOutcome"}])
def test_the_card_gives_risk_factors_and_link(stack, client, patients, fetched):
    [service] = stack.client(key=None).get("/cds-services").json()["services"]
    assert (service["hook"], service["id"]) == ("patient-view", "early-warning")
    [card] = cards(client, "interop-alert", prefetch={"patient": fetched})
    assert (card["indicator"], card["source"]["label"]) == ("critical", "Wardwatch")
    assert len(card["summary"]) < 140
    shown = float(re.match(r"Alert: >?([\d.]+)% risk of sepsis within 12 h", card["summary"])[1])
    assert shown == pytest.approx(100 * patients["alert"]["risk"]["median"], rel=0.06)
    top = max(patients["alert"]["contributions"], key=lambda each: each["log_hazard"])
    assert f"- {top['label']}" in card["detail"]
    assert card["links"][0]["url"] == f"{stack.url}/ward/patients/interop-alert"


def test_no_card_on_a_silent_ward_or_after_discharge(client, patient_id):
    client.put(f"/v1/patients/{patient_id}", json={"ward": patient_id})
    post(client, vitals(patient_id, 2))
    for silent in (True, False):
        client.put(f"/v1/wards/{patient_id}", json={"silent": silent}).raise_for_status()
        assert len(cards(client, patient_id)) == (0 if silent else 1)
    client.put(f"/v1/patients/{patient_id}", json={"discharged_at": rfc3339(ago())})
    assert cards(client, patient_id) == []


def test_the_manuals_examples_run_as_written(stack, client):
    manual = "".join((MANUAL / page).read_text() for page in ("integration.md", "formats.md"))
    environment = os.environ | {"URL": stack.url, "KEY": stack.admin_key, "no_proxy": "127.0.0.1"}
    outputs = [
        subprocess.run(
            ["sh", "-ec", block], env=environment, capture_output=True, check=True
        ).stdout
        for block in re.findall(r"```sh\n(.*?)```", manual, re.DOTALL)
    ]
    assert dict(Feed(client).values("4711")) == {
        **{"temperature": 38.78, "creatinine": 2, "respiratory_rate": 24, "lactate": 2.5},
        **{"systolic_bp": 96, "diastolic_bp": 54, "heart_rate": 118, "spo2": 93},
    }
    assert {each["time"] for each in stored(client, "4711")} == {"2026-03-01T10:15:00Z"}
    assert b'"resourceType":"RiskAssessment"' in outputs[-2]
    assert b'"summary"' in outputs[-1]
    [site] = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(parse_site(site).codes) == 3
