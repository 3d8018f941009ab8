"""Other visits, and classes of visit that are not known, beside a stay in the ICU."""

import pytest

from tests.support.feeds import adt, diagnostics, encounter, obx, oru, segment

ADMITTED = "202403010600"


def place(feed, patient_id):
    return [(stay.status, stay.ward) for stay in feed.stays(patient_id)]


def visit(patient_id, setting, start, ward, status="in-progress", **elements):
    stated = {"class": setting if isinstance(setting, dict | list) else {"code": setting}}
    period = {"start": f"2024-03-{start}:00:00Z", "end": "2024-03-04T00:00:00Z"}
    where = {"location": [{"location": {"display": ward}}], "id": ward, "period": period}
    return encounter(patient_id, status, **stated | where | elements)


@pytest.mark.parametrize("number", ["V1", ""], ids=["numbered", "unnumbered"])
@pytest.mark.parametrize(
    ("setting", "began"),
    [
        *[(setting, "202403030900") for setting in ("O", "P", "R", "AMB", "CLI", "U", "SS")],
        ("X^Outpatient", ""),
        ("P", ""),
        ("E", "202403010230"),
        ("E", "202402291000"),
    ],
)
def test_v2_news_of_another_visit(feed, patient_id, number, setting, began):
    feed.hl7(adt("A01", patient_id, f3="ICU^^5", f19=number, f44=ADMITTED))
    other = {"f2": setting, "f3": "ELSEWHERE^^1", "f19": number and "V2", "f44": began}
    for trigger in ("A08", "A01", "A04", "A02", "A03", "A11"):
        ack = feed.hl7(adt(trigger, patient_id, sent="20240303120000+0000", **other))
        assert (ack.code, place(feed, patient_id)) == ("AA", [("open", "ICU")]), trigger
        assert ack.remark, trigger
    assert ack.remark.startswith("Nothing stored")


@pytest.mark.parametrize(("setting", "began"), [("E", ""), ("E", ADMITTED), ("I", "202403010200")])
def test_v2_update_of_the_visit_before(feed, patient_id, setting, began):
    feed.hl7(adt("A01", patient_id, f3="ICU", f19="V2", f44=ADMITTED))
    feed.hl7(adt("A08", patient_id, f2=setting, f3="ED", f19="V1", f44=began))
    assert place(feed, patient_id) == [("open", "ICU")]


@pytest.mark.parametrize(
    ("setting", "start"),
    [
        *[(setting, "03T09") for setting in ("ambulatory", "OP", "VR", "PRENC", "SS", "K7")],
        ({"system": "urn:example", "code": "9", "display": "Hospital Outpatient Surgery"}, "03T09"),
        ([{"coding": [{"code": "AMB"}]}], "03T09"),
        ({"system": "http://terminology.hl7.org/CodeSystem/v3-NullFlavor", "code": "UNK"}, "03T09"),
        ({"system": "urn:example", "code": "I", "display": "Imaging"}, "03T09"),
        ("EMER", "01T02"),
        ("IMP", "01T02"),
    ],
)
def test_fhir_news_of_another_visit(feed, patient_id, setting, start):
    feed.fhir(visit(patient_id, "IMP", "01T06", "ICU"))
    for status in ("in-progress", "finished", "cancelled"):
        response = feed.fhir(visit(patient_id, setting, start, "ELSEWHERE", status))
        assert (response.status_code, place(feed, patient_id)) == (200, [("open", "ICU")])
        assert "0 taken" in diagnostics(response)


@pytest.mark.parametrize("number", ["V1", "V2", ""])
@pytest.mark.parametrize("began", ["202403010230", ADMITTED, ""])
@pytest.mark.parametrize("trigger", ["A01", "A06", "A02"])
def test_v2_from_emergency_to_a_ward(feed, patient_id, trigger, began, number):
    arrival = {"f2": "E", "f3": "ED", "f19": number and "V1", "f44": "202403010230"}
    feed.hl7(adt("A04", patient_id, sent="202403010235+0000", **arrival))
    ward = {"f2": "Inpatient", "f3": "ICU", "f19": number, "f44": began}
    feed.hl7(adt(trigger, patient_id, sent="202403010605+0000", **ward))
    assert place(feed, patient_id) == [("open", "ICU")]


def test_fhir_from_emergency_to_a_ward_and_back_weeks_later(feed, patient_id):
    feed.fhir(visit(patient_id, "emergency", "01T02", "ED"))
    feed.fhir(visit(patient_id, {"code": "7", "display": "Inpatient"}, "01T06", "ICU"))
    feed.fhir(visit(patient_id, "EMER", "01T02", "ED"))
    assert place(feed, patient_id) == [("open", "ICU")]
    feed.fhir(visit(patient_id, "EMER", "25T02", "ED", id="again"))
    assert place(feed, patient_id) == [("open", "ED"), ("discharged", "ICU")]


def test_an_unknown_class_touches_not_even_its_own_visit_until_it_is_taught(feed_with, patient_id):
    feed, taught = feed_with(""), feed_with('visit_classes = {VS = "inpatient"}')
    feed.hl7(adt("A01", patient_id, f3="ICU", f19="V1"))
    transfer = adt("A02", patient_id, f2="vs", f3="WARD", f19="V1")
    assert "[visit_classes]" in feed.hl7(transfer).remark
    assert place(feed, patient_id) == [("open", "ICU")]
    taught.hl7(transfer)
    assert place(feed, patient_id) == [("open", "WARD")]


def test_a_clinics_result_names_no_ward(feed, patient_id):
    lines = oru(patient_id, obx()).split("\r")
    lines.insert(2, segment("PV1", f2="O", f3="CLINIC"))
    feed.hl7("\r".join(lines))
    assert place(feed, patient_id) == [("open", None)]
