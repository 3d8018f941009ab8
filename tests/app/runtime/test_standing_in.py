"""With no Redis and no worker, one process and Postgres are enough to call for a critical value."""

import psutil
from sqlalchemy import select

from app.runtime.scheduler import Rank
from app.store.tables.leases import leases
from tests.support.charting import chart_set
from tests.support.receiver import receiving
from tests.support.waiting import eventually


def test_the_scheduler_and_then_an_api_process_call_alone(start_stack, tmp_path):
    absent = f"unix://{tmp_path}/no-redis"
    stack = start_stack(("api", "scheduler"), redis_url=absent, webhook_allowed_hosts="127.0.0.1")
    client, (api,), (scheduler,) = stack.client(), *map(stack.running, ("api", "scheduler"))

    def on_duty():
        with stack.services.autocommit.connect() as connection:
            return connection.scalar(select(leases.c.rank))

    def heard(patient_id):
        return [call.event["type"] for call in pager.about(patient_id)]

    with receiving() as pager:
        wanted = {"url": pager.url, "events": ["alert.opened", "alert.escalated"]}
        client.post("/v1/webhooks", json=wanted).raise_for_status()
        client.put("/v1/wards/*", json={"escalation_minutes": 0.01}).raise_for_status()
        eventually(lambda: on_duty() == Rank.SCHEDULER)
        chart_set(client, "first", heart_rate=30)
        psutil.Process(api.process.pid).suspend()
        try:
            eventually(lambda: heard("first"), seconds=60)
        finally:
            psutil.Process(api.process.pid).resume()

        eventually(lambda: len(heard("first")) == 2)
        chart_set(client, "second", potassium=7.1)
        scheduler.process.kill()
        eventually(lambda: len(heard("second")) == 2, seconds=60)
    assert on_duty() == Rank.API
    assert set(heard("first")) == set(heard("second")) == {"alert.opened", "alert.escalated"}
    assert len(client.get("/v1/alerts").json()["alerts"]) == 2
    assert not any(
        "llvmlite" in each.path for each in psutil.Process(api.process.pid).memory_maps()
    )
