"""GET risk, against a real worker."""

from datetime import datetime, timedelta

import pytest

from app.store.times import rfc3339
from model.bundles import DEFAULT_MODEL
from tests.support.charting import ago, post, reading, risk, vitals


def last_measured(assessment, signal):
    (share,) = (c for c in assessment["contributions"] if c["name"] == signal)
    return share["last_measured"]


def test_the_reply_is_consistent_with_itself(client, patient_id):
    chart = vitals(patient_id, 24, declining=True)
    post(client, chart)
    reply = risk(client, patient_id)
    interval, policy, hazard = reply["risk"], reply["policy"], reply["log_hazard"]
    assert (reply["stale"], reply["event"], reply["horizon_hours"]) == (False, "sepsis", 12)
    assert reply["model"].startswith(f"{DEFAULT_MODEL}@")
    costs = {
        "no_alert": interval["upper"],
        "alert": policy["l1"] * (1 - interval["lower"]),
        "abstain": policy["l2"],
    }
    assert reply["decision"] == min(costs, key=costs.get)
    shares = [contribution["log_hazard"] for contribution in reply["contributions"]]
    assert shares == sorted(shares, key=abs, reverse=True)
    assert hazard["baseline"] + sum(shares) == pytest.approx(hazard["mean"])
    assert last_measured(reply, "heart_rate") == chart[-1]["time"]


def test_another_horizon_changes_the_risk_alone(client, patient_id):
    post(client, vitals(patient_id, 12))
    for query in ({}, {"at": ago(1)}):
        own, longer = (risk(client, patient_id, **query, horizon_hours=h) for h in (12, 48))
        assert longer["risk"]["median"] > own["risk"]["median"]
        events = [
            event | {"horizon_hours": 48, "risk": changed["risk"]}
            for event, changed in zip(own["events"], longer["events"], strict=True)
        ]
        assert longer == own | {"horizon_hours": 48, "risk": events[0]["risk"], "events": events}


def test_a_patient_with_no_readings_abstains(client, patient_id):
    client.put(f"/v1/patients/{patient_id}")
    reply = risk(client, patient_id)
    assert (reply["decision"], reply["stale"]) == ("abstain", False)
    assert "vital" in reply["reason"]
    assert reply["measure_next"]


def test_a_reading_from_a_clock_that_runs_ahead_is_in_the_score(client, patient_id):
    ahead = rfc3339(ago() + timedelta(minutes=4))
    post(client, [reading(patient_id, time=ahead)])
    reply = risk(client, patient_id)
    assert (reply["stale"], reply["as_of"]) == (False, ahead)
    assert last_measured(reply, "heart_rate") == ahead


def test_at_sees_what_was_measured_and_available_by_then(client, patient_id):
    drawn, known, asked = ago(10), ago(7), ago(8)
    chart = vitals(patient_id, 24, until=drawn + timedelta(hours=10))
    post(client, [*chart, reading(patient_id, "lactate", 6, drawn, available_at=known)])
    then = risk(client, patient_id, at=asked)
    assert (then["as_of"], then["stale"]) == (rfc3339(asked), False)
    assert last_measured(then, "lactate") is None
    assert last_measured(risk(client, patient_id, at=known), "lactate") == rfc3339(drawn)

    twin = f"{patient_id}-twin"
    early = [o for o in chart if datetime.fromisoformat(o["time"]) <= asked]
    post(client, [o | {"patient_id": twin} for o in early])
    assert risk(client, twin, at=asked)["risk"] == pytest.approx(then["risk"])


def test_at_may_lie_far_from_any_reading(client, patient_id):
    post(client, [*vitals(patient_id, 3), reading(patient_id, time="1971-01-01T00:00:00Z")])
    assert not risk(client, patient_id)["stale"]
    for at in ("1950-01-01T00:00:00Z", "2990-01-01T00:00:00Z"):
        reply = risk(client, patient_id, at=at)
        assert (reply["decision"], reply["risk"] is None) == ("abstain", False)


def test_an_unescaped_offset_is_understood(client, patient_id):
    post(client, [reading(patient_id)])
    reply = client.get(f"/v1/patients/{patient_id}/risk?at=2025-03-01T12:00:00+02:00").json()
    assert reply["as_of"] == "2025-03-01T10:00:00Z"


@pytest.mark.parametrize(
    "query",
    [
        *("horizon_hours=0", "horizon_hours=nan", "horizon_hours=1e9", "wait=-1", "wait=nan"),
        *("at=", "at=soon", "at=2025-03-01T10:00:00", "at=0001-01-01T00:00:00Z"),
    ],
)
def test_a_bad_parameter_is_named(client, query):
    response = client.get(f"/v1/patients/anyone/risk?{query}")
    assert response.status_code == 422
    assert response.json()["detail"].startswith(query.partition("=")[0])


def test_a_stay_that_no_worker_has_reached_is_stale_even_after_a_wait(local_client, patient_id):
    post(local_client, vitals(patient_id, 3))
    reply = risk(local_client, patient_id, wait=0.2)
    assert reply["stale"]
    assert reply["risk"] == risk(local_client, patient_id, at=reply["as_of"])["risk"]
    (listed,) = local_client.get("/v1/patients").json()["patients"]
    assert (listed["decision"], listed["risk"], listed["stale"]) == ("abstain", None, True)
