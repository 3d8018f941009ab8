"""Several processes of each kind, and the parts that a deployment may leave out."""

from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import text

from tests.support.charting import post, reading, risk, vitals
from tests.support.steady_load import Feed
from tests.support.waiting import eventually


def test_two_workers_and_two_apis_share_the_work_without_double_alerts(start_stack):
    stack = start_stack(parts=("api", "api", "worker", "worker", "scheduler"), log_level="DEBUG")
    client = stack.client()
    # A new connection for each request, so that either process may take it.
    client.headers["Connection"] = "close"

    def processes_that_logged(event):
        lines = stack.log_path.read_text().splitlines()
        return {line.rpartition('"pid": ')[2] for line in lines if event in line}

    with Feed(client, pause=0.02) as feed, Feed(client, pause=0.02) as other:
        eventually(lambda: len(processes_that_logged('"POST /v1/observations"')) == 2)
        eventually(lambda: len(processes_that_logged('"scored"')) == 2)
        for each in (feed, other):
            each.deteriorate()
        for each in (feed, other):
            each.check(stack.services)


def test_time_alone_brings_a_new_score_even_with_no_scheduler(start_stack, patient_id):
    client = start_stack(parts=("api", "worker"), rescore_seconds=2).client()
    post(client, vitals(patient_id, 6))
    first = risk(client, patient_id)
    eventually(lambda: risk(client, patient_id)["as_of"] > first["as_of"], every=0.5)


def test_overload_is_shed_at_once_and_stores_nothing(start_stack, patient_id):
    stack = start_stack(parts=("api",), max_concurrent_requests=2)
    client = stack.client()
    waiting = text(
        "SELECT count(*) FROM pg_locks WHERE relation = 'patients'::regclass AND NOT granted"
    )
    with ThreadPoolExecutor(2) as pool:
        with stack.services.engine.begin() as connection:
            connection.execute(text("LOCK TABLE patients"))
            held = [pool.submit(post, client, [reading(patient_id, value=v)]) for v in (61, 62)]
            eventually(lambda: connection.scalar(waiting) == 2)
            extra = {"observations": [reading(f"{patient_id}-shed")]}
            shed = client.post("/v1/observations", json=extra)
            assert (shed.status_code, shed.headers["retry-after"]) == (503, "2")
            assert client.get("/healthz").status_code == 200
        assert [request.result()["accepted"] for request in held] == [1, 1]
    assert client.get(f"/v1/patients/{patient_id}-shed").status_code == 404
