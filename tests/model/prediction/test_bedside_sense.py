"""What a nurse would expect of the shipped `sepsis` model."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.measure_next import narrowings
from model.bundles.bundle import load_bundle
from model.cohorts.physionet2019 import find_records, read_case
from model.prediction.assess import assess, risk_series
from model.readings.signals import CODES
from tests.support.courses import NORMAL, SEPTIC, decline, lactates, stay_of, vitals

BUNDLE = load_bundle("sepsis")
PRESSURES = ("systolic_bp", "diastolic_bp", "mean_bp")
FACTS = {"known": {}, "anonymous": {"admitted_at": None, "covariates": {}}}


def risk(rows, at):
    return assess(BUNDLE, stay_of(rows), at).risk.mean


@pytest.fixture(scope="module")
def real_cases(physionet2019_dir):
    return [read_case(path) for path in find_records(physionet2019_dir)[::300]]


@pytest.mark.parametrize("facts", FACTS.values(), ids=FACTS)
def test_normal_vitals_never_alert_however_long_the_stay(facts):
    series = risk_series(BUNDLE, stay_of(vitals(240, seed=1), **facts), np.arange(241.0))

    assert not series.decision.any()
    assert series.mean[216:].mean() < 1.2 * series.mean[12:25].mean()


@pytest.mark.parametrize("facts", FACTS.values(), ids=FACTS)
@pytest.mark.parametrize("after", [0, 216])
def test_a_days_decline_alerts(facts, after):
    assessment = assess(BUNDLE, stay_of(decline(seed=2, after=after), **facts), after + 24)

    assert assessment.decision == "alert"
    assert {"temperature", "heart_rate"} <= {part.name for part in assessment.contributions[:4]}


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
@pytest.mark.parametrize("course", [decline, lambda minutes, seed: vitals(24, minutes, seed=seed)])
def test_charting_every_minute_gives_the_hourly_risk(course, seed):
    assert risk(course(1, seed), 24) == pytest.approx(risk(course(60, seed), 24), rel=0.2)


@pytest.mark.parametrize(
    ("signal", "value"),
    [
        ("heart_rate", 210),
        ("temperature", 41.5),
        ("systolic_bp", 50),
        ("mean_bp", 30),
        ("spo2", 60),
    ],
)
@pytest.mark.parametrize("hour", [18, 20])
def test_one_wild_reading_barely_moves_the_risk(signal, value, hour):
    rows = vitals(20, seed=1)
    wild = [(n, t, value if (n, t) == (signal, hour) else v) for n, t, v in rows]

    assert risk(wild, 20) == pytest.approx(risk(rows, 20), rel=0.15)


def test_a_reading_that_is_set_aside_is_named():
    rows = [*vitals(20, seed=1), ("heart_rate", 21.0, 210.0)]

    assert "until repeated (Heart rate)" in assess(BUNDLE, stay_of(rows), 21).reason


@pytest.mark.parametrize(("minutes", "hours"), [(60, 2.0), (1, 0.25)])
@pytest.mark.parametrize("target", [{"heart_rate": 150.0}, SEPTIC], ids=["pulse", "everything"])
def test_a_sustained_step_is_believed(target, minutes, hours):
    rows = vitals(20 + hours, minutes, decline_from=20, decline_hours=0.01, target=target, seed=1)

    assessment = assess(BUNDLE, stay_of(rows), 20 + hours)

    pulse = next(part for part in assessment.contributions if part.name == "heart_rate")
    assert pulse.estimate == pytest.approx(target["heart_rate"], abs=12)
    assert assessment.risk.mean > 1.5 * risk(rows, 20)


@pytest.mark.parametrize("rows", [vitals(24, seed=1), decline(seed=1)], ids=["well", "ill"])
def test_silence_widens_the_interval_and_ends_in_abstaining(rows):
    later = [assess(BUNDLE, stay_of(rows), 24 + hours) for hours in (0, 6, 8, 16)]

    assert np.all(np.diff([one.risk.upper / one.risk.lower for one in later]) > 0)
    assert [one.decision == "abstain" for one in later] == [False, False, True, True]
    assert "no recent vital signs" in later[-1].reason


@pytest.mark.parametrize("hours", [3, 24, 100])
@pytest.mark.parametrize("missing", [{"admitted_at": None}, {"covariates": {"male": 1.0}}])
def test_a_missing_age_or_admission_time_widens_the_interval(missing, hours):
    rows = vitals(hours, seed=1)

    known, unknown = (assess(BUNDLE, stay_of(rows, **facts), hours) for facts in ({}, missing))

    assert unknown.log_hazard.sd > known.log_hazard.sd
    assert unknown.risk.median == pytest.approx(known.risk.median, rel=0.3)


@pytest.mark.parametrize("start", [np.inf, 0], ids=["well", "ill"])
def test_rising_lactate_does_not_lower_the_risk(start):
    rows = vitals(24, decline_from=start, seed=1)

    risks = [
        risk(rows + lactates(np.linspace(1, top, 5)), 24) for top in (1, 1.5, 2, 3, 4, 6, 9, 15)
    ]

    assert np.all(np.diff(risks) > 0)


@pytest.mark.parametrize("others", [NORMAL, SEPTIC], ids=["well", "ill"])
@pytest.mark.parametrize("falling", [PRESSURES, *((name,) for name in PRESSURES)], ids="+".join)
def test_falling_pressure_does_not_lower_the_risk(others, falling):
    def target(share):
        return others | {n: NORMAL[n] * (share if n in falling else 1) for n in PRESSURES}

    shares = (1, 0.9, 0.8, 0.7, 0.6)
    risks = [risk(vitals(24, decline_from=0, target=target(share)), 24) for share in shares]

    # Diastolic pressure alone has no least slope to outweigh its pull on unmeasured signals.
    slack = 0.02 if falling == ("diastolic_bp",) else 0.0
    assert np.all(np.diff(np.log(risks)) >= -slack)
    assert risks[-1] > 1.05 * risks[0]


@pytest.mark.parametrize(("signals", "factor"), [(PRESSURES, 0.8), (("lactate",), 2.0)])
def test_the_same_holds_on_real_stays(real_cases, signals, factor):
    ratios = []
    for case in real_cases:
        readings = case.stay.readings
        if (chosen := np.isin(readings.signal, [CODES[name] for name in signals])).any():
            worse = replace(readings, value=readings.value * np.where(chosen, factor, 1))
            stays = (replace(case.stay, readings=worse), case.stay)
            ratios.append(np.divide(*(assess(BUNDLE, stay, case.end).risk.mean for stay in stays)))

    assert len(ratios) > 20
    assert np.median(ratios) > 1.02
    assert min(ratios) > 0.97


def test_cutting_a_stay_short_leaves_its_earlier_risks(real_cases):
    for case in real_cases[:25]:
        times = case.hourly_times()
        kept = times[: 2 * len(times) // 3]
        short = replace(case.stay, readings=case.stay.readings.known_at(kept[-1]))

        whole = risk_series(BUNDLE, case.stay, times).mean

        assert risk_series(BUNDLE, short, kept).mean == pytest.approx(whole[: len(kept)])


def test_the_suggested_test_narrows_more_than_a_random_or_the_stalest_one(real_cases):
    found = narrowings(BUNDLE, real_cases)

    _, suggested, stalest, random = found.mean(axis=0)
    assert len(found) > 50
    assert suggested > max(stalest, random, 0)


def test_a_result_from_before_admission_does_not_start_the_clock():
    stays = (stay_of([*vitals(2), ("creatinine", time, 0.9)]) for time in (-23.0, 0.0))

    early, on_time = (
        {part.name: part.log_hazard for part in assess(BUNDLE, stay, 2).contributions}
        for stay in stays
    )

    assert early["hours_since_admission"] == pytest.approx(
        on_time["hours_since_admission"], abs=0.1
    )


def test_an_admission_still_to_come_counts_as_unknown():
    future, unknown = (assess(BUNDLE, stay_of(vitals(20), time), 20) for time in (500.0, None))

    assert future == unknown


def test_a_child_is_said_to_be_outside_the_model():
    child, adult = (stay_of(vitals(6), covariates={"age": age}) for age in (5.0, 18.0))

    assert "trained on adults" in assess(BUNDLE, child, 6).reason
    assert "trained on adults" not in assess(BUNDLE, adult, 6).reason
