"""A new database refuses training messages and unknown terms. An upgraded one goes on as it did."""

import pytest

from app.services import Services
from app.store.database import connect
from app.store.schema import upgrade
from tests.support.feeds import adt, feed_of, observation, obx, oru, segment

PULSE = [("heart_rate", 80)]
TEST_DATA = {"security": [{"code": "HTEST"}]}


@pytest.fixture(scope="module")
def upgraded(servers):
    settings = servers.settings().model_copy(update={"database_url": servers.empty_database_url()})
    engine = connect(settings.database_url)
    for revision in ("0004", "head"):
        upgrade(engine, revision)
    engine.dispose()
    with Services(settings) as services:
        yield services


@pytest.mark.parametrize("mark", ["T", "D", "t^A"])
def test_a_new_database_takes_no_training_message(feed, patient_id, mark):
    for message in (oru(patient_id, obx(), f11=mark), adt("A01", patient_id).replace("|P|", "|T|")):
        assert feed.hl7(message).remark.startswith("Nothing stored: MSH-11")
    feed.fhir(observation(patient_id, meta=TEST_DATA))
    assert feed.client.get(f"/v1/patients/{patient_id}").status_code == 404


def test_a_site_allows_them_for_one_sender(feed_with, patient_id):
    feed = feed_with("senders.SIM.accept_training = true")
    feed.hl7(oru(patient_id, obx(value=175), f11="T"))
    feed.hl7(oru(patient_id, obx(), f11="T", f3="SIM"))
    assert feed.values(patient_id) == PULSE


@pytest.mark.parametrize(
    ("site", "values", "is_listed"),
    [
        ("", PULSE, True),
        ("accept_training = true", PULSE, False),
        ("accept_training = false", [], True),
    ],
)
def test_an_upgraded_one_takes_them_until_told(
    upgraded, tmp_path, patient_id, site, values, is_listed
):
    with feed_of(upgraded, tmp_path, site) as feed:
        feed.client.delete("/v1/feed-problems")
        assert feed.hl7(oru(patient_id, obx(), f11="T")).code == "AA"
        assert (feed.values(patient_id), "training" in feed.problems()) == (values, is_listed)


@pytest.mark.parametrize("site", ["", "accept_unknown_terms = false"])
def test_an_upgraded_one_keeps_a_feed_of_local_terms(upgraded, tmp_path, patient_id, site):
    with feed_of(upgraded, tmp_path, site) as feed:
        for specimen, value in (("Z1", 90), ("CSF", 28)):
            result = obx("2345-7", value, "mg/dL")
            feed.hl7(
                oru(
                    patient_id,
                    result,
                    segment("SPM", f4=specimen, f11="PT"),
                    order={"f3": specimen},
                )
            )
        assert feed.values(patient_id) == ([] if site else [("glucose", 90)])
        assert "'PT'" in feed.problems()
        assert site or "'Z1'" in feed.problems()


def test_an_upgraded_one_keeps_local_visit_classes_to_their_own_visit(upgraded, patient_id):
    with feed_of(upgraded) as feed:
        feed.hl7(adt("A01", patient_id, f2="VS", f3="ICU", f19="V1", f44="202402200600"))
        feed.hl7(adt("A01", patient_id, f2="AM", f3="CLINIC", f19="V2"))
        feed.hl7(adt("A03", patient_id, f2="VS", f19="V1"))
        assert [(s.status, s.ward) for s in feed.stays(patient_id)] == [("discharged", "ICU")]
