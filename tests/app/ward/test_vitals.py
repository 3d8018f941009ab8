from datetime import timedelta

import pytest

from app.store.times import rfc3339
from app.ward.vitals import vitals_of
from tests.support.charting import ago


def shown(parts=None, scale=1, critical=(), **charted):
    """Each keyword is a value, or a value and how many hours ago it was taken."""
    now, pairs = ago(), {s: v if isinstance(v, tuple) else (v, 0) for s, v in charted.items()}
    glance = {
        "vitals": {
            signal: {"value": value, "time": rfc3339(now - timedelta(hours=hours))}
            for signal, (value, hours) in pairs.items()
        },
        "news2": {"parts": parts or {}},
        "critical": [{"signal": signal, "value": pairs[signal][0]} for signal in critical],
    }
    return {vital.part: vital for vital in vitals_of(glance, scale, all_old=False)}


@pytest.mark.parametrize(
    ("charted", "part", "text"),
    [
        ({"systolic_bp": 120, "diastolic_bp": 80, "mean_bp": 93}, "systolic_bp", "120/80 (93)"),
        ({"systolic_bp": 80, "diastolic_bp": (85, 2), "mean_bp": (99, 2)}, "systolic_bp", "80"),
        ({"mean_bp": 58}, "systolic_bp", "(58)"),
        ({"systolic_bp": (120, 2), "diastolic_bp": (80, 2), "mean_bp": 48}, "systolic_bp", "(48)"),
        ({"oxygen_flow": 0.5}, "oxygen", "0.5 L"),
        ({"oxygen_flow": 0, "fio2": 40}, "oxygen", "40%"),
        ({"oxygen_flow": 0, "fio2": (40, 3)}, "oxygen", "Air"),
        ({"heart_rate": 70}, "oxygen", ""),
        ({"heart_rate": 0}, "heart_rate", "0"),
        ({"consciousness": 2, "gcs": 12}, "consciousness", "V"),
        ({"consciousness": (0, 3), "gcs": 12}, "consciousness", "GCS 12"),
        # As NEWS2 rounds them, so that the figure shown earns the points shown.
        ({"heart_rate": 90.5}, "heart_rate", "91"),
        ({"temperature": 38.05}, "temperature", "38.1"),
    ],
)
def test_a_value_reads_as_it_was_charted(charted, part, text):
    vital = shown(**charted)[part]
    assert f"{vital.text} {vital.aside}".strip() == text


def test_an_abnormal_value_points_the_way_it_departs():
    vitals = shown({"heart_rate": 1, "spo2": 1, "temperature": 0}, heart_rate=48, spo2=95)
    assert (vitals["heart_rate"].side, vitals["spo2"].side) == ("low", "low")
    assert shown({"spo2": 2}, scale=2, spo2=95)["spo2"].side == "high"
    pressure = shown(critical=["mean_bp"], systolic_bp=112, mean_bp=49)["systolic_bp"]
    assert (pressure.critical, pressure.side) == (True, "low")


def test_a_value_from_an_earlier_set_is_old():
    vitals = shown(heart_rate=70, temperature=(37, 5), spo2=(97, 3))
    assert [part for part, vital in vitals.items() if vital.old] == ["temperature"]
