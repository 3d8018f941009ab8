"""The pages in Chromium, on a running service."""

import signal
from datetime import timedelta
from urllib.parse import quote

import pytest
from playwright.sync_api import expect
from sqlalchemy import func, update

from app.access.keys import revoke_key
from app.store.tables.core import stays
from model.bundles.bundle import load_bundle
from tests.support.browser import chromium, watched_page
from tests.support.charting import post
from tests.support.stack import Stack
from tests.support.ward import alerts_of, day, new_key, stay_of


@pytest.fixture(scope="module")
def stack(servers, tmp_path_factory):
    """Of this module's own, since some tests freeze its processes."""
    with Stack(servers.settings(), tmp_path_factory.mktemp("pages") / "log") as running:
        yield running


@pytest.fixture(scope="module")
def client(stack):
    return stack.client()


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser, stack):
    with watched_page(browser, stack.url) as opened:
        yield opened


def admit(client, patient_id, ward, bed="1", **course):
    path = f"/v1/patients/{quote(patient_id, safe='')}"
    client.put(path, json={"ward": ward, "bed": bed, "age": 67}).raise_for_status()
    post(client, day(patient_id, **course))
    assert not client.get(f"{path}/risk?wait=100").json()["stale"]


def open_signed_in(page, path, key):
    page.goto(path)
    page.get_by_label("Your key").fill(key)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()


def await_live(page):
    expect(page.locator("body")).to_have_attribute("data-connection", "live")


def press_with_keyboard(page, target):
    for _ in range(30):
        page.keyboard.press("Tab")
        if target.evaluate("element => element === document.activeElement"):
            return page.keyboard.press("Enter")
    raise AssertionError("The Tab key does not reach it.")


def test_from_sign_in_to_an_acknowledged_alert_by_keyboard_alone(page, stack, client):
    admit(client, "calm", "North", "1", declining=False)
    open_signed_in(page, "/ward?ward=North", new_key(stack.services, "Ada", "clinician").text)
    rows = page.locator("#rows tr")
    expect(rows).to_contain_text(["No alert"])

    admit(client, "septic", "North", "2")
    expect(rows).to_contain_text(["Needs response", "No alert"])
    expect(page.locator("#counts")).to_contain_text("1 needs a response")
    press_with_keyboard(page, rows.first.get_by_role("link"))

    expect(page.get_by_role("heading", level=1)).to_have_text("Bed 2 · septic")
    await_live(page)
    expect(page.locator("#factors")).to_contain_text("Temperature 39")
    expect(page.locator("#history line.opened")).to_have_count(1)
    expect(page.locator("#signals figure")).to_have_count(9)
    press_with_keyboard(page, page.get_by_role("button", name="Acknowledge"))
    expect(page.locator("#alerts")).to_contain_text("Acknowledged by Ada")
    assert [alert["status"] for alert in alerts_of(client, "septic")] == ["acknowledged"]


def test_an_update_keeps_a_half_typed_reason_and_outside_text_stays_text(page, stack, client):
    odd = "<img src=x>/\"'&{{7*7}} ?#"
    admit(client, odd, odd, odd)
    key = new_key(stack.services, odd, "admin").text
    open_signed_in(page, f"/ward?ward={quote(odd, safe='')}", key)
    await_live(page)
    page.locator("#rows a").click()
    await_live(page)
    page.get_by_label("Reason for dismissing").fill("<b>half")
    client.post(f"/v1/alerts/{alerts_of(client, odd)[0]['id']}/acknowledge")
    expect(page.locator("#alerts")).to_contain_text("Acknowledged by")
    page.keyboard.type(" typed</b>\n")
    expect(page.locator("#alerts")).to_contain_text(f"Dismissed by {odd}. <b>half typed</b>")
    for path in (page.url, "/ward", "/ward/alerts", "/ward/operations"):
        page.goto(path)
        expect(page.locator("main")).to_contain_text(odd)
        expect(page.locator("main img")).to_have_count(0)


def test_a_stale_score_and_a_silent_server_are_unmistakable(page, stack, client):
    admit(client, "watched", "South", declining=False)
    open_signed_in(page, "/ward?ward=South", stack.admin_key)
    await_live(page)
    worker, api = (stack.running(name)[0].process for name in ("worker", "api"))
    lost = page.get_by_text("Connection lost")
    try:
        worker.send_signal(signal.SIGSTOP)
        this = stays.c.id == stay_of(stack.services, "watched").id
        with stack.services.engine.begin() as connection:
            long_ago = func.now() - timedelta(hours=1)
            connection.execute(update(stays).where(this).values(scored_at=long_ago))
        expect(page.locator("#rows tr.stale")).to_contain_text("Stale")
        expect(page.get_by_text("Scoring is behind")).to_be_visible()
        expect(lost).to_be_hidden()
        # A frozen server closes no connection, just as a cut cable does not.
        api.send_signal(signal.SIGSTOP)
        expect(lost).to_be_visible()
    finally:
        for process in (worker, api):
            process.send_signal(signal.SIGCONT)
    expect(lost).to_be_hidden()
    expect(page.locator("#rows tr.stale")).to_have_count(0)


def test_revoking_the_key_clears_an_open_board(page, stack):
    key = new_key(stack.services, "Wall", "read")
    open_signed_in(page, "/ward", key.text)
    await_live(page)
    with stack.services.engine.begin() as connection:
        revoke_key(connection, key.key_id)
    expect(page.get_by_label("Your key")).to_be_visible()


def test_an_admin_changes_the_model_and_silences_a_ward(page, stack, client, tmp_path):
    admit(client, "modelled", "West", declining=False)
    shipped, other = load_bundle("sepsis"), load_bundle("sepsis-challenge")
    other.save(tmp_path / "other.json")

    def scoring_model():
        return client.get("/v1/patients/modelled/risk?wait=100").json()["model"]

    def press(name):
        with page.expect_navigation():
            page.get_by_role("button", name=name).click()

    open_signed_in(page, "/ward/models", stack.admin_key)
    page.get_by_label("Bundle file").set_input_files(tmp_path / "other.json")
    press("Load bundle")
    press("Run in shadow")
    assert scoring_model() == shipped.id
    page.reload()
    expect(page.get_by_text("They agree on")).to_be_visible()
    press("Promote")
    assert scoring_model() == other.id
    press("Roll back")
    assert scoring_model() == shipped.id

    page.goto("/ward/operations")
    page.get_by_role("row", name="West").get_by_role("button", name="Start silent mode").click()
    page.get_by_role("row", name="End silent mode").get_by_role("link", name="West").click()
    expect(page.locator("#notices")).to_contain_text("nobody is notified")


def test_no_page_is_wider_than_its_screen(page, stack, client):
    name = "a-long-identifier-" * 6
    admit(client, name, "Cardiothoracic intensive care, second floor", "Side room 12B")
    open_signed_in(page, "/ward", stack.admin_key)
    for path in ("", f"/patients/{name}", "/alerts", "/operations", "/models"):
        page.goto(f"/ward{path}")
        for width in (390, 768, 1151, 1301, 1501, 1700, 1920):
            page.set_viewport_size({"width": width, "height": 900})
            widths = page.locator("html, .sheet").evaluate_all("a => a.map(e => e.scrollWidth)")
            assert max(widths) <= width, (path, width)
            if not path:
                shown = page.locator("td.patient > .clip", has_text=name)
                assert shown.evaluate("e => e.clientWidth") >= 100, width
