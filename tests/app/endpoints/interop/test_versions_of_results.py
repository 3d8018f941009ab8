"""Corrections, withdrawals and resends, in every order of arrival."""

from itertools import permutations

import pytest

from tests.support.feeds import AT, LATER, bundle, component, observation, obx, oru, segment

LACTATE = "32693-4^^LN"
ORDER = [{"system": "urn:example:orders", "value": "77"}]


def lactate(patient_id, value, **elements):
    return observation(patient_id, "32693-4", value, "mmol/L", **{"id": "lab-1"} | elements)


def pressure(patient_id, systolic, diastolic, **elements):
    parts = [component("8462-4", diastolic, "mm[Hg]"), component("8480-6", systolic, "mm[Hg]")]
    return observation(patient_id, "85354-9", None, id="bp-1", component=parts, **elements)


@pytest.mark.parametrize("status", ["entered-in-error", "cancelled", "entered-in-error "])
def test_fhir_withdrawal_needs_no_value_and_outlasts_a_resend(feed, patient_id, status):
    feed.fhir(pressure(patient_id, 120, 70))
    withdrawn = observation(patient_id, "85354-9", None, id="bp-1", status=status)
    assert feed.fhir(withdrawn | {"effectiveDateTime": None}).status_code == 200
    assert feed.values(patient_id) == []
    feed.fhir(pressure(patient_id, 120, 70))
    assert feed.values(patient_id) == []


def test_fhir_withdrawal_by_id_alone(feed, patient_id):
    first, second = f"{patient_id}-1", f"{patient_id}-2"
    feed.fhir(lactate(patient_id, 2, id=first))
    feed.fhir(lactate(patient_id, 3, id=second, meta={"source": "urn:lab#request-1"}))
    feed.fhir({"resourceType": "Observation", "id": first, "status": "entered-in-error"})
    assert feed.values(patient_id) == [("lactate", 3)]
    assert feed.client.delete(f"/fhir/Observation/{second}").status_code == 200
    assert feed.values(patient_id) == []


def test_fhir_result_without_an_id_is_given_one_that_works(feed, patient_id):
    created = feed.fhir(observation(patient_id), "/fhir/Observation")
    assert feed.fhir(observation(patient_id), "/fhir/Observation").status_code == 200
    changed = created.json() | component("8867-4", 88, "/min")
    assert feed.client.put(created.headers["location"], json=changed).status_code == 200
    assert feed.values(patient_id) == [("heart_rate", 88)]
    deletion = {"request": {"method": "DELETE", "url": f"Observation/{changed['id']}"}}
    feed.fhir(bundle("transaction", deletion))
    assert feed.values(patient_id) == []


@pytest.mark.parametrize("marked_by", ["status", "versionId", "lastUpdated"])
def test_fhir_newest_version_wins_in_any_order(feed, patient_id, marked_by):
    marks = {
        "status": [{"status": status} for status in ("preliminary", "final", "corrected")],
        "versionId": [{"meta": {"versionId": number}} for number in ("2", "9", "10")],
        "lastUpdated": [{"meta": {"lastUpdated": f"2024-03-01T1{h}:30:00Z"}} for h in "123"],
    }[marked_by]
    for number, order in enumerate(permutations(range(3))):
        for version in order:
            feed.fhir(lactate(f"{patient_id}-{number}", 1 + version, **marks[version]))
        assert feed.values(f"{patient_id}-{number}") == [("lactate", 3)]


def test_fhir_correction_under_a_new_id_is_found_by_its_identifier(feed, patient_id):
    feed.fhir(lactate(patient_id, 9, identifier=ORDER, meta={"versionId": "3"}))
    corrected = {"id": "lab-2", "status": "corrected", "meta": {"versionId": "1"}}
    feed.fhir(lactate(patient_id, 1.9, identifier=ORDER, effectiveDateTime=LATER, **corrected))
    assert [(o["value"], o["time"]) for o in feed.stored(patient_id)] == [(1.9, LATER)]
    feed.fhir(lactate(patient_id, None, id="lab-2", status="entered-in-error"))
    assert feed.values(patient_id) == []


def test_fhir_correction_with_nothing_but_its_time_in_common(feed, patient_id):
    feed.fhir(lactate(patient_id, 9))
    feed.fhir(lactate(patient_id, 1.9, id="lab-2", status="amended"))
    assert feed.values(patient_id) == [("lactate", 1.9)]


def test_fhir_results_that_share_an_order_number_stay_apart(feed, patient_id):
    feed.fhir(lactate(patient_id, 2, identifier=ORDER))
    feed.fhir(lactate(patient_id, 4, id="lab-2", identifier=ORDER, effectiveDateTime=LATER))
    feed.fhir(observation(patient_id, "2345-7", 99, "mg/dL", id="lab-3", identifier=ORDER))
    feed.fhir(lactate(patient_id, None, id="lab-2", identifier=ORDER, status="cancelled"))
    assert feed.values(patient_id) == [("glucose", 99), ("lactate", 2)]


def test_fhir_sources_do_not_correct_each_other(feed, patient_id):
    feed.fhir(lactate(patient_id, 2, meta={"source": "urn:lab"}))
    feed.fhir(lactate(patient_id, 3, meta={"source": "urn:bedside"}, effectiveDateTime=LATER))
    assert feed.values(patient_id) == [("lactate", 2), ("lactate", 3)]


def test_fhir_correction_can_take_one_component_away(feed, patient_id):
    feed.fhir(pressure(patient_id, 120, 70))
    feed.fhir(pressure(patient_id, 125, None, status="corrected"))
    assert feed.values(patient_id) == [("systolic_bp", 125)]


@pytest.mark.parametrize("status", ["D", "W", "X", "W "])
@pytest.mark.parametrize("time", ["20240301101500", ""])
def test_v2_withdrawal_outlasts_a_restamped_resend(feed, patient_id, status, time):
    results = [obx(LACTATE, 4, "mmol/L"), obx("2345-7^^LN", 99, "mg/dL")]
    feed.hl7(oru(patient_id, *results))
    withdrawal = oru(patient_id, obx(LACTATE, "", "", status, time), sent="20240301130000+0000")
    assert feed.hl7(withdrawal).code == "AA"
    assert feed.values(patient_id) == [("glucose", 99)]
    feed.hl7(oru(patient_id, *results, sent="20240301140000+0000"))
    assert feed.values(patient_id) == [("glucose", 99)]


def test_v2_cancelled_order_and_explicit_null_withdraw(feed, patient_id):
    feed.hl7(oru(patient_id, obx(LACTATE, 4, "mmol/L"), obx()))
    feed.hl7(oru(patient_id, obx(LACTATE, 4, "mmol/L"), order={"f25": "X"}))
    assert feed.values(patient_id) == [("heart_rate", 80)]
    feed.hl7(oru(patient_id, obx(value='""', status="C")))
    assert feed.values(patient_id) == []


@pytest.mark.parametrize("moved", [False, True], ids=["same time", "time corrected too"])
def test_v2_newest_version_wins_in_any_order(feed, patient_id, moved):
    for number, order in enumerate(permutations(range(3))):
        for version in order:
            time = "20240301111500" if moved and version == 2 else "20240301101500"
            result = obx(LACTATE, 1 + version, "mmol/L", "PFC"[version], time)
            feed.hl7(oru(f"{patient_id}-{number}", result, sent=f"202403011{version + 2}00+0000"))
        held = feed.stored(f"{patient_id}-{number}")
        assert [(o["value"], o["time"]) for o in held] == [(3, LATER if moved else AT)], order


def test_v2_restamped_original_does_not_undo_its_correction(feed, patient_id):
    for hour, (value, status) in enumerate([(9, "F"), (1.9, "C"), (9, "F")], 12):
        feed.hl7(
            oru(patient_id, obx(LACTATE, value, "mmol/L", status), sent=f"20240301{hour}+0000")
        )
    assert feed.values(patient_id) == [("lactate", 1.9)]


def test_v2_instance_identifier_links_versions_across_orders(feed, patient_id):
    feed.hl7(oru(patient_id, obx(f21="R1")))
    feed.hl7(oru(patient_id, obx(value=88, time="202403011115", f21="R1"), order={"f3": "OTHER"}))
    assert feed.values(patient_id) == [("heart_rate", 88)]


@pytest.mark.parametrize("code", ["8867-4^^LN", "147842^^MDC"])
@pytest.mark.parametrize("order_number", ["STANDING", ""])
def test_v2_one_order_and_control_id_for_a_whole_stay(feed, patient_id, code, order_number):
    def send(minute, value, status="F"):
        result = obx(code, value, status=status, time=f"2024030110{minute:02}")
        assert feed.hl7(oru(patient_id, result, order={"f3": order_number})).code == "AA"

    for minute in range(4):
        send(minute, 80 + minute)
    send(2, 99, "C")
    send(1, "", "D")
    send(5, "", "X")
    assert [value for _, value in feed.values(patient_id)] == [80, 99, 83]


@pytest.mark.parametrize("status", [*"FCPRSABV", ""])
def test_v2_statuses_that_carry_a_value(feed, patient_id, status):
    feed.hl7(oru(patient_id, obx(status=status)))
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_v2_statuses_that_change_nothing(feed, patient_id):
    feed.hl7(oru(patient_id, obx(status="P")))
    unchanged = [*(obx(value=99, status=status) for status in "INO"), obx(value="", status="U")]
    assert feed.hl7(oru(patient_id, *unchanged)).code == "AA"
    assert "OBX-11 'Q'" in feed.hl7(oru(patient_id, obx(value=99, status="Q"))).errors
    assert feed.values(patient_id) == [("heart_rate", 80)]


def test_resent_urine_counts_once_and_two_drains_count_twice(feed, patient_id):
    drains = [obx("9187-6^^LN", 120, "mL"), obx("9187-6^^LN", 35, "mL")]
    for _ in range(2):
        assert feed.hl7(oru(patient_id, *drains)).code == "AA"
        assert feed.fhir(observation(patient_id, "9187-6", 120, "mL")).is_success
    assert feed.values(patient_id) == [("urine_output", 35), ("urine_output", 120)]


def test_a_summed_coma_score_falls_with_one_of_its_parts(feed, patient_id):
    parts = [obx("9267-6^^LN", 3, ""), obx("9270-0^^LN", 4, ""), obx("9268-4^^LN", 6, "")]
    feed.hl7(oru(patient_id, *parts))
    assert feed.values(patient_id) == [("gcs", 13)]
    feed.hl7(oru(patient_id, obx("9270-0^^LN", "", "", "W"), segment("NTE", f3="intubated")))
    assert feed.values(patient_id) == []
