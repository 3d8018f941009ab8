"""Walks whatever routes the application has. A new one fails here until it is given a place."""

import re
from datetime import timedelta

import pytest
from fastapi.routing import iter_route_contexts

from app.access.keys import revoke_key
from app.endpoints.application import create_app
from app.endpoints.web import sessions
from app.settings import Settings
from tests.support.access import bearer, care_for, trail
from tests.support.stack import Stack
from tests.support.ward import new_key

PATIENT = "MRN-4471"
ROLES = ("ingest", "read", "clinician", "admin")

PUBLIC = """
    GET /  GET /healthz  GET /readyz  GET /metrics  GET /docs  GET /docs/oauth2-redirect
    GET /openapi.json  GET /fhir/metadata  GET /cds-services
    GET /ward/sign-in  POST /ward/sign-in  GET /ward/enter
"""
STATIC_FOLDERS = {"/static-offline-docs", "/ward/static"}
WHO_MAY = {
    ("ingest", "admin"): """
        PUT /v1/patients/{patient_id}  POST /v1/observations  POST /hl7  POST /fhir  POST /fhir/
        POST /fhir/Observation  PUT /fhir/Observation/{id}  DELETE /fhir/Observation/{id}
        POST /fhir/Patient  PUT /fhir/Patient/{id}  POST /fhir/Encounter  PUT /fhir/Encounter/{id}
        PUT /fhir/Observation  PUT /fhir/Patient  PUT /fhir/Encounter
    """,
    ("read", "clinician", "admin"): """
        GET /v1/patients  GET /v1/patients/{patient_id}  GET /v1/patients/{patient_id}/risk
        GET /v1/patients/{patient_id}/observations  GET /v1/patients/{patient_id}/chart
        GET /v1/patients/{patient_id}/assessments  GET /v1/alerts  GET /v1/alerts/{alert_id}
        GET /v1/wards  GET /v1/operations  GET /v1/models  GET /v1/critical-limits
        GET /fhir/RiskAssessment  POST /cds-services/early-warning
        GET /ward  GET /ward/events  GET /ward/patients/{patient_id}  GET /ward/events/patient
        GET /ward/alerts  GET /ward/alerts.csv  GET /ward/operations
        GET /ward/session  POST /ward/sign-out
    """,
    ("clinician", "admin"): """
        POST /v1/alerts/{alert_id}/acknowledge  POST /v1/alerts/{alert_id}/confirm
        POST /v1/alerts/{alert_id}/dismiss  POST /v1/alerts/{alert_id}/snooze
        POST /v1/alerts/{alert_id}/treating  POST /v1/alerts/{alert_id}/notes
        POST /ward/alerts/{alert_id}
    """,
    ("admin",): """
        GET /v1/audit  GET /v1/feed-problems  DELETE /v1/feed-problems  PUT /v1/wards/{ward}
        PUT /v1/critical-limits/{signal}  DELETE /v1/critical-limits/{signal}
        GET /v1/held-items  POST /v1/held-items/retake
        GET /v1/webhooks  POST /v1/webhooks  GET /v1/webhooks/failures
        POST /v1/webhooks/{webhook_id}/retry  DELETE /v1/webhooks/{webhook_id}
        POST /v1/models  GET /v1/models/comparison  POST /v1/models/rollback
        POST /v1/models/{model_id}/shadow  DELETE /v1/models/{model_id}/shadow
        POST /v1/models/{model_id}/promote
        GET /ward/models  POST /ward/models  POST /ward/models/change  POST /ward/models/rollback
        POST /ward/operations/silence  POST /ward/operations/webhooks/{webhook_id}/retry
    """,
}
QUERIES = {
    "GET /fhir/RiskAssessment": {"subject": f"Patient/{PATIENT}"},
    "GET /ward/events/patient": {"patient_id": PATIENT},
}
BODIES = {
    "POST /cds-services/early-warning": {"hook": "patient-view", "context": {"patientId": PATIENT}}
}


def listed(text):
    return re.findall(r"[A-Z]+ /\S*", text)


PROTECTED = {route: roles for roles, text in WHO_MAY.items() for route in listed(text)}


def is_page(route):
    return route.split()[1].startswith("/ward")


@pytest.fixture(scope="module")
def api(servers, tmp_path_factory):
    with Stack(servers.settings(), tmp_path_factory.mktemp("walk") / "log", ("api",)) as stack:
        care_for(stack.client(), stack.services, PATIENT)
        yield stack


@pytest.fixture(scope="module")
def keys(api):
    made = {role: new_key(api.services, role, role) for role in ROLES}
    made["revoked"] = new_key(api.services, "revoked", "admin")
    with api.services.engine.begin() as connection:
        revoke_key(connection, "revoked")
    return made


@pytest.fixture(scope="module")
def call(api):
    """Pages get a session of the key, and all else the key itself. Returns the reply's start."""
    client = api.client(key=None)

    def call(route, key=None, *, as_page=None):
        method, template = route.split()
        path = template.replace("{patient_id}", PATIENT)
        request = {"params": QUERIES.get(route), "json": BODIES.get(route)}
        if key and (is_page(route) if as_page is None else as_page):
            token = sessions.issue(api.services.engine, "cookie", key.key_id, timedelta(hours=1))
            request["headers"] = {"cookie": f"{sessions.SESSION_COOKIE}={token}"}
            if method == "POST" and is_page(route):
                request["data"] = {"csrf": sessions.csrf_token(token)}
        elif key:
            request["headers"] = bearer(key)
        with client.stream(method, re.sub(r"{\w+}", "1", path), **request) as response:
            text = ""
            for chunk in response.iter_text():
                text += chunk
                if "/events" in path and PATIENT in text:
                    break
        return response, text

    return call


def turned_away(response):
    to_sign_in = response.headers.get("location", "").startswith("/ward/sign-in")
    return response.status_code == 401 or (response.status_code == 303 and to_sign_in)


def test_every_route_has_been_given_a_place():
    app = create_app(Settings(database_url="postgresql:///never-connected"))
    found, mounts = set(), set()
    for route in iter_route_contexts(app.routes):
        if route.methods is None:
            mounts.add(route.path)
        else:
            found |= {f"{method} {route.path_format}" for method in route.methods - {"HEAD"}}
    assert found == {*listed(PUBLIC), *PROTECTED}
    assert mounts == STATIC_FOLDERS


@pytest.mark.parametrize("route", listed(PUBLIC))
def test_a_public_route_shows_no_patient(call, route):
    response, text = call(route)
    assert response.status_code != 500
    assert PATIENT not in text


@pytest.mark.parametrize("route", PROTECTED)
def test_a_route_turns_away_whoever_has_no_valid_key(call, keys, route):
    wrong_kind = call(route, keys["admin"], as_page=not is_page(route))
    for response, _ in (call(route), call(route, keys["revoked"]), wrong_kind):
        assert turned_away(response), response
        if not is_page(route):
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
            kind = "fhir" if " /fhir" in route else "problem"
            assert response.headers["content-type"] == f"application/{kind}+json"


@pytest.mark.parametrize("route", PROTECTED)
def test_a_route_admits_just_its_roles_and_audits_what_it_shows(api, call, keys, route):
    for role in ROLES:
        earlier = len(trail(api.services))
        response, text = call(route, keys[role])
        entries = [entry for entry in trail(api.services)[earlier:] if entry.actor == role]
        if role not in PROTECTED[route]:
            assert response.status_code == 403, role
            assert [(e.action, e.outcome) for e in entries] == [(route, "denied")]
            continue
        assert response.status_code not in (401, 403), role
        assert response.status_code < 500, text
        if PATIENT in text and route != "GET /v1/audit":
            assert (route, [PATIENT]) in [(e.action, e.patient_ids) for e in entries]
        if route.startswith("GET") and ("{patient_id}" in route or route in QUERIES):
            assert (response.status_code, [e.patient_ids for e in entries]) == (200, [[PATIENT]])
