"""The issuer's access tokens on the API, and the keys that they are checked against."""

import asyncio
import base64
import json
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st
from joserfc.jwk import OctKey

from app.access.sign_on import signatures
from app.access.sign_on.calls import IssuerAway
from app.access.sign_on.signatures import BadToken, Signer, peek
from tests.support.access import bearer, care_for, trail
from tests.support.issuer import AUDIENCE, Issuer, app_client, new_signing_key
from tests.support.stack import ADMIN_KEY, Stack
from tests.support.waiting import eventually


def encoded(document):
    return base64.urlsafe_b64encode(json.dumps(document).encode()).decode().rstrip("=")


def status(client, token, path="/v1/patients"):
    return client.get(path, headers=bearer(token)).status_code


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    with Issuer() as issuer:
        client = {"oidc_client_id": "pages", "oidc_client_secret": "secret"}
        settings = servers.settings(**issuer.settings, **client, log_level="DEBUG")
        with Stack(settings, tmp_path_factory.mktemp("tokens") / "log", ("api",)) as stack:
            care_for(stack.client(), stack.services, "p")
            yield issuer, stack, stack.client(None)


def test_a_token_acts_under_its_holders_name_role_and_wards(site):
    issuer, stack, client = site
    alert = client.post("/v1/alerts/1/acknowledge", headers=bearer(issuer.token())).json()
    assert alert["history"][-1]["actor"] == "Ada Obi"
    (entry,) = stack.client().get("/v1/audit?actor=u-17&limit=1").json()["entries"]
    assert (entry["actor"], entry["key_id"]) == ("Ada Obi", f"{issuer.url}#u-17")
    assert status(client, issuer.token(), "/v1/audit") == 403
    for wards, expected in ((["Renal"], 404), ([], 404), (None, 404), (["*"], 200), ("ICU", 200)):
        token = issuer.token(wards=wards)
        assert status(client, token, "/v1/patients/p/risk") == expected
        listed = client.get("/v1/patients", headers=bearer(token)).json()["patients"]
        assert len(listed) == (expected == 200)


def test_each_role_holds_where_it_is_admitted(site):
    issuer, _, client = site
    both = bearer(issuer.token(roles=["read", "ingest"], wards=["*"]))
    assert client.put("/v1/patients/p", json={}, headers=both).status_code == 200
    assert client.get("/v1/patients/p", headers=both).status_code == 200
    assert client.post("/v1/alerts/1/confirm", headers=both).status_code == 403


@pytest.mark.parametrize(
    ("claims", "cause"),
    [
        ({"roles": None}, "no role"),
        ({"roles": ["nurse"]}, "no role"),
        ({"roles": ["admin"]}, "every ward"),
        ({"roles": ["ingest"], "wards": None}, "every ward"),
        ({"roles": None, "_claim_names": {"groups": "src1"}}, "too many groups"),
    ],
)
def test_an_account_without_a_usable_role_is_told_why_and_audited(site, claims, cause):
    issuer, stack, client = site
    refused = client.put("/v1/patients/p", json={}, headers=bearer(issuer.token(**claims)))
    assert refused.status_code == 403
    assert cause in refused.json()["detail"]
    (entry,) = stack.client().get("/v1/audit?limit=1").json()["entries"]
    assert (entry["actor"], entry["role"], entry["outcome"]) == ("Ada Obi", "none", "denied")


def test_the_forms_of_token_that_issuers_send_are_taken(site):
    issuer, _, client = site
    for token in (
        issuer.token(header={"typ": "at+jwt"}, aud=["account", AUDIENCE]),
        issuer.token(header={"typ": None, "kid": None, "ver": "1" * 2000}),
        issuer.token(typ="Bearer", nonce="as older Keycloaks send"),
        issuer.token(nbf=int(time.time()) + 30),
    ):
        assert status(client, token) == 200


def test_a_bad_token_gets_401_and_reaches_no_log(site):
    issuer, stack, client = site
    good, now, key = issuer.token(), int(time.time()), issuer.keys[0]
    header, payload, signature = good.split(".")
    public = OctKey.import_key(key.as_dict()["n"], {"kid": key.kid})
    bad = {
        "expired": issuer.token(exp=now - 90),
        "for ever": issuer.token(exp=None),
        "not yet valid": issuer.token(nbf=now + 300),
        "unsigned": f"{encoded({'alg': 'none', 'kid': key.kid})}.{payload}.",
        "stripped": f"{header}.{payload}.",
        "altered": f"{header}.{issuer.token(wards=['*']).split('.')[1]}.{signature}",
        "another key": issuer.token(new_signing_key(kid=key.kid)),
        "an unknown key": issuer.token(new_signing_key()),
        "the public key as a secret": issuer.token(public, {"alg": "HS256"}),
        "another audience": issuer.token(aud="payroll"),
        "no audience": issuer.token(aud=None),
        "another issuer": issuer.token(iss=f"{issuer.url}/"),
        "nobody": issuer.token(sub=None),
        "an ID token": issuer.token(aud="pages", nonce="n"),
        "an ID token for both": issuer.token(aud=["pages", AUDIENCE]),
        "an ID token of the API's": issuer.token(nonce="n"),
        "Keycloak's ID token": issuer.token(typ="ID"),
        "a logout token": issuer.token(header={"typ": "logout+jwt"}),
    }
    entries = len(trail(stack.services))
    assert {name: status(client, token) for name, token in bad.items()} == dict.fromkeys(bad, 401)
    assert len(trail(stack.services)) == entries
    assert status(client, good) == 200
    log = stack.log_path.read_text()
    assert "expired_token" in log
    parts = {part for token in (good, *bad.values()) for part in token.split(".") if part}
    assert [secret for secret in (*parts, "Ada Obi", "u-17") if secret in log] == []


def test_a_malformed_token_is_refused_and_raises_nothing_else(issuer):
    values = st.sampled_from([None, 1, True, "", "x", "ES256", [], ["b64"], [[]], {}, {"a": 1}])
    fields = st.sampled_from(["alg", "kid", "typ", "crit", "b64", "jwk", "jku", "x5c", "zip"])
    key, (_, payload, signature) = issuer.keys[0], issuer.token().split(".")

    async def fetch():
        return {"keys": [key.as_dict(private=False)]}

    @given(st.dictionaries(fields, values, min_size=1, max_size=3) | values)
    def check(odd):
        header = {"alg": "RS256", "kid": key.kid} | odd if isinstance(odd, dict) else odd
        if token := peek(f"{encoded(header)}.{payload}.{signature}"):
            with pytest.raises(BadToken):
                asyncio.run(Signer(fetch).claims_of(token, AUDIENCE))

    check()


def test_a_new_key_is_followed_and_unknown_ones_share_a_fetch(issuer, module_services):
    with app_client(module_services.settings, **issuer.settings) as client:
        assert status(client, issuer.token()) == 200
        before = issuer.requests["/keys"]
        issuer.keys.append(new_signing_key())
        assert status(client, issuer.token()) == 200
        for number in range(30):
            assert status(client, issuer.token(header={"kid": f"k{number}"})) == 401
        assert issuer.requests["/keys"] - before <= 2


def test_a_token_that_has_been_taken_still_expires(issuer, module_services, monkeypatch):
    with app_client(module_services.settings, **issuer.settings) as client:
        token, later = issuer.token(), time.time() + 700
        assert [status(client, token) for _ in range(2)] == [200, 200]
        monkeypatch.setattr(time, "time", lambda: later)
        assert status(client, token) == 401


def test_a_withdrawn_key_stops_working_unasked(issuer, module_services, monkeypatch):
    monkeypatch.setattr(signatures, "REFRESH_SECONDS", 0.1)
    with app_client(module_services.settings, **issuer.settings) as client:
        token = issuer.token()
        assert status(client, token) == 200
        issuer.keys = [new_signing_key()]
        eventually(lambda: status(client, token) == 401)


def test_known_keys_are_kept_for_a_day_while_the_issuer_is_away(issuer):
    now, token = 0, peek(issuer.token())

    async def fetch():
        if now:
            raise IssuerAway("down")
        return {"keys": [issuer.keys[0].as_dict(private=False)]}

    async def day():
        nonlocal now
        signer = Signer(fetch, lambda: now)
        for hour in (0, 1, 23):
            now = hour * 3600
            await signer.keys("an unknown id, which causes a fetch")
            assert (await signer.claims_of(token, AUDIENCE))["sub"] == "u-17"
        now = 25 * 3600
        with pytest.raises(IssuerAway):
            await signer.claims_of(token, AUDIENCE)

    asyncio.run(day())


def test_a_hung_issuer_holds_up_neither_the_start_nor_a_feed(issuer, module_services):
    issuer.answering.clear()
    token = issuer.token()
    with (
        app_client(module_services.settings, **issuer.settings) as client,
        ThreadPoolExecutor() as pool,
    ):
        waiting = pool.submit(status, client, token)
        assert client.put("/v1/patients/p", json={}, headers=bearer(ADMIN_KEY)).status_code == 200
        assert waiting.result() == 503
        issuer.answering.set()
        eventually(lambda: status(client, token) == 200)


@pytest.mark.parametrize("wrong", [{"issuer": "https://other.example"}, {"jwks_uri": "ftp://keys"}])
def test_a_discovery_document_that_cannot_be_trusted_gives_no_keys(issuer, module_services, wrong):
    issuer.metadata = wrong
    with app_client(module_services.settings, **issuer.settings) as client:
        assert status(client, issuer.token()) == 503
    assert not issuer.requests["/keys"]
