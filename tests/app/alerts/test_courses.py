"""Invented clinical courses, through the real service with its default model."""

import csv
from datetime import datetime

import pytest

from app.store.reach import EVERYWHERE
from app.ward.board import read_board
from tests.support.charting import ago, post, reading, risk
from tests.support.ward import alerts_of

GENERAL = ("ward_infection", "hypothermia")
INTENSIVE = ("collapse", "opioid", "haemorrhage", "well", "well_with_gas", "pulse_only")


def ending_now(path, patient_id):
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    times = [datetime.fromisoformat(row["time"]) for row in rows]
    shift = ago() - max(times)
    return [
        reading(patient_id, row["signal"], float(row["value"]), time + shift)
        for row, time in zip(rows, times, strict=True)
    ]


@pytest.fixture(scope="module")
def replies(client, shared_dir):
    client.put("/v1/wards/courses-general", json={"profile": "general"}).raise_for_status()
    charts = {
        name: ending_now(shared_dir / "courses" / f"{name}.csv", f"course-{name}")
        for name in (*GENERAL, *INTENSIVE)
    }
    charts["normothermia"] = [
        each
        | {"patient_id": "course-normothermia"}
        | ({"value": 36.8} if each["signal"] == "temperature" else {})
        for each in charts["hypothermia"]
    ]
    for name, chart in charts.items():
        ward = "courses" if name in INTENSIVE else "courses-general"
        client.put(f"/v1/patients/course-{name}", json={"ward": ward}).raise_for_status()
        post(client, chart)
    return {name: risk(client, f"course-{name}") for name in charts}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("collapse", "critical_value"),
        ("opioid", "critical_value"),
        ("haemorrhage", "circulatory_failure"),
        ("ward_infection", "news2"),
        ("hypothermia", "news2"),
    ],
)
def test_a_patient_who_needs_someone_has_one_urgent_alert(client, replies, name, cause):
    (alert,) = alerts_of(client, f"course-{name}")
    assert (alert["status"], alert["urgent"]) == ("open", True)
    assert cause in alert["causes"]
    assert cause in replies[name]["overall"]["causes"]


def test_the_collapse_is_not_cleared_by_the_model_and_heads_the_list(client, replies):
    assert {event["decision"] for event in replies["collapse"]["events"]} != {"no_alert"}
    listed = client.get("/v1/patients?ward=courses").json()["patients"]
    assert listed[0]["patient_id"] == "course-collapse"


def test_the_board_shows_the_sickest_first(stack, replies):
    beds = read_board(stack.services, EVERYWHERE, "courses").beds
    shown = [(bed.patient_id.removeprefix("course-"), bed.state) for bed in beds]
    assert shown[:4] == [
        ("collapse", "critical"),
        ("opioid", "critical"),
        ("haemorrhage", "alert"),
        ("pulse_only", "unjudged"),
    ]
    assert sorted(shown[4:]) == [("well", "no_alert"), ("well_with_gas", "no_alert")]


def test_being_cold_does_not_lower_the_risk_of_sepsis(replies):
    assert replies["hypothermia"]["risk"]["median"] >= replies["normothermia"]["risk"]["median"]


def test_a_well_patient_is_left_alone_with_or_without_normal_gases(client, replies):
    for name in ("well", "well_with_gas"):
        assert replies[name]["overall"]["decision"] == "no_alert"
        assert alerts_of(client, f"course-{name}") == []
    pairs = zip(replies["well"]["events"], replies["well_with_gas"]["events"], strict=True)
    assert all(gas["risk"]["median"] <= 1.1 * plain["risk"]["median"] for plain, gas in pairs)


def test_a_pulse_alone_is_not_enough_to_clear_a_patient(replies):
    overall = replies["pulse_only"]["overall"]
    assert overall["decision"] == "abstain"
    assert "blood pressure" in overall["reason"]
