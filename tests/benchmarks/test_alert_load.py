from datetime import timedelta

import numpy as np

from app.store.times import to_hours
from benchmarks.alert_load import calls, findings
from model.readings.stay import Readings, Stay
from tests.support.charting import ago, post, reading
from tests.support.courses import vitals
from tests.support.ward import alerts_of, score, use_quiet_model


def test_the_benchmark_makes_the_calls_that_the_service_does(local_client, services):
    bundle, start = use_quiet_model(services), ago(30)
    rows = [*vitals(30), ("lactate", 2, 5), ("potassium", 3, 7), ("lactate", 4, 1)]
    rows += [("potassium", 4, 4), ("creatinine", 1, 1), ("creatinine", 20, 2), ("glucose", 25, 30)]
    sent = [reading("p", name, value, start + timedelta(hours=at)) for name, at, value in rows]
    for hour in range(31):
        post(local_client, [each for each, row in zip(sent, rows, strict=True) if row[1] == hour])
        score(services, "p", now=start + timedelta(hours=hour))
    history = [entry for alert in alerts_of(local_client, "p")[::-1] for entry in alert["history"]]
    served = [entry["action"] for entry in history if entry["action"] != "closed"]

    origin = to_hours(start)
    stay = Stay(Readings.from_rows((name, origin + at, value) for name, at, value in rows))
    counted = [kind for kind, _ in calls(findings(bundle, stay, origin + np.arange(31)))]
    assert (served, counted) == (["opened", "reopened"] * 2, ["opened", "new_cause"] * 2)
