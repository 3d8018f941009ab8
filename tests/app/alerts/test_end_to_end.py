"""From an outside client's observations to its pager, through real processes."""

from datetime import datetime, timedelta

from standardwebhooks import Webhook

from tests.support.charting import ago, post, reading, risk
from tests.support.receiver import receiving
from tests.support.waiting import eventually
from tests.support.ward import alerts_of, day


def decision(client, patient_id):
    risk = client.get(f"/v1/patients/{patient_id}/risk", params={"wait": 100}).json()
    assert not risk["stale"]
    return risk["decision"]


def test_one_decline_is_one_alert_and_one_webhook_whatever_dies(start_stack):
    parts = ("api", "worker", "worker", "scheduler")
    stack = start_stack(parts, webhook_allowed_hosts="pager.example, 127.0.0.1")
    client = stack.client()
    with receiving() as receiver:
        secret = client.post("/v1/webhooks", json={"url": receiver.url}).json()["secret"]
        post(client, day("old", ended_hours_ago=72) + day("well", declining=False))
        observations = day("ill")
        post(client, observations)
        assert [decision(client, p) for p in ("old", "well", "ill")] == [
            "abstain",
            "no_alert",
            "alert",
        ]
        (call,) = eventually(lambda: receiver.calls)
        event = Webhook(secret).verify(call.body, call.headers)
        assert (event["type"], [event["data"]]) == ("alert.opened", alerts_of(client, "ill"))
        assert event["data"]["status"] == "open"
        assert event["data"]["basis"]["factors"]

        # Many patients decline at once, and a worker is killed while they are being scored.
        crowd = [f"crowd-{number}" for number in range(40)]
        post(client, observations + [each for name in crowd for each in day(name)])
        stack.running("worker")[0].process.kill()
        post(client, [each for name in [*crowd, "ill"] for each in day(name)[-9:]])
        assert {decision(client, name) for name in [*crowd, "ill"]} == {"alert"}
        eventually(lambda: all(map(receiver.about, crowd)))

    alerted = [alert["patient_id"] for alert in client.get("/v1/alerts").json()["alerts"]]
    assert sorted(alerted) == sorted([*crowd, "ill"])
    assert len({call.headers["webhook-id"] for call in receiver.calls}) == len(alerted)
    assert len(receiver.about("ill")) == 1


def test_an_arrest_on_a_monitor_calls_with_no_further_data_and_escalates_after_a_restart(
    start_stack,
):
    stack = start_stack(webhook_allowed_hosts="127.0.0.1")
    client = stack.client()
    with receiving() as receiver:
        wanted = {"url": receiver.url, "events": ["alert.opened", "alert.escalated"]}
        client.post("/v1/webhooks", json=wanted).raise_for_status()
        # The wait for the stream's next reading has five seconds left to run.
        last = ago(265 / 3600)
        stream = [reading("p", value=80, time=last - timedelta(minutes=m)) for m in range(1, 20)]
        post(client, [*stream, reading("p", value=0, time=last)])
        eventually(lambda: receiver.calls)
        assert risk(client, "p")["overall"]["causes"] == ["critical_value"]

        (scheduler,) = stack.running("scheduler")
        scheduler.process.kill()
        client.put("/v1/wards/*", json={"escalation_minutes": 0.01}).raise_for_status()
        stack.start("scheduler")
        eventually(lambda: any(call.event["type"] == "alert.escalated" for call in receiver.calls))
    (alert,) = alerts_of(client, "p")
    assert [entry["action"] for entry in alert["history"]] == ["opened", "escalated"]
    assert datetime.fromisoformat(alert["opened_at"]) >= last + timedelta(seconds=269)
