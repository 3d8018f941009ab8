"""A CDS client's own JWT, and CORS."""

import json
import time
import uuid

import pytest
from joserfc.jwk import OctKey

from tests.support.access import bearer, care_for, trail
from tests.support.issuer import app_client, new_signing_key, sign
from tests.support.stack import ADMIN_KEY

BASE, SERVICE = "https://ww.example", "/cds-services/early-warning"
CALL = {"hook": "patient-view", "context": {"patientId": "p"}}
KEY = new_signing_key("EC", "P-384")


def token(key=KEY, header=None, **claims):
    now = int(time.time())
    usual = {"iss": "ehr", "aud": BASE + SERVICE, "iat": now, "exp": now + 300}
    return sign(key, usual | {"jti": uuid.uuid4().hex} | claims, {"alg": "ES384"} | (header or {}))


def call(client, text):
    return client.post(SERVICE, json=CALL, headers=bearer(text))


@pytest.fixture(scope="module")
def settings(module_services):
    with app_client(module_services.settings) as admin:
        admin.headers.update(bearer(ADMIN_KEY))
        care_for(admin, module_services, "p")
    return module_services.settings.model_copy(update={"public_url": BASE})


@pytest.fixture
def listed(issuer):
    issuer.keys = [KEY, new_signing_key()]
    return json.dumps(
        [
            {"issuer": "ehr", "name": "The EHR", "jwks_url": f"{issuer.url}/keys"},
            {"issuer": "renal", "jwks": {"keys": [KEY.as_dict(private=False)]}, "wards": ["Renal"]},
        ]
    )


@pytest.fixture
def client(settings, listed):
    with app_client(settings, cds_clients=listed, cds_origins="https://EHR.example/") as running:
        yield running


def test_a_listed_client_gets_cards_for_its_wards(client, issuer, module_services):
    for good in (
        token(),
        token(header={"jku": f"{issuer.url}/keys"}, aud=["other", BASE + SERVICE]),
        token(issuer.keys[1], {"alg": "RS384"}),
    ):
        assert len(call(client, good).json()["cards"]) == 1
    entry = trail(module_services)[-1]
    assert (entry.actor, entry.key_id, entry.patient_ids) == ("The EHR", "cds:ehr", ["p"])
    assert call(client, token(iss="renal")).json() == {"cards": []}
    assert len(call(client, ADMIN_KEY).json()["cards"]) == 1


def test_any_bad_token_gets_the_same_bare_401(client, issuer):
    bare = client.post(SERVICE, json=CALL)
    for bad in (
        token(iss="stranger"),
        token(aud=BASE),
        token(aud=f"{BASE}/cds-services"),
        token(exp=int(time.time()) - 90),
        *(token(**{claim: None}) for claim in ("exp", "iat", "jti", "aud")),
        *(token(header={field: None}) for field in ("typ", "kid")),
        token(header={"jku": f"{issuer.url}/unlisted"}),
        token(new_signing_key("EC", "P-384", KEY.kid)),
        token(OctKey.import_key("s" * 48, {"kid": KEY.kid}), {"alg": "HS384"}),
    ):
        refused = call(client, bad)
        assert (refused.status_code, refused.text) == (401, bare.text)
    assert set(issuer.requests) == {"/keys"}


def test_a_clients_token_opens_no_other_route(client):
    assert (
        client.get("/v1/alerts", headers=bearer(token(aud=f"{BASE}/v1/alerts"))).status_code == 401
    )


def test_discovery_stays_public_and_checks_a_token_that_is_sent(client):
    right = bearer(token(aud=f"{BASE}/cds-services"))
    sent = ({}, right, right, bearer(token()))
    statuses = [client.get("/cds-services", headers=each).status_code for each in sent]
    assert statuses == [200, 200, 401, 401]


def test_a_replay_is_refused_by_another_process(client, settings, listed):
    once = token(jti="1-" + uuid.uuid4().hex, exp=10**30)
    assert call(client, once).status_code == 200
    with app_client(settings, cds_clients=listed) as other:
        assert [call(each, once).status_code for each in (other, client)] == [401, 401]
        assert call(other, token()).status_code == 200


def test_only_listed_origins_may_call_and_only_cds_hooks(client):
    def allowed(origin, path=SERVICE):
        asking = {
            "origin": origin,
            "access-control-request-method": "POST",
            "access-control-request-headers": "authorization,content-type",
        }
        reply = client.options(path, headers=asking)
        return reply.is_success and reply.headers["access-control-allow-origin"] == origin

    assert allowed("https://ehr.example")
    assert not allowed("https://ehr.example.net")
    assert not allowed("https://ehr.example", "/v1/observations")
    for text in (token(), "bad"):
        reply = client.post(
            SERVICE, json=CALL, headers=bearer(text) | {"origin": "https://ehr.example"}
        )
        assert reply.headers["access-control-allow-origin"] == "https://ehr.example"
        assert "access-control-allow-credentials" not in reply.headers
