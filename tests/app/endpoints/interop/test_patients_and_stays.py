"""Whose result it is, and which stay it falls in."""

import pytest

from tests.support.feeds import (
    AT,
    adt,
    bundle,
    concept,
    diagnostics,
    encounter,
    observation,
    obx,
    oru,
    segment,
)

MRN = "urn:example:mrn"
SITE = f"""
[patients]
authority = "GENERAL"
identifier_type = "MR"
fhir_system = "{MRN}"
"""
UUID = "urn:uuid:5b1c1a52-7c0e-4a3b-9d53-0d7a1f6f2f10"


def patient(fhir_id=None, mrn=None, **elements):
    identifiers = {"identifier": [{"system": MRN, "value": mrn}]} if mrn else {}
    return {"resourceType": "Patient", "id": fhir_id, **identifiers, **elements}


def sent(day):
    return f"202403{day:02}1200+0000"


@pytest.mark.parametrize(
    "form",
    [
        "Patient/{id}",
        "https://ehr.example/r4/Patient/{id}",
        "Patient/{id}/_history/4",
        UUID,
        "Patient?identifier=urn:example:mrn|m-{id}",
        "Patient?identifier=urn%3Aexample%3Amrn%7Cm-{id}",
        "identifier",
    ],
)
def test_every_form_of_reference(feed, patient_id, form):
    subject = {"reference": form.format(id=patient_id)}
    if form == "identifier":
        subject = {"identifier": {"system": MRN, "value": f"m-{patient_id}"}}
    long_id = "x" * 66
    later_entry = {"fullUrl": UUID, "resource": patient(patient_id, f"m-{patient_id}")}
    feed.fhir(bundle("transaction", observation("", id=long_id, subject=subject), later_entry))
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_an_identifier_finds_a_patient_who_was_sent_earlier(feed, patient_id):
    feed.fhir(patient(patient_id, f"m-{patient_id}"), "/fhir/Patient")
    feed.fhir(observation("", subject={"identifier": {"value": f"m-{patient_id}"}}))
    assert feed.values(patient_id) == [("heart_rate", 80)]
    feed.fhir(patient(f"{patient_id}-twin", f"m-{patient_id}"), "/fhir/Patient")
    shared = feed.fhir(observation("", subject={"identifier": {"value": f"m-{patient_id}"}}))
    assert "several patients" in diagnostics(shared)


def test_a_patient_with_no_id_goes_by_its_identifier(feed, patient_id):
    new = {"fullUrl": UUID, "resource": patient(mrn=patient_id)}
    feed.fhir(bundle("transaction", new, observation("", subject={"reference": UUID})))
    contained = [patient("p", patient_id)]
    feed.fhir(observation("", value=81, subject={"reference": "#p"}, contained=contained))
    assert feed.values(patient_id) == [("heart_rate", 80), ("heart_rate", 81)]


@pytest.mark.parametrize(
    ("subject", "cause"),
    [
        (None, "subject: missing"),
        ({"display": "Jo Bloggs"}, "subject: missing"),
        ({"reference": UUID}, "does not resolve"),
        ({"reference": "#nobody"}, "does not resolve"),
        ({"reference": "Patient?name=Bloggs"}, "does not resolve"),
        ({"reference": "Device/4"}, "not to a Patient"),
    ],
)
def test_a_reference_that_does_not_resolve_is_refused(feed, subject, cause):
    response = feed.fhir(observation("", subject=subject))
    assert response.status_code == 422
    assert cause in diagnostics(response)


def test_the_site_joins_fhir_and_v2_by_record_number(feed_with, patient_id):
    feed, fhir_id = feed_with(SITE), f"{patient_id}-fhir"
    identifiers = f"999^^^STATE^MR~888^^^GENERAL^AN~{patient_id}^^^GENERAL&1.2.3&ISO^MR"
    feed.hl7(oru(identifiers, obx()))
    # Somebody else's record number happens to equal this patient's FHIR id.
    feed.hl7(oru(f"{fhir_id}^^^GENERAL^MR", obx(value=50)))
    feed.fhir(observation(fhir_id, value=81))
    feed.fhir(patient(fhir_id, patient_id))
    feed.fhir(observation(fhir_id, value=82))
    assert [value for _, value in feed.values(patient_id)] == [80, 81, 82]
    assert feed.values(fhir_id) == [("heart_rate", 50)]
    assert "site's authority" in feed.hl7(oru("999^^^STATE^MR", obx())).errors
    foreign = {"identifier": {"system": "urn:example:tax", "value": patient_id}}
    assert feed.fhir(observation("", subject=foreign)).status_code == 422


def test_without_a_site_the_first_identifier_counts_and_each_pid_has_its_results(feed, patient_id):
    second = [segment("PID", f3=f"{patient_id}-2"), segment("OBR", f3="B"), obx(value=99)]
    feed.hl7(oru(f"{patient_id}^^^A~other^^^B", obx(), *second))
    assert (feed.values(patient_id), feed.values(f"{patient_id}-2")) == (
        [("heart_rate", 80)],
        [("heart_rate", 99)],
    )


@pytest.mark.parametrize("trigger", ["A40", "A34", "A47"])
def test_merges_move_the_data_and_survive_repeats_and_reversals(feed, patient_id, trigger):
    old = f"{patient_id}-old"
    feed.hl7(oru(old, obx(value=70)))
    feed.hl7(oru(patient_id, obx(value=71), order={"f3": "B"}))
    for survivor, merged in [(patient_id, old)] * 2 + [(old, patient_id), (patient_id, patient_id)]:
        assert feed.hl7(adt(trigger, survivor, segment("MRG", f1=merged))).code == "AA"
    feed.hl7(oru(old, obx(value=72), order={"f3": "C"}))
    assert [value for _, value in feed.values(patient_id)] == [70, 71, 72]
    assert [stay.patient_id for stay in feed.stays(old)] == [patient_id]


def test_a_merge_needs_its_mrg(feed, patient_id):
    assert "MRG: missing" in feed.hl7(adt("A40", patient_id)).errors


def test_fhir_merge(feed, patient_id):
    feed.fhir(observation(f"{patient_id}-old"))
    link = [{"type": "replaced-by", "other": {"reference": f"Patient/{patient_id}"}}]
    feed.fhir(patient(f"{patient_id}-old", link=link))
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_a_stay_from_admission_to_readmission(feed, patient_id):
    def after(trigger, day, **visit):
        person = {"f7": "19540302", "f8": "F"}
        message = adt(trigger, patient_id, sent=sent(day), person=person, **{"f19": "V1"} | visit)
        assert feed.hl7(message).code == "AA"
        stay = feed.stays(patient_id)[0]
        return stay.status, stay.ward, stay.bed, stay.age

    assert after("A01", 1, f3="ED^^2", f44="202403010800") == ("open", "ED", "2", 69)
    assert after("A02", 2, f3="ICU^7^A") == ("open", "ICU", "7-A", 70)
    assert after("A12", 3) == ("open", "ED", "2", 70)
    assert after("A08", 4, f3="ICU^^9") == ("open", "ICU", "9", 70)
    assert after("A03", 5, f2="O", f3="CLINIC", f19="V9") == ("open", "ICU", "9", 70)
    assert after("A03", 6, f45="202403061100")[0] == "discharged"
    assert after("A13", 7, f45="202403061100")[0] == "open"
    assert after("A03", 8)[0] == "discharged"
    assert after("A01", 20, f3="WARD^^1", f19="V2") == ("open", "WARD", "1", 70)
    assert [stay.visit for stay in feed.stays(patient_id)] == ["V2", "V1"]
    assert feed.stays(patient_id)[0].starts_at > feed.stays(patient_id)[1].discharged_at
    assert after("A11", 21, f19="V2")[0] == "discharged"


def test_events_that_are_no_stay_make_no_patient(feed, patient_id):
    for message in (adt("A05", patient_id), adt("A04", patient_id, f2="O"), adt("A28", patient_id)):
        assert feed.hl7(message).code == "AA"
    feed.fhir(encounter(patient_id, "in-progress", **{"class": {"code": "AMB"}}))
    assert feed.client.get(f"/v1/patients/{patient_id}/observations").status_code == 404


def test_a_result_fills_in_what_is_unknown_and_overrides_nothing(feed, patient_id):
    feed.client.put(f"/v1/patients/{patient_id}", json={"ward": "ICU", "bed": "1"})
    lines = oru(patient_id, obx()).split("\r")
    lines[1:2] = [segment("PID", f3=patient_id, f7="1960", f8="M"), segment("PV1", f3="ED^^3")]
    feed.hl7("\r".join(lines))
    [stay] = feed.stays(patient_id)
    assert (stay.ward, stay.bed, stay.age, stay.sex) == ("ICU", "1", 63, "male")


def test_fhir_encounter_from_admission_to_discharge(feed, patient_id):
    def place(name, kind, **more):
        return {"location": {"display": name}, "physicalType": concept(kind), **more}

    places = [place("ED", "wa", status="completed"), place("ICU", "wa"), place("4", "bd")]
    admission = encounter(patient_id, "in-progress", period={"start": AT}, location=places)
    feed.fhir(bundle("batch", patient(patient_id, gender="female"), admission))
    [stay] = feed.stays(patient_id)
    assert (stay.status, stay.ward, stay.bed, stay.sex) == ("open", "ICU", "4", "female")
    assert stay.admitted_at.isoformat() == "2024-03-01T10:15:00+00:00"

    ended = {"start": AT, "end": "2024-03-02T10:00:00Z"}
    feed.fhir(
        encounter(
            patient_id, "finished", id="e2", period=ended, partOf={"reference": "Encounter/e1"}
        )
    )
    assert feed.stays(patient_id)[0].status == "open"
    assert "period.end" in diagnostics(feed.fhir(encounter(patient_id, "finished")))
    feed.client.put("/fhir/Encounter/e1", json=encounter(patient_id, "finished", period=ended))
    feed.fhir(admission)
    assert [stay.status for stay in feed.stays(patient_id)] == ["discharged"]
    feed.fhir(admission | {"meta": {"lastUpdated": "2024-03-02T12:00:00Z"}})
    assert [stay.status for stay in feed.stays(patient_id)] == ["open"]
    feed.fhir(encounter(patient_id, "entered-in-error"))
    assert [stay.status for stay in feed.stays(patient_id)] == ["void"]


def test_an_ehr_finds_the_risk_of_a_patient_who_goes_by_record_number(feed_with, patient_id):
    feed, fhir_id = feed_with(SITE), f"{patient_id}-fhir"

    def subjects(query):
        found = feed.client.get("/fhir/RiskAssessment", params=query).json()
        return [entry["resource"]["subject"] for entry in found.get("entry", [])]

    feed.hl7(oru(f"{patient_id}^^^GENERAL^MR", obx()))
    call = {"hook": "patient-view", "context": {"patientId": fhir_id}}
    call["prefetch"] = {"patient": patient(fhir_id, patient_id)}
    [card] = feed.client.post("/cds-services/early-warning", json=call).json()["cards"]
    assert card["links"][0]["url"].endswith(f"/ward/patients/{patient_id}")
    [subject] = subjects({"subject:identifier": f"{MRN}|{patient_id}"})
    assert subject["identifier"] == {"system": MRN, "value": patient_id}
    assert subjects({"subject": f"Patient/{patient_id}"}) == []
    feed.fhir(patient(fhir_id, patient_id))
    assert subjects({"subject": f"Patient/{fhir_id}"}) == [{"reference": f"Patient/{fhir_id}"}]


def test_news_of_a_person_puts_nobody_on_the_ward(feed, patient_id):
    for message in (adt("A31", patient_id), adt("A08", patient_id, f2="O")):
        assert feed.hl7(message).code == "AA"
    feed.fhir(patient(patient_id, gender="female"), "/fhir/Patient")
    assert [stay.status for stay in feed.stays(patient_id)] == ["void"]
    feed.hl7(oru(patient_id, obx()))
    assert [(stay.status, stay.sex) for stay in feed.stays(patient_id)] == [("open", "female")]
