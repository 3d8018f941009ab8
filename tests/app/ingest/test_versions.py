"""Repeats, corrections and retractions, in every order of arrival."""

from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import pytest

from app.ingest.records import Observation, Rank, Refusal, Retraction, Status, Version
from app.store.patients import UnknownPatient
from tests.support.records import hour, send, stay_of, values_of


@pytest.fixture
def services(module_services):
    return module_services


def lactate(patient_id, value, identity="a", issued=None, rank=Rank.FINAL, **fields):
    version = Version(issued=issued and hour(issued), rank=rank)
    fields = {"time": hour(0), "identity": identity, "version": version} | fields
    return Observation(patient_id, "lactate", value, **fields)


def in_every_order(services, patient_id, make_records):
    """Yields a patient for each order, sent once as one batch and once one by one."""
    for number, order in enumerate(permutations(range(len(make_records(""))))):
        together, apart = f"{patient_id}-{number}", f"{patient_id}-{number}-apart"
        send(services, *(make_records(together)[i] for i in order))
        for i in order:
            send(services, make_records(apart)[i])
        yield from (together, apart)


def test_a_repeat_is_stored_once_and_owes_no_score(services, patient_id):
    for identity in (None, "a"):
        record = lactate(f"{patient_id}{identity}", 2.0, identity)
        assert send(services, record, record).statuses == [Status.CREATED, Status.DUPLICATE]
        version = stay_of(services, record.patient_id).data_version
        assert send(services, record).statuses == [Status.DUPLICATE]
        assert stay_of(services, record.patient_id).data_version == version
        assert values_of(services, record.patient_id) == [2.0]


def test_two_values_at_one_time_without_identities_are_both_kept(services, patient_id):
    send(services, lactate(patient_id, 3.0, None), lactate(patient_id, 2.0, None))
    assert values_of(services, patient_id) == [2.0, 3.0]


def test_one_measurement_under_two_identities_counts_once(services, patient_id):
    receipt = send(services, lactate(patient_id, 2.0, "a"), lactate(patient_id, 2.0, "b"))
    assert (receipt.accepted, receipt.duplicates) == (1, 1)
    assert values_of(services, patient_id) == [2.0]


def test_without_versions_the_last_value_sent_holds(services, patient_id):
    for value in (2.0, 3.0, 2.0):
        assert send(services, lactate(patient_id, value)).accepted == 1
        assert values_of(services, patient_id) == [value]


def test_a_correction_can_move_the_time(services, patient_id):
    send(services, lactate(patient_id, 2.0, time=hour(5)))
    send(services, lactate(patient_id, 2.0, time=hour(1)))
    assert values_of(services, patient_id) == values_of(services, patient_id, hour(2)) == [2.0]
    assert stay_of(services, patient_id).last_observed_at == hour(1)


def test_the_newest_version_holds_and_each_held_in_its_time(services, patient_id):
    def versions(patient):
        return [lactate(patient, n, issued=n, available_at=hour(n)) for n in (1.0, 2.0, 3.0)]

    for patient in in_every_order(services, patient_id, versions):
        assert values_of(services, patient) == [3.0]
        then = [values_of(services, patient, hour(at)) for at in (0.5, 1.5, 2.5)]
        assert then == [[], [1.0], [2.0]]
        assert send(services, *versions(patient)).duplicates == 3


def test_a_confirmed_value_is_not_overwritten_by_a_version_between(services, patient_id):
    def versions(patient):
        return [lactate(patient, value, issued=n) for n, value in ((1, 2.0), (2, 5.0), (3, 2.0))]

    for patient in in_every_order(services, patient_id, versions):
        assert values_of(services, patient) == [2.0]


def test_a_retry_does_not_undo_a_correction_that_became_available_later(services, patient_id):
    first = lactate(patient_id, 2.0, available_at=hour(1))
    send(services, first, lactate(patient_id, 3.0, available_at=hour(2)))
    assert send(services, first).duplicates == 1
    assert values_of(services, patient_id) == [3.0]


def test_a_correction_under_a_new_identity_replaces_the_original(services, patient_id):
    def versions(patient):
        return [lactate(patient, 2.0, "a", 1), lactate(patient, 3.0, "b", 2, Rank.CORRECTED)]

    for patient in in_every_order(services, patient_id, versions):
        send(services, versions(patient)[0])
        assert values_of(services, patient) == [3.0]


def test_a_retraction_holds_against_older_versions_only(services, patient_id):
    def history(patient):
        return [
            Observation(patient, "heart_rate", 70, hour(-1)),
            lactate(patient, 2.0, issued=1),
            Retraction(patient, "a", version=Version(issued=hour(2))),
        ]

    for patient in in_every_order(services, patient_id, history):
        assert values_of(services, patient) == values_of(services, patient, hour(1.5)) == [70]
        assert send(services, *history(patient)).duplicates == 3
        send(services, lactate(patient, 4.0, issued=3), history(patient)[2])
        assert values_of(services, patient) == [70, 4.0]


def test_a_resend_with_a_new_date_does_not_undo_a_retraction(services, patient_id):
    withdrawal = Retraction(patient_id, "a", version=Version(issued=hour(2)))
    send(services, lactate(patient_id, 2.0, issued=1), withdrawal)
    send(services, lactate(patient_id, 2.0, issued=3))
    assert values_of(services, patient_id) == []


def test_a_retraction_takes_one_component_or_the_whole_panel(services, patient_id):
    panel = [("systolic_bp", 120), ("diastolic_bp", 70), ("mean_bp", 85)]
    send(services, *(Observation(patient_id, *p, hour(0), identity=patient_id) for p in panel))
    send(services, Retraction(patient_id, patient_id, signal="mean_bp"))
    assert values_of(services, patient_id) == [120, 70]
    assert send(services, Retraction(None, patient_id)).accepted == 1
    assert values_of(services, patient_id) == []
    assert stay_of(services, patient_id).last_vital_at is None


def test_identities_are_kept_apart_by_source_and_patient(services, patient_id):
    other = f"{patient_id}-other"
    send(services, *(lactate(p, 2.0, patient_id, source="lab") for p in (patient_id, other)))
    send(services, lactate(patient_id, 3.0, patient_id, source="ward"))
    assert values_of(services, patient_id) == [2.0, 3.0]
    assert "several patients" in send(services, Retraction(None, patient_id, "lab")).reasons[0]


def test_an_atomic_batch_stores_all_or_nothing(services, patient_id):
    records = (lactate(patient_id, 2.0), Refusal("value: missing"))
    receipt = send(services, *records, atomic=True)
    assert receipt.statuses == [Status.ABORTED, Status.REFUSED]
    with pytest.raises(UnknownPatient):
        stay_of(services, patient_id)
    assert send(services, *records).statuses == [Status.CREATED, Status.REFUSED]


def test_concurrent_copies_of_a_batch_are_stored_once(services, patient_id):
    patients = [f"{patient_id}-{n}" for n in range(5)]
    batch = [Observation(p, "urine_output", 50, hour(n)) for p in patients for n in range(20)]
    with ThreadPoolExecutor(6) as pool:
        orders = [batch, batch[::-1]] * 3
        receipts = list(pool.map(lambda records: send(services, *records), orders))
    assert sum(receipt.accepted for receipt in receipts) == len(batch)
    assert [len(values_of(services, patient)) for patient in patients] == [20] * 5


def test_a_batch_that_corrects_itself_can_be_sent_again(services, patient_id):
    batch = [lactate(patient_id, value) for value in (2.0, 3.0)]
    assert [send(services, *batch).accepted for _ in range(2)] == [2, 0]
    assert values_of(services, patient_id) == [3.0]
