"""An API process has to fit in 300 MB, though it runs the model for charts and past risks."""

from concurrent.futures import ThreadPoolExecutor

import psutil

from app.store.times import rfc3339
from tests.support.charting import ago, post, vitals
from tests.support.stack import ADMIN_KEY
from tests.support.ward import sign_in


def test_pages_and_past_risks_leave_an_api_process_under_300_mb(start_stack, patient_id):
    stack = start_stack(parts=("api",))
    client = stack.client()
    post(client, vitals(patient_id, 48, every=1 / 12))
    sign_in(client, ADMIN_KEY)
    paths = [
        "/ward",
        f"/ward/patients/{patient_id}",
        f"/v1/patients/{patient_id}/risk?at={rfc3339(ago(1))}&horizon_hours=6",
    ]
    with ThreadPoolExecutor(6) as pool:
        assert {reply.status_code for reply in pool.map(client.get, paths * 4)} == {200}

    (api,) = stack.running("api")
    assert psutil.Process(api.process.pid).memory_info().rss < 300e6
