"""What a nurse would expect of the default model."""

from dataclasses import replace

import numpy as np
import pytest

from model.bundles.bundle import Bundle, load_bundle
from model.cohorts.physionet2019 import find_records, read_case
from model.prediction.assess import assess_events, event_series
from model.prediction.checkpoint import Checkpoint
from model.prediction.curves import signal_curves
from model.prediction.resumption import resume
from model.prediction.suggestions import ORDERABLE
from tests.support.courses import NORMAL, SEPTIC, decline, stay_of, vitals

BUNDLE = load_bundle()
PRESSURES = ("systolic_bp", "diastolic_bp", "mean_bp")
FACTS = {"known": {}, "anonymous": {"admitted_at": None, "covariates": {}}}
SHOCK = {"heart_rate": 126, "systolic_bp": 84, "diastolic_bp": 48, "mean_bp": 60}
HYPOXAEMIA = {"heart_rate": 108, "respiratory_rate": 31, "spo2": 86}
COLLAPSE = {
    **{"heart_rate": 38, "systolic_bp": 64, "diastolic_bp": 35, "mean_bp": 45},
    **{"respiratory_rate": 7, "spo2": 78},
}


def events(rows, at, **facts):
    return {own.event: own for own in assess_events(BUNDLE, stay_of(rows, **facts), at)}


def medians(rows, at):
    return np.array([own.risk.median for own in events(rows, at).values()])


def test_the_default_has_the_four_events_and_survives_saving():
    again = Bundle.from_json(BUNDLE.to_json())

    assert [(own.name, own.policy.horizon_hours) for own in again.events] == [
        *[("sepsis", 12), ("circulatory_failure", 12)],
        *[("respiratory_failure", 12), ("kidney_injury", 24)],
    ]
    assert again.id == BUNDLE.id
    assert assess_events(again, stay_of(decline()), 24) == tuple(events(decline(), 24).values())


@pytest.mark.parametrize("facts", FACTS.values(), ids=FACTS)
def test_a_well_patient_is_cleared_throughout_and_needs_no_test(facts):
    rows = vitals(240, seed=1)

    series = event_series(BUNDLE, stay_of(rows, **facts), np.arange(241.0))

    assert not any(own.decision.any() for own in series)
    assert not any(own.measure_next for own in events(rows, 30, **facts).values())


@pytest.mark.parametrize("facts", FACTS.values(), ids=FACTS)
@pytest.mark.parametrize("minutes", [1, 60, 240])
@pytest.mark.parametrize(
    ("target", "event"),
    [
        (SHOCK, "circulatory_failure"),
        (SEPTIC, "circulatory_failure"),
        (SEPTIC, "sepsis"),
        (HYPOXAEMIA, "respiratory_failure"),
    ],
)
def test_a_failing_patient_alerts_with_no_laboratory_result(target, event, minutes, facts):
    rows = vitals(36, minutes, 28, 8, target, seed=2)

    assert events(rows, 36, **facts)[event].decision == "alert"


@pytest.mark.parametrize(("minutes", "hours"), [(60, 1.0), (1, 0.1)])
def test_a_collapse_is_believed_at_once(minutes, hours):
    rows = vitals(20 + hours, minutes, 20, 0.01, COLLAPSE, seed=1)

    found = events(rows, 20 + hours)

    assert found["circulatory_failure"].decision == found["respiratory_failure"].decision == "alert"
    estimates = {part.name: part.estimate for part in found["sepsis"].contributions}
    assert estimates["spo2"] < 85
    assert estimates["heart_rate"] < 48
    for curve in signal_curves(BUNDLE, stay_of(rows), 20 + hours):
        assert not curve.outlier[curve.reading_time > 20].any()


@pytest.mark.parametrize(("signal", "value"), [("heart_rate", 0), ("mean_bp", 25), ("spo2", 60)])
@pytest.mark.parametrize("minute", [1140, 1170, 1171, 1200])
def test_one_odd_reading_on_a_monitor_is_not(signal, value, minute):
    rows = vitals(20, minutes=1)
    odd = [(n, t, value if (n, round(60 * t)) == (signal, minute) else v) for n, t, v in rows]

    for at in (minute / 60, 20):
        assert medians(odd, at) == pytest.approx(medians(rows, at))


@pytest.mark.parametrize("others", [NORMAL, SEPTIC], ids=["well", "ill"])
@pytest.mark.parametrize("falling", [PRESSURES, *((name,) for name in PRESSURES)], ids="+".join)
def test_falling_pressure_does_not_lower_the_risk(others, falling):
    def risks(share):
        target = others | {n: NORMAL[n] * (share if n in falling else 1) for n in PRESSURES}
        found = events(vitals(24, decline_from=0, target=target), 24)
        return [own.risk.median for own in found.values()]

    found = np.array([risks(share) for share in (1, 0.9, 0.8, 0.7, 0.6)])

    assert np.all(np.diff(found, axis=0) >= 0)


@pytest.mark.parametrize("rows", [vitals(24, seed=1), decline(seed=1)], ids=["well", "ill"])
def test_silence_widens_the_interval_and_ends_in_abstaining(rows):
    later = [events(rows, 24 + hours)["sepsis"] for hours in (0, 4, 8, 16)]

    assert np.all(np.diff([one.risk.upper / one.risk.lower for one in later]) > 0)
    assert [one.decision == "abstain" for one in later] == [False, False, True, True]
    assert "no recent vital signs" in later[-1].reason
    assert later[-1].measure_next[0].signal == "heart_rate"


def test_hypothermia_is_no_safer_than_a_normal_temperature():
    cold, usual = (
        medians(vitals(24, 60, 12, 12, SEPTIC | {"temperature": degrees}), 24)[0]
        for degrees in (34.5, 36.8)
    )

    assert cold > 1.1 * usual


def test_a_ward_that_charts_no_mean_pressure_or_fio2_is_understood():
    rows = vitals(12, 60, 0, 12, SHOCK)
    bare = [row for row in rows if row[0] != "mean_bp"]

    assert medians([*bare, ("oxygen_flow", 12, 10)], 12) == pytest.approx(
        medians([*rows, ("fio2", 12, 51)], 12)
    )


@pytest.mark.parametrize(
    ("rows", "facts", "why", "to_take"),
    [
        (vitals(6), {"covariates": {"age": 15.9}}, "under 16", []),
        (
            [row for row in vitals(6) if row[0] == "heart_rate"],
            {},
            "no recent blood pressure, respiratory rate, oxygen saturation or temperature",
            ["systolic_bp", "respiratory_rate", "spo2"],
        ),
        (
            vitals(6, 60, 5, 1, {"systolic_bp": 70, "diastolic_bp": 120}),
            {},
            "70/120",
            ["systolic_bp"],
        ),
    ],
    ids=["child", "pulse only", "swapped pressures"],
)
def test_it_abstains_where_it_cannot_judge_and_says_why(rows, facts, why, to_take):
    for own in events(rows, 6, **facts).values():
        assert own.decision == "abstain"
        assert why in own.reason
        assert [each.signal for each in own.measure_next] == to_take


def test_few_real_hours_are_out_of_scope(physionet2019_dir):
    cases = map(read_case, find_records(physionet2019_dir)[::150])

    series = [event_series(BUNDLE.only(None), own.stay, own.hourly_times())[0] for own in cases]

    assert np.concatenate([own.unjudged[~own.silent] for own in series]).mean() <= 0.03


def test_an_event_that_is_present_alerts_whatever_its_risk():
    rows = [*vitals(30), ("creatinine", 1, 0.6), ("creatinine", 29, 0.95)]

    found = events(rows, 30)

    assert [own.present for own in found.values()] == [None, False, False, True]
    assert found["kidney_injury"].decision == "alert"
    assert "creatinine" in found["kidney_injury"].reason


def test_contributions_add_up_and_a_normal_or_missing_value_has_none():
    for own in events(vitals(24, 60, 0, 24, SHOCK), 24).values():
        shares = {part.name: part.log_hazard for part in own.contributions}

        assert own.log_hazard.baseline + sum(shares.values()) == pytest.approx(own.log_hazard.mean)
        assert shares["temperature"] == shares["lactate"] == 0


def test_a_sign_charted_exactly_where_its_curve_begins_has_no_trace_of_a_share():
    for name, values in {"respiratory_rate": range(12, 25), "spo2": range(90, 101)}.items():
        for value in values:
            rows = [(own, 0, usual) for own, usual in (NORMAL | {name: value}).items()]
            for own in events(rows, 0).values():
                assert not any(0 < abs(share) < 1e-12 for share in own.shares.values())

    rows = [(own, 0, usual) for own, usual in (NORMAL | {"respiratory_rate": 19}).items()]
    assert events(rows, 0)["circulatory_failure"].shares["respiratory_rate"] == 0


def test_a_suggested_test_can_be_ordered_and_can_change_the_decision():
    suggested = set()
    for severity in np.linspace(0.5, 1, 12):
        target = {n: NORMAL[n] + severity * (value - NORMAL[n]) for n, value in SHOCK.items()}
        rows = vitals(30, 60, 20, 10, target)
        now = events(rows, 30)["circulatory_failure"]
        names = {each.signal for each in now.measure_next}
        if "lactate" in names:
            after = events([*rows, ("lactate", 30, 8.0)], 30)["circulatory_failure"]
            assert now.decision != after.decision == "alert"
        suggested |= names

    assert "lactate" in suggested
    assert suggested <= set(ORDERABLE)


def test_resuming_from_the_readings_since_the_cut_gives_every_event_the_same():
    rows = [row for row in vitals(60, 10, 30, 20, seed=3) if row[0] != "mean_bp"]
    rows += [("creatinine", 2, 0.8), ("creatinine", 45, 1.2), ("lactate", 50, 4), ("fio2", 3, 60)]
    stay, checkpoint = stay_of(rows + [("oxygen_flow", t, 6) for t in range(0, 60, 3)]), None
    for time in np.arange(0, 62, 1.7):
        cut = checkpoint.cut if checkpoint else -np.inf
        recent = replace(stay, readings=stay.readings.select(stay.readings.time >= cut))

        resumed, checkpoint = resume(BUNDLE, recent, time, checkpoint)

        for one, other in zip(resumed, assess_events(BUNDLE, stay, time), strict=True):
            assert vars(one.risk) == pytest.approx(vars(other.risk), rel=1e-6)
            assert (one.present, one.decision) == (other.present, other.decision)
        checkpoint = checkpoint and Checkpoint.from_bytes(checkpoint.to_bytes())
    assert resumed[3].present


def test_a_systolic_that_falls_below_the_last_diastolic_is_believed():
    rows = [
        *vitals(6, 60, 0, 1, {"systolic_bp": 150, "diastolic_bp": 95}),
        ("systolic_bp", 6.2, 85),
    ]

    assert "cannot be right" not in events(rows, 6.2)["circulatory_failure"].reason


@pytest.mark.parametrize(
    "oxygen", [[("oxygen_flow", 12, 40)], [("fio2", 11, 21), ("oxygen_flow", 12, 15)]]
)
def test_neither_high_flow_nor_earlier_room_air_hides_oxygen(oxygen):
    rows = vitals(12)

    assert medians(rows + oxygen, 12)[2] > 3 * medians(rows, 12)[2]
