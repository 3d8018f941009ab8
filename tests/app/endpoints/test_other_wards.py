"""Walks every route as a caller from another ward, for whom a patient must make no difference."""

import re
from functools import partial

import pytest
from sqlalchemy import update

from app.store.tables.webhooks import deliveries
from tests.support.access import care_for, contents
from tests.support.routes import PATIENT, PROTECTED, call_route
from tests.support.stack import Stack
from tests.support.ward import new_key

# The other roles take no ward limit.
ROUTES = [route for route, roles in PROTECTED.items() if {"read", "clinician"} & set(roles)]
_MOMENTS_AND_TOKENS = re.compile(r"<time.*?</time>|\d{4}-\d\d-\d\dT[\d:.]+Z?|[0-9a-f]{64}")


def answer(call, route, key):
    response, text = call(route, key)
    return response.status_code, _MOMENTS_AND_TOKENS.sub("*", text)


@pytest.fixture(scope="module")
def api(servers, tmp_path_factory):
    settings = servers.settings(webhook_allowed_hosts="127.0.0.1")
    with Stack(settings, tmp_path_factory.mktemp("wards") / "log", ("api",)) as stack:
        yield stack


@pytest.fixture(scope="module")
def call(api):
    return partial(call_route, api, api.client(key=None))


@pytest.fixture(scope="module")
def outsider(api):
    return new_key(api.services, "Ada", "clinician", "Maternity")


@pytest.fixture(scope="module")
def before_admission(api, call, outsider):
    """What the outsider is told by an empty hospital. Then the ICU gets a patient and settings."""
    admin = api.client()
    # No scheduler runs, so nothing is sent.
    admin.post("/v1/webhooks", json={"url": f"{api.url}/pager"}).raise_for_status()
    answers = {route: answer(call, route, outsider) for route in ROUTES}
    care_for(admin, api.services, PATIENT)
    admin.put("/v1/wards/ICU", json={"escalation_minutes": 7}).raise_for_status()
    admin.put("/v1/wards/Burns", json={"silent": True}).raise_for_status()
    with api.services.engine.begin() as connection:
        assert connection.execute(update(deliveries).values(error="refused")).rowcount
    return answers


@pytest.mark.parametrize("route", ROUTES)
def test_a_patient_on_another_ward_changes_no_reply(api, call, outsider, before_admission, route):
    alerts = contents(api.services.engine)["alert_history"]
    assert answer(call, route, outsider) == before_admission[route]
    assert contents(api.services.engine)["alert_history"] == alerts
    if "{patient_id}" in route or "{alert_id}" in route:
        assert before_admission[route][0] == 404


@pytest.mark.parametrize("route", ROUTES)
def test_the_patients_own_ward_is_shown_what_every_ward_is(api, call, before_admission, route):
    everywhere = new_key(api.services, "Bo", "clinician")
    insider = new_key(api.services, "Bo", "clinician", "Maternity", "ICU")
    (expected, whole), (response, text) = call(route, everywhere), call(route, insider)
    assert response.status_code == expected.status_code != 404
    assert (PATIENT in text, "ICU" in text) == (PATIENT in whole, "ICU" in whole)
