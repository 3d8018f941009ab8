"""Walks whatever routes the application has. A new one fails here until it is given a place."""

from functools import partial

import pytest
from fastapi.routing import iter_route_contexts

from app.access.keys import revoke_key
from app.endpoints.application import create_app
from app.settings import Settings
from tests.support.access import care_for, trail
from tests.support.routes import (
    PATIENT,
    PROTECTED,
    PUBLIC,
    QUERIES,
    ROLES,
    STATIC_FOLDERS,
    call_route,
    is_page,
    listed,
)
from tests.support.stack import Stack
from tests.support.ward import new_key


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
    return partial(call_route, api, api.client(key=None))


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
