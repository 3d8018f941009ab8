"""Sign-on in Chromium, against npm's oidc-provider."""

import json
import socket
import subprocess
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from tests.support.access import bearer, care_for, trail
from tests.support.browser import chromium, watched_page
from tests.support.needs import lacking
from tests.support.stack import Stack
from tests.support.ward import alerts_of

PROVIDER = Path(__file__).parents[3] / "support" / "provider"
RECHECK_SECONDS = 4
NURSE = {"name": "Ada <Obi>", "roles": ["clinician"], "wards": ["ICU"]}
ACCOUNTS = {"ada": NURSE, "leaver": NURSE, "porter": {"name": "No Role"}}


@pytest.fixture(scope="module")
def site(servers, tmp_path_factory):
    if not (PROVIDER / "node_modules").is_dir():
        lacking("oidc-provider: run `make test-setup`")
    folder = tmp_path_factory.mktemp("sign-on")
    accounts = folder / "accounts.json"
    accounts.write_text(json.dumps(ACCOUNTS))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        # Another host name than Wardwatch's, so that the browser treats it as another site.
        issuer = f"http://localhost:{listener.getsockname()[1]}"
        settings = servers.settings(
            oidc_issuer=issuer,
            oidc_audience="wardwatch",
            oidc_client_id="pages",
            oidc_client_secret="a secret: with +, % and /",
            oidc_recheck_seconds=RECHECK_SECONDS,
            log_level="DEBUG",
        )
        with Stack(settings, folder / "log", ("api",)) as stack:
            command = ["node", "provider.js", issuer, str(listener.fileno()), stack.url, accounts]
            with subprocess.Popen(command, cwd=PROVIDER, pass_fds=[listener.fileno()]) as provider:
                try:
                    httpx.get(f"{issuer}/jwks", timeout=120, trust_env=False).raise_for_status()
                    admin = stack.client()
                    for patient_id in ("near", "far"):
                        care_for(admin, stack.services, patient_id)
                    admin.put("/v1/patients/far", json={"ward": "Renal"})
                    yield SimpleNamespace(
                        stack=stack, admin=admin, issuer=issuer, accounts=accounts
                    )
                finally:
                    provider.terminate()


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(site, browser):
    with watched_page(browser, site.stack.url, also=site.issuer) as opened:
        yield opened


def sign_on(page, login, path="/ward"):
    page.goto(path)
    page.get_by_role("link", name="Sign in with your hospital account").click()
    page.get_by_label("Login").fill(login)
    page.get_by_role("button", name="Continue").click()


def live(page):
    expect(page.locator("body")).to_have_attribute("data-connection", "live")


def test_a_nurse_signs_on_responds_under_her_name_and_signs_out(site, page):
    sign_on(page, "ada", "/ward/patients/near")
    page.get_by_role("button", name="Acknowledge").first.click()
    expect(page.locator("main")).to_contain_text("Ada <Obi>")
    assert alerts_of(site.admin, "near")[0]["history"][-1]["actor"] == "Ada <Obi>"
    entries = [each for each in trail(site.stack.services) if each.actor == "Ada <Obi>"]
    assert {each.key_id for each in entries} == {f"{site.issuer}#ada"}

    page.get_by_role("button", name="Sign out").click()
    page.get_by_role("button", name="Leave").click()
    page.wait_for_url("/ward/sign-in")
    sign_on(page, "porter")
    expect(page.get_by_role("alert")).to_contain_text("no role")
    log = site.stack.log_path.read_text()
    assert [secret for secret in ("eyJ", "a secret", "code=", "Obi") if secret in log] == []


def test_someone_removed_at_the_issuer_loses_an_open_page_in_the_stated_time(site, page):
    sign_on(page, "leaver")
    live(page)
    # Several checks pass first, each with the refresh token that the last one gave.
    page.wait_for_timeout(1500 * RECHECK_SECONDS)
    assert page.request.get("/ward/session", max_redirects=0).status == 204
    site.accounts.write_text(json.dumps({name: ACCOUNTS[name] for name in ("ada", "porter")}))
    page.wait_for_timeout(1000 * RECHECK_SECONDS)
    assert page.request.get("/ward/session", max_redirects=0).status == 303
    expect(page.get_by_role("link", name="Sign in with your hospital account")).to_be_visible()


def test_an_open_page_follows_a_transfer_and_emergency_access_reopens_it(site, page):
    sign_on(page, "ada", "/ward/patients/near")
    live(page)
    site.admin.put("/v1/patients/near", json={"ward": "Renal"}).raise_for_status()
    expect(page.get_by_role("heading", name="Not Found")).to_be_visible()

    page.get_by_role("link", name="emergency access").click()
    page.get_by_label("exact id").fill("near")
    page.get_by_label("Why you need it").fill("Handover is unfinished")
    page.get_by_role("button", name="Open this patient").click()
    expect(page.locator("main")).to_contain_text("Emergency access to near")
    live(page)
    listed = site.admin.get("/v1/emergency-access").json()["accesses"][0]
    assert (listed["actor"], listed["reason"]) == ("Ada <Obi>", "Handover is unfinished")


@pytest.mark.parametrize("path", ["/ward", "/ward/alerts", "/ward/handover"])
def test_an_open_list_drops_a_patient_who_is_moved_away(site, page, path):
    site.admin.put("/v1/patients/far", json={"ward": "ICU"}).raise_for_status()
    sign_on(page, "ada", path)
    link = page.locator("main").get_by_text("far", exact=True)
    expect(link.first).to_be_visible()
    # While nothing changes the page is left alone.
    page.evaluate("window.isFirstDrawing = true")
    page.wait_for_timeout(1500)
    assert page.evaluate("window.isFirstDrawing")
    site.admin.put("/v1/patients/far", json={"ward": "Renal"}).raise_for_status()
    expect(link).to_have_count(0)


def test_the_api_takes_the_providers_access_token(site):
    form = {"grant_type": "client_credentials", "resource": "urn:wardwatch"}
    answer = httpx.post(f"{site.issuer}/token", data=form, auth=("robot", "robot"), trust_env=False)
    listed = site.admin.get("/v1/patients", headers=bearer(answer.json()["access_token"])).json()
    assert {each["ward"] for each in listed["patients"]} == {"Renal"}
