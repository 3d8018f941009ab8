"""Signing on, and staying signed on, with an issuer that can be made to misbehave."""

import base64
import hashlib
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta

import httpx
import pytest
from pydantic import SecretStr
from sqlalchemy import delete, func, select, update

from app.store.tables.sign_ins import sign_ins
from tests.support.access import bearer, contents
from tests.support.issuer import app_client, new_signing_key
from tests.support.stack import ADMIN_KEY
from tests.support.waiting import eventually
from tests.support.ward import csrf_of, new_key, sign_in

CALLBACK = "/ward/sign-on/callback"


@pytest.fixture
def start(issuer, module_services):
    with module_services.engine.begin() as connection:
        connection.execute(delete(sign_ins))
    client = {"oidc_client_id": "pages", "oidc_client_secret": SecretStr("secret")}
    with ExitStack() as exits:
        yield lambda **more: exits.enter_context(
            app_client(module_services.settings, **issuer.settings | client | more)
        )


@pytest.fixture
def browser(start):
    return start()


@pytest.fixture
def age(module_services):
    """Lets the time of trust run out."""

    def age():
        with module_services.engine.begin() as connection:
            connection.execute(
                update(sign_ins).values(recheck_at=func.now(), trusted_until=func.now())
            )

    return age


def vouch(issuer, refresh_token="refresh-1", access_token="opaque", **claims):
    tokens = {"access_token": access_token, "refresh_token": refresh_token}
    issuer.grant = lambda _: (200, tokens | {"id_token": issuer.token(**{"aud": "pages"} | claims)})


def begin(browser, **query):
    return dict(httpx.URL(browser.get("/ward/sign-on", params=query).headers["location"]).params)


def sign_on(browser, issuer, answer=None, **claims):
    asked = begin(browser)
    vouch(issuer, **{"nonce": asked["nonce"]} | claims)
    return browser.get(CALLBACK, params={"state": asked["state"], "code": "c"} | (answer or {}))


def is_signed_in(browser):
    return browser.get("/ward/session").status_code == 204


def test_the_code_is_redeemed_with_its_verifier_and_only_once(browser, issuer):
    asked, _other_tab = begin(browser, next="/ward/alerts"), begin(browser)
    vouch(issuer, nonce=asked["nonce"])
    forms, grant = [], issuer.grant
    issuer.grant = lambda form: forms.append(form) or grant(form)
    cookies = "; ".join(f"{name}={value}" for name, value in browser.cookies.items())
    back = {"url": CALLBACK, "params": {"state": asked["state"], "code": "c"}}
    assert browser.get(**back).headers["location"] == "/ward/alerts"
    digest = hashlib.sha256(forms[0]["code_verifier"].encode()).digest()
    assert base64.urlsafe_b64encode(digest).decode() == asked["code_challenge"] + "="
    assert browser.get(**back).status_code == 401
    assert browser.get(**back, headers={"cookie": cookies}).status_code == 401


def test_a_sign_on_begun_in_another_browser_is_refused(browser, issuer):
    asked = begin(browser)
    vouch(issuer, nonce=asked["nonce"])
    browser.cookies.clear()
    assert browser.get(CALLBACK, params={"state": asked["state"], "code": "c"}).status_code == 401
    assert not issuer.requests["/token"]


def test_sign_on_never_returns_to_another_site(browser, issuer):
    asked = begin(browser, next="//example.org/ward")
    vouch(issuer, nonce=asked["nonce"])
    back = browser.get(CALLBACK, params={"state": asked["state"], "code": "c"})
    assert back.headers["location"] == "/ward"


def test_a_wrong_answer_signs_nobody_in(browser, issuer):
    for wrong in (
        {"answer": {"state": "é"}},
        {"answer": {"error": "access_denied"}},
        {"answer": {"iss": "https://other.example"}},
        {"nonce": "another"},
        {"nonce": None},
        {"aud": "wardwatch"},
        {"aud": ["pages", "other"], "azp": "other"},
        {"iss": "https://other.example"},
        {"exp": int(time.time()) - 90},
        {"key": new_signing_key(kid=issuer.keys[0].kid)},
    ):
        assert sign_on(browser, issuer, **wrong).status_code == 401, wrong
        assert not is_signed_in(browser)
    assert "no role" in sign_on(browser, issuer, roles=None).text
    assert not is_signed_in(browser)
    assert begin(browser)["prompt"] == "login"


def test_roles_may_come_from_the_access_token(browser, issuer):
    sign_on(browser, issuer, roles=None, wards=None, access_token=issuer.token(wards=[]))
    assert "Your account has no ward" in browser.get("/ward").text


def test_a_recheck_brings_new_wards_and_keeps_the_rotated_token_secret(
    browser, issuer, age, module_services
):
    browser.put("/v1/patients/p", json={"ward": "ICU"}, headers=bearer(ADMIN_KEY))
    sign_on(browser, issuer)
    assert browser.get("/ward/alerts.csv").status_code == 200
    assert browser.get("/ward/session?patient_id=p").status_code == 204
    vouch(issuer, "refresh-2", wards=["Renal"])
    age()
    with ThreadPoolExecutor() as pool:
        replies = pool.map(browser.get, ["/ward/session?patient_id=p"] * 5)
    assert {reply.status_code for reply in replies} == {404}
    assert issuer.requests["/token"] == 2
    sent, grant = [], issuer.grant
    issuer.grant = lambda form: sent.append(form["refresh_token"]) or grant(form)
    age()
    assert is_signed_in(browser)
    assert sent == ["refresh-2"]
    assert "refresh-" not in str(contents(module_services.engine))


@pytest.mark.parametrize("change", [None, {"roles": []}, {"sub": "someone else"}])
def test_an_idle_session_of_someone_removed_shows_nothing_more(browser, issuer, age, change):
    sign_on(browser, issuer)
    issuer.grant = lambda _: (400, {"error": "invalid_grant"})
    if change:
        vouch(issuer, **change)
    age()
    assert not is_signed_in(browser)


@pytest.mark.parametrize("trouble", ["down", "our secret has expired"])
def test_a_session_outlasts_the_issuers_trouble_and_is_checked_after_it(
    start, issuer, age, trouble
):
    browser = start(oidc_recheck_seconds=1)
    sign_on(browser, issuer)
    issuer.is_away = trouble == "down"
    issuer.grant = lambda _: (401, {"error": "invalid_client"})
    age()
    assert is_signed_in(browser)
    assert browser.get("/v1/alerts", headers=bearer(issuer.token())).status_code == 200
    issuer.is_away, issuer.grant = False, lambda _: (400, {"error": "invalid_grant"})
    eventually(lambda: not is_signed_in(browser))


def test_a_session_that_cannot_be_rechecked_lasts_an_hour(browser, issuer, module_services):
    sign_on(browser, issuer, refresh_token=None)
    with module_services.engine.connect() as connection:
        left = connection.scalar(select(sign_ins.c.expires_at - func.now()))
    assert timedelta(minutes=55) < left <= timedelta(hours=1)


def test_sign_on_says_so_while_the_issuer_is_away_and_keys_still_work(start, issuer):
    issuer.is_away = True
    browser = start()
    assert "cannot be used just now" in browser.get("/ward/sign-on").text
    assert sign_in(browser, ADMIN_KEY).status_code == 303


def test_after_signing_out_the_next_person_is_asked_who_they_are(browser, issuer):
    assert "prompt" not in begin(browser)
    sign_on(browser, issuer)
    browser.post("/ward/sign-out", data={"csrf": csrf_of(browser.get("/ward/alerts"))})
    assert not is_signed_in(browser)
    assert begin(browser)["prompt"] == "login"


@pytest.mark.parametrize(("setting", "admitted"), [("read", {"read"}), ("off", set())])
def test_a_site_can_turn_off_signing_in_with_a_key(start, module_services, setting, admitted):
    before, after = start(), start(key_sign_in=setting)
    assert ('name="key"' in after.get("/ward/sign-in").text) == bool(admitted)
    for role in ("read", "clinician", "admin"):
        key = new_key(module_services, role, role)
        form = {"csrf": csrf_of(before.get("/ward/sign-in")), "key": key.text}
        before.post("/ward/sign-in", data=form)
        after.cookies = before.cookies
        assert is_signed_in(after) == (role in admitted)
        assert after.post("/ward/sign-in", data=form).status_code == (
            303 if role in admitted else 403
        )
        assert after.get("/v1/alerts", headers=bearer(key)).status_code == 200
