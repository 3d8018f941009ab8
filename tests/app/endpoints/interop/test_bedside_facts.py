"""What the bedside needs of a feed: oxygen, consciousness, an arrest, names and the scale."""

import pytest

from tests.support.feeds import AT, SNOMED, adt, concept, observation, obx, oru, segment

LEVELS = [
    ("A", "Alert", "LA9340-6", "248234008"),
    ("C", "new confusion", "LA6560-2", "130987000"),
    ("V", "V - Voice", "LA17108-4", "300202002"),
    ("P", "Responds to pain", "LA17107-6", "450847001"),
    ("U", "UNRESPONSIVE", "LA9343-0", "422768004"),
]


@pytest.mark.parametrize(("letter", "word", "loinc", "snomed"), LEVELS)
def test_consciousness_in_every_format(feed, patient_id, letter, word, loinc, snomed):
    def fhir(name, **elements):
        return feed.fhir(observation(name, "67775-7", None, **elements))

    british = concept("1104441000000107", system=SNOMED)
    ways = [
        lambda name: feed.json(name, "consciousness", letter),
        lambda name: feed.json(name, "consciousness", word),
        lambda name: feed.csv("patient_id,time,ACVPU", f"{name},{AT},{letter.lower()}"),
        lambda name: feed.csv("patient_id,time,signal,value", f"{name},{AT},consciousness,{word}"),
        lambda name: fhir(name, valueCodeableConcept=concept(loinc)),
        lambda name: fhir(name, code=british, valueCodeableConcept=concept(snomed, system=SNOMED)),
        lambda name: fhir(name, valueString=word),
        lambda name: feed.hl7(oru(name, obx("67775-7^^LN", f"{loinc}^^LN", "", f2="CWE"))),
        lambda name: feed.hl7(oru(name, obx("6942003^^SCT", letter, "", f2="ST"))),
    ]
    for number, send in enumerate(ways):
        send(f"{patient_id}-{number}")
        held = [(o["text"], o["value"]) for o in feed.stored(f"{patient_id}-{number}")]
        assert held == [(letter, "ACVPU".index(letter))], number


@pytest.mark.parametrize("value", [0, 1.0, "3", "not alert", "A - Pain", "drowsy", True])
def test_a_level_that_could_mean_another_is_refused(feed, patient_id, value):
    assert feed.json(patient_id, "consciousness", value)["rejected"]
    assert feed.hl7(oru(patient_id, obx("67775-7^^LN", value, ""))).code == "AE"
    assert feed.stored(patient_id) == []


def test_consciousness_can_be_sent_as_it_reads_back(feed, patient_id):
    feed.json(patient_id, "consciousness", "P")
    [held] = feed.stored(patient_id)
    again = feed.json(patient_id, "consciousness", held["value"], unit=held["unit"])
    assert again["duplicates"] == 1


def test_oxygen_flow_in_every_format(feed, patient_id):
    feed.json(patient_id, "oxygen_flow", "room air")
    feed.csv("patient_id,time,O2 flow (L/min)", f"{patient_id},{AT},2")
    feed.fhir(observation(patient_id, "3151-8", 4, "L/min"))
    feed.hl7(oru(patient_id, obx("427081008^^SCT", 15, "")))
    assert feed.values(patient_id) == [("oxygen_flow", flow) for flow in (0, 2, 4, 15)]


@pytest.mark.parametrize(("sent", "value"), [(1, 1), (True, 1), ("stopped", 0), (0, 0)])
def test_a_vasopressor_runs_or_has_stopped(feed, patient_id, sent, value):
    feed.json(patient_id, "vasopressor", sent)
    assert feed.csv("patient,time,vasopressor", f"{patient_id},{AT},{sent}").json()["duplicates"]
    assert feed.values(patient_id) == [("vasopressor", value)]


def test_an_arrest_is_stored_and_flagged(feed, patient_id):
    feed.json(patient_id, "heart_rate", 0)
    feed.hl7(oru(patient_id, obx("9279-1^^LN", 0), obx(value=10)))
    held = [(o["value"], o["flags"]) for o in feed.stored(patient_id)]
    assert held == [(0, ["extreme"]), (10, []), (0, ["extreme"])]


def test_calcium_that_may_be_ionised_is_refused_with_that_reason(feed, patient_id):
    [refused] = feed.json(patient_id, "calcium", 1.2, unit="mmol/L")["rejected"]
    assert "ionised" in refused["reason"]
    assert feed.json(patient_id, "calcium", 6)["accepted"] == 1


def test_a_readmission_keeps_the_name_but_not_the_scale(feed, patient_id):
    def after(**facts):
        feed.client.put(f"/v1/patients/{patient_id}", json=facts).raise_for_status()
        return feed.patient(patient_id)["name"], feed.patient(patient_id)["spo2_scale"]

    assert after(admitted_at=AT) == (None, 1)
    assert after(name=" Zoë  O'Neil ", spo2_scale=2) == ("Zoë O'Neil", 2)
    assert after(discharged_at="2024-03-02T10:00:00Z") == ("Zoë O'Neil", 2)
    assert after(admitted_at="2024-04-01T10:00:00Z") == ("Zoë O'Neil", 1)
    assert after(name=None) == (None, 1)


@pytest.mark.parametrize(
    "facts",
    [{"spo2_scale": 3}, {"spo2_scale": True}, {"name": "Bloggs" * 50}, {"name": "Bloggs\0"}],
)
def test_a_refusal_names_the_field_and_not_the_patient(feed, patient_id, facts):
    response = feed.client.put(f"/v1/patients/{patient_id}", json=facts)
    assert response.status_code == 422
    assert response.json()["detail"].startswith(next(iter(facts)))
    assert "Bloggs" not in response.text


def test_names_from_adt_and_fhir(feed, patient_id):
    feed.hl7(adt("A01", patient_id, person={"f5": "Jo^^^^^^N~Bloggs^Joanna^M\\X00\\^^^^L"}))
    assert feed.patient(patient_id)["name"] == "Joanna M Bloggs"
    names = [{"use": "maiden", "family": "Bloggs"}, {"family": "Ng", "given": ["Joanna", "M"]}]
    feed.fhir({"resourceType": "Patient", "id": patient_id, "name": names})
    feed.hl7(adt("A02", patient_id, f3="ICU"))
    assert feed.patient(patient_id)["name"] == "Joanna M Ng"


def test_a_merge_keeps_the_survivors_name_and_the_open_stays_scale(feed, patient_id):
    stand_in = f"{patient_id}-trauma"
    feed.fhir({"resourceType": "Patient", "id": patient_id, "name": [{"text": "Jo Bloggs"}]})
    feed.client.put(f"/v1/patients/{stand_in}", json={"name": "Unknown Female", "spo2_scale": 2})
    feed.hl7(adt("A40", patient_id, segment("MRG", f1=stand_in)))
    assert [feed.patient(stand_in)[field] for field in ("name", "spo2_scale")] == ["Jo Bloggs", 2]
