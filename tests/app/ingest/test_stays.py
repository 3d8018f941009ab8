"""Admissions, transfers, discharges, their cancellations, and merges."""

from itertools import permutations

import pytest

from app.alerts import tracking
from app.ingest.records import Merge, Observation, PatientEvent, Retraction, Status
from app.store.patients import find_stays
from tests.support.records import hour, send, stay_of, values_of


@pytest.fixture
def services(module_services):
    return module_services


@pytest.fixture
def closed(monkeypatch):
    told = []
    monkeypatch.setattr(tracking, "on_stays_closed", lambda _, closures: told.extend(closures))
    return told


def event(kind, patient_id, at, visit=None, **facts):
    return PatientEvent(kind, patient_id, facts, visit, hour(at), hour(at))


def pulse(patient_id, at, value, **fields):
    return Observation(patient_id, "heart_rate", value, hour(at), **fields)


def spans(services, patient_id):
    with services.autocommit.connect() as connection:
        return [(s.admitted_at, s.discharged_at) for s in find_stays(connection, patient_id)][::-1]


@pytest.mark.parametrize("visits", [("v1", "v2"), (None, None)])
def test_one_stays_data_stays_out_of_the_next_in_any_order(services, patient_id, visits):
    for number, order in enumerate(permutations(range(4))):
        patient = f"{patient_id}-{number}"
        batches = [
            [event("admit", patient, 0, visits[0])],
            [event("discharge", patient, 10, visits[0])],
            [event("admit", patient, 14, visits[1])],
            [pulse(patient, 9, 130), pulse(patient, 15, 70)],
        ]
        for position in order:
            assert not send(services, *batches[position]).reasons
        assert values_of(services, patient) == [70], order
        assert values_of(services, patient, hour(10)) == [130], order
        assert spans(services, patient) == [(hour(0), hour(10)), (hour(14), None)], order
        assert send(services, *(r for batch in batches for r in batch)).accepted == 0, order


def test_a_stay_takes_in_the_day_before_admission_and_no_more(services, patient_id):
    send(services, pulse(patient_id, -30, 60), pulse(patient_id, -2, 110))
    before = stay_of(services, patient_id).id
    send(services, event("admit", patient_id, 0))
    assert stay_of(services, patient_id).id == before
    assert values_of(services, patient_id) == [110]
    assert values_of(services, patient_id, hour(-29)) == [60]


def test_readings_well_after_a_discharge_open_a_new_stay(services, patient_id, closed):
    send(services, event("admit", patient_id, 0, age=70, ward="A"), pulse(patient_id, 1, 130))
    first = stay_of(services, patient_id).id
    send(services, event("discharge", patient_id, 10), pulse(patient_id, 10.2, 120))
    assert stay_of(services, patient_id).status == "discharged"
    assert [(c.stay_id, c.cause) for c in closed] == [(first, "discharged")]

    send(services, pulse(patient_id, 200, 70))
    second = stay_of(services, patient_id)
    assert (second.status, second.age, second.ward) == ("open", 70, None)
    assert values_of(services, patient_id) == [70]

    send(services, event("cancel_discharge", patient_id, 201))
    assert stay_of(services, patient_id).id == first
    assert values_of(services, patient_id) == [130, 120, 70]


def test_a_new_admission_ends_a_stay_and_its_cancellation_resumes_it(services, patient_id, closed):
    send(services, event("admit", patient_id, 0, "v1"), pulse(patient_id, 1, 130))
    send(services, event("admit", patient_id, 50, "v2"), pulse(patient_id, 51, 70))
    assert values_of(services, patient_id) == [70]
    send(services, event("cancel_admit", patient_id, 52, "v2"))
    assert spans(services, patient_id) == [(hour(0), None)]
    assert values_of(services, patient_id) == [130, 70]
    assert [c.cause for c in closed] == ["discharged", "cancelled"]


def test_a_cancelled_admission_comes_back_only_by_a_later_message(services, patient_id):
    admission = event("admit", patient_id, 0, "v1")
    send(services, admission, event("cancel_admit", patient_id, 1, "v1"), admission)
    assert stay_of(services, patient_id).status == "void"
    send(services, event("admit", patient_id, 2, "v1"))
    assert stay_of(services, patient_id).status == "open"


def test_transfers_follow_the_senders_order_and_can_be_cancelled(services, patient_id):
    def place():
        stay = stay_of(services, patient_id)
        return stay.ward, stay.bed

    send(services, event("admit", patient_id, 0, ward="ED", bed="1"))
    version = stay_of(services, patient_id).data_version
    send(services, event("transfer", patient_id, 5, ward="ICU", bed="7"))
    send(services, event("transfer", patient_id, 2, ward="A", bed="3"))
    assert place() == ("ICU", "7")
    send(services, event("cancel_transfer", patient_id, 6))
    assert place() == ("ED", "1")
    # A score depends on the ward's settings, and not on the bed.
    send(services, event("transfer", patient_id, 7, ward="ED", bed="2"))
    assert (place(), stay_of(services, patient_id).data_version) == (("ED", "2"), version + 2)


def test_a_discharge_holds_when_a_later_update_overtakes_it(services, patient_id):
    send(services, event("admit", patient_id, 0), event("update", patient_id, 11, age=50))
    send(services, event("discharge", patient_id, 10))
    assert spans(services, patient_id) == [(hour(0), hour(10))]


def test_a_mention_fills_gaps_and_overrules_nothing(services, patient_id):
    send(services, event("admit", patient_id, 0, ward="ICU"))
    mention = event("mention", patient_id, 1, ward="ED", age=61)
    assert send(services, mention, mention).statuses == [Status.CHANGED, Status.DUPLICATE]
    stay = stay_of(services, patient_id)
    assert (stay.ward, stay.age) == ("ICU", 61)


def test_an_old_finished_visit_leaves_the_present_stay_alone(services, patient_id, closed):
    send(services, pulse(patient_id, -500, 130), pulse(patient_id, 0, 70))
    present = stay_of(services, patient_id).id
    facts = {"admitted_at": hour(-510), "discharged_at": hour(-490)}
    send(services, PatientEvent("update", patient_id, facts, "old"))
    assert (stay_of(services, patient_id).id, closed) == (present, [])
    assert values_of(services, patient_id) == [70]


def test_a_discharge_before_its_admission_is_refused(services, patient_id):
    send(services, event("admit", patient_id, 5, "v1"))
    records = (pulse(patient_id, 6, 80), event("discharge", patient_id, 1, "v1"))
    assert "earlier than" in send(services, *records, atomic=True).reasons[1]
    assert (stay_of(services, patient_id).status, values_of(services, patient_id)) == ("open", [])


def test_a_merge_joins_open_stays_and_leaves_an_alias(services, patient_id, closed):
    old = f"{patient_id}-old"
    send(services, event("admit", old, 0, age=80, ward="ED"), pulse(old, 1, 130), pulse(old, 2, 90))
    send(services, event("admit", patient_id, 2, ward="ICU"), pulse(patient_id, 2, 90))
    taken, kept = stay_of(services, old), stay_of(services, patient_id)

    assert send(services, Merge(patient_id, old), pulse(old, 3, 70)).accepted == 2
    merged = stay_of(services, old)
    assert (merged.id, merged.patient_id) == (kept.id, patient_id)
    assert (merged.admitted_at, merged.age, merged.ward) == (hour(0), 80, "ICU")
    assert merged.data_version > kept.data_version
    assert values_of(services, patient_id) == [130, 90, 70]
    assert [(c.stay_id, c.cause, c.successor_id) for c in closed] == [(taken.id, "merged", kept.id)]

    again = [Merge(patient_id, old), Merge(old, patient_id), Merge(old, old)]
    assert send(services, *again).duplicates == 3


def test_aliases_follow_a_chain_of_merges(services, patient_id):
    a, b, c = (f"{patient_id}-{letter}" for letter in "abc")
    send(services, pulse(a, 0, 60))
    send(services, Merge(b, a))
    send(services, Merge(c, b))
    send(services, pulse(a, 1, 70))
    assert stay_of(services, a).patient_id == c
    assert values_of(services, c) == [60, 70]


def test_a_merge_applies_what_was_corrected_under_the_other_id(services, patient_id):
    old = f"{patient_id}-old"
    send(services, *(pulse(old, n, 60 + n, identity=f"r{n}") for n in (1, 2, 3)))
    same_name_other_result = pulse(patient_id, 4, 64, identity="r3")
    corrections = pulse(patient_id, 1, 91, identity="r1"), Retraction(patient_id, "r2")
    send(services, *corrections, same_name_other_result)
    send(services, Merge(patient_id, old))
    assert values_of(services, patient_id) == [91, 63, 64]


def test_a_merge_keeps_a_long_past_stay_apart(services, patient_id):
    old = f"{patient_id}-old"
    send(services, event("admit", old, -900), pulse(old, -890, 130))
    send(services, event("admit", patient_id, 0), pulse(patient_id, 1, 70))
    send(services, Merge(patient_id, old))
    assert values_of(services, patient_id) == [70]
    assert values_of(services, patient_id, hour(-889)) == [130]


def test_another_visits_end_never_ends_the_live_stay(services, patient_id, closed):
    emergency = event("admit", patient_id, 10, "v1", admitted_at=hour(10))
    send(services, emergency, pulse(patient_id, 11, 130))
    send(services, event("admit", patient_id, 13, "v2", admitted_at=hour(13)), emergency)
    for ending in (
        event("discharge", patient_id, 13.1, "v1", admitted_at=hour(10)),
        event("cancel_admit", patient_id, 14, "v1", admitted_at=hour(10)),
        event("discharge", patient_id, 30, "v9"),
        event("discharge", patient_id, 40, "v9", admitted_at=hour(35)),
    ):
        assert send(services, ending).duplicates == 1
    assert (spans(services, patient_id), closed) == ([(hour(13), None)], [])
    assert values_of(services, patient_id) == [130]
    send(services, event("discharge", patient_id, 50, "v2"))
    assert spans(services, patient_id) == [(hour(13), hour(50))]


def test_an_admission_after_weeks_of_silence_is_a_new_stay(services, patient_id):
    send(services, pulse(patient_id, -900, 130), event("update", patient_id, -900, ward="A"))
    send(services, event("update", patient_id, 0, admitted_at=hour(0)), pulse(patient_id, -2, 70))
    assert spans(services, patient_id) == [(None, hour(-900)), (hour(0), None)]
    assert (stay_of(services, patient_id).ward, values_of(services, patient_id)) == (None, [70])


def test_last_years_admission_is_an_earlier_stay_and_no_correction(services, patient_id):
    send(services, PatientEvent("update", patient_id, {"admitted_at": hour(0), "age": 70}))
    send(services, PatientEvent("update", patient_id, {"admitted_at": hour(-48)}))
    old = PatientEvent("update", patient_id, {"admitted_at": hour(-9000), "age": 69})
    send(services, old, pulse(patient_id, -8999, 130), pulse(patient_id, -50, 70))
    stay = stay_of(services, patient_id)
    assert (stay.admitted_at, stay.age, values_of(services, patient_id)) == (hour(-48), 70, [70])
    assert send(services, old).duplicates == 1


def test_demographics_open_no_stay_but_are_kept_for_the_first(services, patient_id):
    send(services, event("demographics", patient_id, 0, age=70, sex="male"))
    person = stay_of(services, patient_id)
    assert (person.status, person.owed_since) == ("void", None)
    send(services, pulse(patient_id, 1, 80))
    stay = stay_of(services, patient_id)
    assert (stay.status, stay.age, stay.sex) == ("open", 70, "male")


def test_a_reading_just_after_a_cancelled_admission_is_scored(services, patient_id):
    send(services, event("admit", patient_id, 0, "v1"), event("cancel_admit", patient_id, 5, "v1"))
    send(services, pulse(patient_id, 5.5, 130))
    stay = stay_of(services, patient_id)
    assert stay.status == "open"
    assert stay.data_version > stay.scored_version
