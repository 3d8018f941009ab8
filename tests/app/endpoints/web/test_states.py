"""What the pages say of patients who have no ordinary score."""

import re

import pytest
from fastapi.testclient import TestClient

from app.endpoints.application import create_app
from app.endpoints.web.sessions import SESSION_COOKIE
from app.store.times import utc_now
from tests.support.charting import post
from tests.support.stack import ADMIN_KEY
from tests.support.ward import day, score, sign_in

FIGURE = re.compile(r"\d%")


@pytest.fixture
def read(local_client):
    """The text of the patient's row on the board, and of a part of their page."""
    sign_in(local_client, ADMIN_KEY)

    def text_of(path, tag, element_id):
        html = local_client.get(path).raise_for_status().text
        element = re.search(f'<{tag} id="{element_id}".*?</{tag}>', html, re.DOTALL)[0]
        return " ".join(re.sub(r"<.*?>", " ", element).split())

    return lambda part="assessment": (
        text_of("/ward", "tbody", "rows"),
        text_of("/ward/patients/p", "section", part),
    )


def test_a_patient_who_is_not_scored_yet_has_no_figure(local_client, read):
    local_client.put("/v1/patients/p", json={})
    for text in read():
        assert "Not scored yet" in text
        assert not FIGURE.search(text)


def test_silence_never_reads_as_low_risk(local_client, services, read):
    post(local_client, day("p", declining=False, ended_hours_ago=9))
    score(services, "p")
    for text in read():
        assert "No recent vitals" in text
        assert "9 h ago" in text
        assert not FIGURE.search(text.partition("Also measure")[0])
    assert "No outlook" in read("outlook")[1]


def test_a_failed_fit_says_so_and_still_shows_the_measurements(
    local_client, services, read, monkeypatch
):
    def fail(*_):
        raise FloatingPointError

    for name in ("resume", "assess", "risk_series"):
        monkeypatch.setattr(f"model.prediction.assess.{name}", fail)
    post(local_client, day("p", declining=False))
    score(services, "p")
    for text in read():
        assert "could not be fitted" in text
        assert not FIGURE.search(text)
    assert "Heart rate" in read("signals")[1]


def test_a_discharged_patient_leaves_the_board_and_keeps_their_page(local_client, services, read):
    post(local_client, day("p"))
    score(services, "p")
    local_client.put("/v1/patients/p", json={"discharged_at": utc_now().isoformat()})
    score(services, "p")
    row, assessment = read()
    assert (row, "This stay is over" in assessment) == ("", True)
    alerts = read("alerts")[1]
    assert ("Discharged" in alerts, "Confirm" in alerts, "Snooze" in alerts) == (True, True, False)


def test_without_postgres_a_page_says_so_and_tries_again(services, tmp_path):
    away = services.settings.model_copy(update={"database_url": f"postgresql:///x?host={tmp_path}"})
    with TestClient(create_app(away), cookies={SESSION_COOKIE: "any"}) as client:
        reply = client.get("/ward")
    assert (reply.status_code, reply.headers["refresh"]) == (503, "5")
    assert "database is out of reach" in reply.text
