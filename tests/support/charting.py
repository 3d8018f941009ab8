"""Observations as a client sends them, and what the service then holds."""

from datetime import UTC, datetime, timedelta

import numpy as np

from app.store.times import rfc3339

NORMAL_VITALS = {
    "heart_rate": (80, 4),
    "systolic_bp": (120, 6),
    "diastolic_bp": (70, 4),
    "mean_bp": (86, 4),
    "respiratory_rate": (16, 1.5),
    "temperature": (36.9, 0.15),
    "spo2": (97, 0.7),
}
# What the same signs have moved by at the end of a decline into septic shock.
DECLINE = {
    "heart_rate": 52,
    "systolic_bp": -38,
    "diastolic_bp": -26,
    "mean_bp": -30,
    "respiratory_rate": 15,
    "temperature": 2.6,
    "spo2": -6,
}
COLLAPSE = {
    **{"heart_rate": 34, "respiratory_rate": 6, "spo2": 76},
    **{"systolic_bp": 61, "diastolic_bp": 33, "mean_bp": 42},
}


def ago(hours=0.0):
    return datetime.now(UTC).replace(microsecond=0) - timedelta(hours=hours)


def reading(patient_id, signal="heart_rate", value=80, time=None, **fields):
    sent = {"patient_id": patient_id, "signal": signal, "value": value, "time": time or ago()}
    return {k: rfc3339(v) if isinstance(v, datetime) else v for k, v in (sent | fields).items()}


def vitals(patient_id, hours, every=1.0, until=None, declining=False, seed=0):
    """All seven vital signs, oldest first, over the `hours` up to `until`."""
    random, until = np.random.default_rng(seed), until or ago()
    chart = []
    for before in np.arange(hours, -1e-9, -every):
        time = until - timedelta(seconds=round(before * 3600))
        worse = float(declining * (1 - before / hours))
        for signal, (mean, sd) in NORMAL_VITALS.items():
            value = mean + worse * DECLINE[signal] + sd * np.clip(random.normal(), -3, 3)
            chart.append(reading(patient_id, signal, round(float(value), 1), time))
        if declining and round(before, 6) % 4 == 0:
            chart.append(reading(patient_id, "lactate", round(1 + 4 * worse, 1), time))
            chart.append(reading(patient_id, "wbc", round(8 + 12 * worse, 1), time))
    return chart


def post(client, observations):
    response = client.post("/v1/observations", json={"observations": observations})
    assert response.status_code == 200, response.text
    return response.json()


def chart_set(client, patient_id, hours_ago=0.0, **values):
    """One set of vital signs, normal but for those given. None leaves one out."""
    values = {signal: mean for signal, (mean, _) in NORMAL_VITALS.items()} | values
    time = ago(hours_ago)
    taken = [reading(patient_id, s, v, time) for s, v in values.items() if v is not None]
    assert post(client, taken)["rejected"] == []


def stored(client, patient_id, limit=10_000):
    """Every current value, through as many pages as it takes."""
    found, query = [], {"limit": limit}
    while True:
        response = client.get(f"/v1/patients/{patient_id}/observations", params=query)
        assert response.status_code == 200, response.text
        found += response.json()["observations"]
        if response.json()["next"] is None:
            return found
        query["cursor"] = response.json()["next"]


def risk(client, patient_id, **query):
    """By default the score that includes everything sent so far."""
    if isinstance(query.get("at"), datetime):
        query["at"] = rfc3339(query["at"])
    response = client.get(f"/v1/patients/{patient_id}/risk", params={"wait": 90} | query)
    assert response.status_code == 200, response.text
    return response.json()
