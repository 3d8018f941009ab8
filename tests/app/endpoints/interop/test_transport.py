"""Bundles, encodings, acknowledgements and limits."""

import json

import pytest

from app.feeds.fhir.entries import MAX_ENTRIES
from app.feeds.hl7.intake import take_message
from app.feeds.hl7.message import MAX_MESSAGE_BYTES, MAX_SEGMENTS
from app.store.times import utc_now
from tests.support.feeds import (
    LATER,
    Ack,
    assert_valid_fhir,
    bundle,
    diagnostics,
    observation,
    obx,
    oru,
    segment,
)

NDJSON = {"Content-Type": "application/fhir+ndjson"}
OUTCOME = {"resourceType": "OperationOutcome", "issue": [{"severity": "warning"}]}


def mixed(patient_id):
    """Sound, impossible, unmapped, of another type, and a repeat."""
    sound = observation(patient_id, id="a")
    impossible = observation(patient_id, value=900, id="b")
    return [sound, impossible, observation(patient_id, "8302-2", 180, "cm"), OUTCOME, sound]


def creatinine(patient_id, **header):
    return oru(patient_id, obx("14682-9^^LN", 177, "µmol/L"), **header)


def test_a_batch_answers_each_entry(feed, patient_id, shared_dir):
    reply = feed.fhir(bundle("batch", *mixed(patient_id))).json()
    assert_valid_fhir(reply, shared_dir)
    responses = [entry["response"] for entry in reply["entry"]]
    assert reply["type"] == "batch-response"
    assert [response["status"][:3] for response in responses] == ["201", "422", "200", "200", "200"]
    assert responses[0]["location"] == "Observation/a"
    assert "8302-2" in responses[2]["outcome"]["issue"][0]["diagnostics"]
    assert feed.values(patient_id) == [("heart_rate", 80)]


@pytest.mark.parametrize("fault", [{"value": 900}, {"effectiveDateTime": "2999-01-01T00:00:00Z"}])
def test_a_transaction_is_all_or_nothing(feed, patient_id, shared_dir, fault):
    sound, _, *harmless = mixed(patient_id)
    refused = feed.fhir(bundle("transaction", sound, observation(patient_id, **fault)))
    assert (refused.status_code, feed.stored(patient_id)) == (422, [])
    assert refused.json()["issue"][0]["expression"] == ["Bundle.entry[1]"]
    taken = feed.fhir(bundle("transaction", sound, *harmless)).json()
    assert (taken["type"], len(taken["entry"])) == ("transaction-response", 4)
    for reply in (refused.json(), taken):
        assert_valid_fhir(reply, shared_dir)


@pytest.mark.parametrize("kind", ["collection", "searchset", "ndjson", "ndjson labelled json"])
def test_other_containers_account_for_every_resource(feed, patient_id, shared_dir, kind):
    if kind.startswith("ndjson"):
        lines = "\r\n\r\n".join(map(json.dumps, mixed(patient_id)))
        response = feed.client.post(
            "/fhir", content=lines, headers=NDJSON if kind == "ndjson" else {}
        )
    else:
        response = feed.fhir(bundle(kind, *mixed(patient_id)))
    assert_valid_fhir(response.json(), shared_dir)
    assert diagnostics(response).startswith(
        "Resources: 2 taken, 2 skipped, 1 refused. Values: 1 stored, 0 changed, 1 already known, 1 "
    )
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_a_broken_line_costs_only_itself(feed, patient_id):
    lines = '{"resourceType": "Obs\n' + json.dumps(observation(patient_id))
    assert "line 1: not valid JSON" in diagnostics(
        feed.client.post("/fhir", content=lines, headers=NDJSON)
    )
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_results_contained_in_a_report(feed, patient_id):
    inner = observation("", id="1", subject=None)
    subject = {"reference": f"Patient/{patient_id}"}
    report = {
        "resourceType": "DiagnosticReport",
        "id": "r",
        "subject": subject,
        "contained": [inner],
    }
    feed.fhir(report)
    feed.fhir(report | {"id": "s", "contained": [inner | {"effectiveDateTime": LATER}]})
    feed.fhir(report | {"status": "entered-in-error"})
    assert [each["time"] for each in feed.stored(patient_id)] == [LATER]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_json_with_a_byte_order_mark(feed, patient_id, encoding):
    body = json.dumps(observation(patient_id)).encode(encoding)
    assert feed.client.post("/fhir/Observation", content=body).status_code == 201


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("/fhir", "", 400, "not valid JSON"),
        ("/fhir", "<Bundle/>", 400, "XML"),
        ("/fhir", "[" * 100_000, 400, "nested more than 64"),
        ("/fhir", json.dumps(bundle("batch", *[{}] * (MAX_ENTRIES + 1))), 413, "20,000"),
        ("/fhir", "{}\n" * (MAX_ENTRIES + 1), 413, "20,000"),
        ("/fhir", json.dumps(observation("p", component=[{}] * 201)), 422, "repeats more than"),
        ("/fhir", '{"resourceType": "observation"}', 422, "not the name of a resource"),
        ("/fhir/Patient", json.dumps(observation("p")), 400, "must be Patient"),
        ("/fhir/Condition", "{}", 404, "Not Found"),
    ],
    ids=range(9),
)
def test_unusable_fhir_requests(feed, shared_dir, path, body, status, cause):
    response = feed.client.post(path, content=body)
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/fhir+json",
    )
    assert cause in diagnostics(response)
    assert_valid_fhir(response.json(), shared_dir)


def test_the_capability_statement_is_valid_and_public(feed, shared_dir):
    statement = feed.client.get("/fhir/metadata", headers={"Authorization": ""}).json()
    assert_valid_fhir(statement, shared_dir)
    offered = {resource["type"] for resource in statement["rest"][0]["resource"]}
    assert offered == {"Observation", "Patient", "Encounter", "RiskAssessment"}


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\r", "\n"),
        lambda text: text.replace("\r", "\r\n"),
        lambda text: text.replace("\r", "\n") + "\r",
        lambda text: text.replace("\rOBX", "\nOBX"),
        lambda text: "\ufeff" + text,
        lambda text: f"\x0b{text}\x1c\r",
        lambda text: text.replace("\rOBX", "\rNTE|1||a note\nOBX|in a note\rOBX"),
        lambda text: text.translate(str.maketrans("|^~\\&", "#$*!@")),
        lambda text: text.replace("µ", "\\XC2B5\\"),
        lambda text: text.replace("µ", "μ"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
    ],
)
def test_v2_spellings_of_one_message(feed, patient_id, rewrite):
    assert feed.hl7(rewrite(creatinine(patient_id))).code == "AA"
    assert feed.values(patient_id) == [("creatinine", 2)]


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [("8859/2", "iso8859-2", "Ł"), ("UNICODE UTF-8", "utf-8", "Ł"), ("8859/5", "iso8859-5", "Ж")],
)
def test_v2_character_set_is_honoured_and_answered_in(feed, patient_id, declared, encoding, name):
    message = oru(patient_id + name, obx(), f18=declared, f4=name).encode(encoding)
    ack = Ack(feed.client.post("/hl7", content=message).content, encoding)
    assert (ack.code, ack.message["MSH.6"], ack.message["MSH.18"]) == ("AA", name, declared)
    assert feed.values(patient_id + name) == [("heart_rate", 80)]


def test_v2_escapes_are_undone_after_splitting(feed, patient_id):
    feed.hl7(oru(f"{patient_id}\\F\\1\\T\\2\\E\\^^^A", obx()))
    assert feed.values(f"{patient_id}|1&2\\") == [("heart_rate", 80)]


def test_an_ack_mirrors_its_message(feed_with, patient_id):
    feed = feed_with("accept_training = true")
    ack = feed.hl7(oru(patient_id, obx(unit="a\\F\\b"), f10="ID\\T\\7", f11="T", f12="2.6"))
    header = str(ack.message.segment("MSH")).split("|")
    assert header[2:6] == ["WARDWATCH", "ICU", "LAB", "GENERAL"]
    assert (header[8], header[10], header[11]) == ("ACK^R01^ACK", "T", "2.6")
    assert (ack.code, ack.message["MSA.2"]) == ("AE", "ID&7")
    assert ack.message["ERR.8"].startswith("unit: 'a|b'")


@pytest.mark.parametrize(
    ("commit", "application", "if_sound", "if_refused"),
    [
        ("", "", ["AA"], ["AE"]),
        ("AL", "NE", ["CA"], ["CE"]),
        ("NE", "AL", ["AA"], ["AE"]),
        ("AL", "AL", ["CA", "AA"], ["CE", "AE"]),
        ("ER", "SU", ["AA"], ["CE"]),
        ("NE", "NE", [], []),
    ],
)
def test_acknowledgement_modes(
    module_services, patient_id, commit, application, if_sound, if_refused
):
    for value, expected in ((80, if_sound), (900, if_refused)):
        message = oru(patient_id, obx(value=value), f15=commit, f16=application)
        verdict = take_message(module_services, message.encode(), None)
        assert [Ack(ack).code for ack in verdict.acknowledgements(utc_now())] == expected


def test_a_sender_that_insists_on_aa(feed_with, patient_id):
    site = 'senders."LAB@GENERAL" = {original_acknowledgements = true, accept_refusals = true}'
    ack = feed_with(site).hl7(oru(patient_id, obx(value=900), f15="AL"))
    assert ack.code == "AA"
    assert "plausible range" in ack.errors


@pytest.mark.parametrize(
    ("rewrite", "cause"),
    [
        (lambda text: text.replace("ORU^R01", "ORM^O01"), "neither ORU nor ADT"),
        (lambda text: text + "MSH|", "occurs twice"),
        (lambda text: text[:-1] + "\n" + obx(), "after an LF"),
        (lambda text: text.replace("|2.5", "|2.5||||||KLINGON"), "MSH-18"),
        (lambda text: text + "NTE|1\r" * MAX_SEGMENTS, "more than 10,000 segments"),
        (lambda text: text + "NTE|" + "x" * MAX_MESSAGE_BYTES, "over the limit"),
    ],
)
def test_v2_messages_that_are_rejected_whole(feed, patient_id, rewrite, cause):
    ack = feed.hl7(rewrite(creatinine(patient_id)))
    assert (ack.code, ack.message["MSA.2"], feed.stored(patient_id)) == ("AR", "C1", [])
    assert cause in ack.errors


@pytest.mark.parametrize("body", ["", "{}", "MSH|^^^^|", segment("PID", f3=1)])
def test_what_is_not_a_v2_message(feed, body):
    response = feed.client.post("/hl7", content=body)
    assert (response.status_code, Ack(response.text).code) == (400, "AR")
