"""JSON items follow the rules that hold for every format."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from app.feeds.json import read_json
from app.ingest.records import Flag, Refusal


def read(**fields):
    item = {"patient_id": "p", "signal": "lactate", "value": 18, "time": "2024-10-27T01:30:00"}
    body = json.dumps({"observations": [item | fields]}).encode()
    return read_json(body, ZoneInfo("Europe/London")).records[0]


@pytest.mark.parametrize("hour", [0, 1])
def test_a_live_feed_is_read_through_both_passes_of_a_repeated_hour(hour, monkeypatch):
    now = datetime(2024, 10, 27, hour, 30, tzinfo=UTC)
    monkeypatch.setattr("app.feeds.json.utc_now", lambda: now)
    observation = read()
    assert (observation.time, observation.flags) == (now, Flag.TIME_AMBIGUOUS)


@pytest.mark.parametrize("fields", [{"valueUnit": "mg/dL"}, {"unit": "", "units": "mg/dL"}])
def test_a_unit_under_another_name_is_not_ignored(fields):
    assert read(**fields) == Refusal(f"unit: the field is named 'unit', not {[*fields][-1]!r}")
