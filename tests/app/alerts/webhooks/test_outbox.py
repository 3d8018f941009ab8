from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, update

from app.alerts.webhooks import outbox
from app.alerts.webhooks.outbox import RETRY_SECONDS, deliver_due
from app.services import Services
from app.store.tables.webhooks import deliveries
from tests.support.receiver import receiving
from tests.support.waiting import eventually
from tests.support.ward import alerts_of, find


@pytest.fixture
def services(servers):
    with Services(servers.settings(webhook_allowed_hosts="127.0.0.1")) as private:
        yield private


def register(client, receiver, **fields):
    reply = client.post("/v1/webhooks", json={"url": receiver.url, **fields})
    assert reply.status_code == 201
    return reply.json()


def raise_alerts(client, services, count=1):
    for number in range(count):
        client.put(f"/v1/patients/p{number}", json={})
        find(services, f"p{number}")


def let_time_pass(services):
    waiting = update(deliveries).where(deliveries.c.due_at.is_not(None))
    with services.engine.begin() as connection:
        connection.execute(waiting.values(due_at=func.now()))


def failures(client):
    return client.get("/v1/webhooks/failures").json()["failures"]


def test_a_failure_is_listed_and_retried_under_the_same_id(local_client, services):
    with receiving(500) as receiver:
        register(local_client, receiver)
        raise_alerts(local_client, services)
        deliver_due(services)
        (failure,) = failures(local_client)
        assert (failure["error"], failure["attempts"]) == ("The receiver answered 500.", 1)
        assert failure["next_attempt_at"] is not None
        for _ in range(2):
            let_time_pass(services)
            deliver_due(services)
    first, second = receiver.calls
    assert first.headers["webhook-id"] == second.headers["webhook-id"] == failure["event_id"]
    assert (first.body, failures(local_client)) == (second.body, [])


def test_an_event_that_is_given_up_stays_listed_and_can_be_sent_again(local_client, services):
    attempts = len(RETRY_SECONDS) + 1
    with receiving(*[503] * attempts) as receiver:
        webhook = register(local_client, receiver)
        raise_alerts(local_client, services)
        for _ in range(attempts + 2):
            let_time_pass(services)
            deliver_due(services)
        (failure,) = failures(local_client)
        assert (len(receiver.calls), failure["next_attempt_at"]) == (attempts, None)
        assert local_client.post(f"/v1/webhooks/{webhook['id']}/retry").status_code == 204
        deliver_due(services)
    assert (len(receiver.calls), failures(local_client)) == (attempts + 1, [])


def test_an_event_whose_sender_died_is_sent_when_the_lease_ends(local_client, services):
    with receiving() as receiver:
        register(local_client, receiver)
        raise_alerts(local_client, services)
        (claimed,) = outbox._claim(services, Counter())
        deliver_due(services)
        assert receiver.calls == []
        let_time_pass(services)
        deliver_due(services)
    assert [call.headers["webhook-id"] for call in receiver.calls] == [claimed.event_id]


def test_several_senders_send_each_event_once(local_client, services):
    with receiving() as receiver, ThreadPoolExecutor(3) as pool:
        register(local_client, receiver)
        raise_alerts(local_client, services, 30)
        list(pool.map(deliver_due, [services] * 3))
    assert list(Counter(call.headers["webhook-id"] for call in receiver.calls).values()) == [1] * 30


def test_a_receiver_that_hangs_holds_up_no_other(local_client, services):
    with ThreadPoolExecutor(1) as pool, receiving() as stuck, receiving() as sound:
        stuck.answering.clear()
        register(local_client, stuck)
        register(local_client, sound)
        raise_alerts(local_client, services, 12)
        pool.submit(deliver_due, services)
        eventually(lambda: len(sound.calls) == 12)
        assert len(stuck.calls) < 12
        stuck.answering.set()
        eventually(lambda: len(stuck.calls) >= 12)


def test_a_receiver_hears_only_calls_unless_it_asks_for_more(local_client, services):
    with receiving() as pager, receiving() as archive, receiving() as removed:
        register(local_client, pager)
        register(local_client, archive, events=["alert.acknowledged"])
        local_client.delete(f"/v1/webhooks/{register(local_client, removed)['id']}")
        raise_alerts(local_client, services)
        local_client.post(f"/v1/alerts/{alerts_of(local_client, 'p0')[0]['id']}/acknowledge")
        deliver_due(services)
    heard = [[call.event["type"] for call in each.calls] for each in (pager, archive, removed)]
    assert heard == [["alert.opened"], ["alert.acknowledged"], []]


def test_the_secret_is_shown_once_and_an_unlisted_host_is_refused(local_client):
    with receiving() as receiver:
        secret = register(local_client, receiver)["secret"]
        unlisted = receiver.url.replace("127.0.0.1", "localhost")
        refused = local_client.post("/v1/webhooks", json={"url": unlisted})
    listed = local_client.get("/v1/webhooks")
    assert (len(listed.json()["webhooks"]), secret in listed.text) == (1, False)
    assert refused.status_code == 422
    assert "WARDWATCH_WEBHOOK_ALLOWED_HOSTS" in refused.json()["detail"]
